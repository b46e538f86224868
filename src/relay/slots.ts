import { type Deferred, deferred } from "../lib/timers.ts";
import { refusal } from "./refusals.ts";

const DEFAULT_SLOTS = 256;
/** The most slots that a relay may give a tunnel. */
export const MAX_SLOTS = 1024;
/** Requests of one tunnel that have no slot: those that wait for one, and those that have stepped aside. */
export const MAX_WAITING = 4096;

/** One request's claim to a slot. */
export interface Slot {
  /** Resolves once the request has the slot, and never if it leaves first. */
  ready: Promise<void>;
  /** Frees the slot of a request that stays open. False, and nothing changes, if too many have no slot already. */
  stepAside(): boolean;
  /** Ends the claim. Later calls do nothing. */
  leave(): void;
}

/**
 * Limits the requests that a tunnel works on, and queues the rest in order. A request that waits for a turn at the
 * command steps aside, since the transfer that it waits for may need a slot to finish.
 */
export class Slots {
  readonly #size: number;
  readonly #queued = new Set<Deferred<void>>();
  readonly #working = new Set<Deferred<void>>();
  readonly #aside = new Set<Deferred<void>>();

  constructor(size = DEFAULT_SLOTS) {
    this.#size = size;
  }

  /** Throws a refusal if no slot is free and too many wait. */
  claim(): Slot {
    if (this.#working.size >= this.#size && this.#isCrowded) throw refusal("busy");
    const claim = deferred();
    this.#queued.add(claim);
    this.#fill();
    return {
      ready: claim.promise,
      stepAside: () => {
        if (!this.#working.has(claim)) return true;
        // The first in the queue takes the slot, so that only an empty queue lets the number without one grow.
        if (this.#queued.size === 0 && this.#isCrowded) return false;
        this.#working.delete(claim);
        this.#aside.add(claim);
        this.#fill();
        return true;
      },
      leave: () => {
        for (const set of [this.#queued, this.#working, this.#aside]) set.delete(claim);
        this.#fill();
      },
    };
  }

  get #isCrowded(): boolean {
    return this.#queued.size + this.#aside.size >= MAX_WAITING;
  }

  #fill(): void {
    for (const claim of this.#queued) {
      if (this.#working.size >= this.#size) return;
      this.#queued.delete(claim);
      this.#working.add(claim);
      claim.resolve();
    }
  }
}
