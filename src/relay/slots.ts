import { type Held, lastOfLargest } from "../lib/shares.ts";
import { type Deferred, deferred } from "../lib/timers.ts";
import { refusal } from "./refusals.ts";

const DEFAULT_SLOTS = 256;
/** The most slots that a relay may give a tunnel. */
export const MAX_SLOTS = 1024;
/** Requests of one tunnel that have no slot: those that wait for one, and those that have stepped aside. */
export const MAX_WAITING = 4096;
/** A network gets another slot only while it has fewer than this many for each that is free. So some stay free. */
const HELD_PER_FREE = 16;

/** One request's claim to a slot. */
export interface Slot {
  /** Resolves once the request has the slot, and never if it leaves first. */
  ready: Promise<void>;
  /** Frees the slot of a request that stays open. */
  stepAside(): void;
  /** Says that the reply has begun, so that the request can no longer be refused. */
  onReply(): void;
  /** Ends the claim. Later calls do nothing. */
  leave(): void;
}

interface Claim extends Held, Deferred<void> {
  /** Absent once the reply has begun. */
  refuse?(): void;
}

/**
 * Limits the requests that a tunnel works on, and queues the rest. A request that waits for a turn at the command steps
 * aside, since the transfer that it waits for may need a slot to finish.
 */
export class Slots {
  readonly #size: number;
  readonly #queued = new Set<Claim>();
  readonly #working = new Set<Claim>();
  readonly #aside = new Set<Claim>();
  /** How many slots each network has. */
  readonly #held = new Map<string, number>();

  constructor(size = DEFAULT_SLOTS) {
    this.#size = size;
  }

  /** Whether a request would get a slot at once. */
  hasFree(network: string): boolean {
    return (this.#held.get(network) ?? 0) < this.#mostHeld;
  }

  /** Throws a refusal if too many wait. `refuse` is called if the request later has to make room for another's. */
  claim(network: string, refuse: () => void): Slot {
    const claim: Claim = Object.assign(deferred(), { network, refuse });
    this.#queued.add(claim);
    this.#fill();
    const surplus = this.#takeSurplus();
    if (surplus === claim) throw refusal("busy");
    surplus?.refuse?.();
    return {
      ready: claim.promise,
      stepAside: () => {
        if (!this.#release(claim)) return;
        this.#aside.add(claim);
        this.#fill();
        this.#takeSurplus()?.refuse?.();
      },
      onReply: () => claim.refuse = undefined,
      leave: () => {
        if (this.#release(claim)) this.#fill();
        else this.#forget(claim);
      },
    };
  }

  /** A network that has so many slots gets no more for now. */
  get #mostHeld(): number {
    return HELD_PER_FREE * (this.#size - this.#working.size);
  }

  /** Frees a request's slot, and says whether it had one. */
  #release(claim: Claim): boolean {
    if (!this.#working.delete(claim)) return false;
    const left = this.#held.get(claim.network)! - 1;
    if (left > 0) this.#held.set(claim.network, left);
    else this.#held.delete(claim.network);
    return true;
  }

  #forget(claim: Claim): void {
    this.#queued.delete(claim);
    this.#aside.delete(claim);
  }

  /** Removes a request if too many have no slot. The one that has just come can always be refused. */
  #takeSurplus(): Claim | undefined {
    if (this.#queued.size + this.#aside.size <= MAX_WAITING) return undefined;
    const surplus = lastOfLargest([...this.#aside, ...this.#queued].filter(({ refuse }) => refuse));
    this.#forget(surplus);
    return surplus;
  }

  /** A free slot goes to the first request of the network that has fewest. */
  #fill(): void {
    while (this.#queued.size > 0 && this.#working.size < this.#size) {
      let fewest = this.#mostHeld;
      let next: Claim | undefined;
      for (const claim of this.#queued) {
        const count = this.#held.get(claim.network) ?? 0;
        if (count < fewest) [next, fewest] = [claim, count];
      }
      if (!next) return;
      this.#queued.delete(next);
      this.#working.add(next);
      this.#held.set(next.network, fewest + 1);
      next.resolve();
    }
  }
}
