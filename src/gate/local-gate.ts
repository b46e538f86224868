import { disconnected, stopped, TransferError } from "../lib/transfer-error.ts";
import { after, type Deferred, deferred } from "../lib/timers.ts";
import { type Client, type Gate, linkSpent, type Outcome, type Turn } from "./gate.ts";
import { emptyLedger, graceLeft, inGrace, type Ledger, recordOutcome } from "./ledger.ts";

/** How often a link may be used, and by how many at once. */
export interface GateOptions {
  /** Whole transfers before the link is spent; `Infinity` for no end. Default: 1. */
  count?: number;
  /** Count a transfer when it starts, whatever its outcome. Default: false. */
  strict?: boolean;
  /** Transfers at once, and never more than are left. Default: 64. */
  jobs?: number;
  /** Clients that may wait; any more get 429. Default: 1024. */
  queue?: number;
}

const DEFAULT_JOBS = 64;
const DEFAULT_QUEUE = 1024;

/** A client that has a turn. */
interface Holder {
  address: string;
  /** A repeat within the grace period, which uses nothing up. */
  isRepeat: boolean;
  /** Present while it is between requests. */
  idle?: { since: number; ms: number; onYield(): void };
}

/** A gate whose turns and queue live in this process. */
export class LocalGate implements Gate {
  readonly strict: boolean;
  /** Resolves once the link is spent or closed, no transfer runs, and any grace period is over. */
  readonly done: Promise<void>;
  readonly ledger: Ledger;
  /** Transfers that were whole. Under `strict` this can be less than the ledger's count. */
  completed = 0;
  readonly #count: number;
  readonly #jobs: number;
  readonly #maxWaiting: number;
  readonly #holders = new Set<Holder>();
  readonly #waiting = new Map<Deferred<Turn>, Client>();
  readonly #finish: () => void;
  /** Turns that have ended, but whose clients have yet to learn the result. */
  #pendingReplies = 0;
  #closed = false;
  #maxIdle = Infinity;
  #cancelTimer = () => {};

  constructor(
    { count = 1, strict = false, jobs = DEFAULT_JOBS, queue = DEFAULT_QUEUE }: GateOptions = {},
    ledger = emptyLedger(),
  ) {
    if (!(count >= 1 && jobs >= 1 && queue >= 0)) {
      throw new RangeError("Cannot make a gate: count and jobs must be at least 1, and queue at least 0");
    }
    const done = deferred();
    this.done = done.promise;
    this.#finish = done.resolve;
    this.strict = strict;
    this.ledger = ledger;
    this.#count = count;
    this.#jobs = jobs;
    this.#maxWaiting = queue;
  }

  /** Transfers that the link still allows. */
  get left(): number {
    return this.#count - this.ledger.used;
  }

  get crowded(): boolean {
    return this.#holders.size >= DEFAULT_JOBS && this.#waiting.size > 0;
  }

  spent({ address }: Client): boolean {
    return this.left <= 0 && !inGrace(this.ledger, address);
  }

  async enter(client: Client): Promise<Turn> {
    const turn = this.#admit(client);
    if (turn) return turn;
    if (this.#waiting.size >= this.#maxWaiting) throw busy();
    const { signal } = client;
    if (signal?.aborted) throw disconnected();
    const waiter = deferred<Turn>();
    const giveUp = () => {
      if (this.#waiting.delete(waiter)) waiter.reject(disconnected());
    };
    signal?.addEventListener("abort", giveUp);
    this.#waiting.set(waiter, client);
    this.#update();
    return await waiter.promise.finally(() => signal?.removeEventListener("abort", giveUp));
  }

  /** Admits nobody else. Running transfers go on; one that is between requests has `maxIdle` ms at most to return. */
  close(maxIdle = Infinity): void {
    this.#closed = true;
    this.#maxIdle = maxIdle;
    this.#update();
  }

  /** A turn if one is free now, nothing if the client must wait. */
  #admit({ address }: Client): Turn | undefined {
    const isRepeat = this.#count !== Infinity && inGrace(this.ledger, address);
    if (!isRepeat && this.left <= 0) throw linkSpent();
    if (this.#closed) throw stopped();
    const holder: Holder = { address, isRepeat };
    const capacity = this.#countsAtEnd(holder) ? Math.min(this.#jobs, this.left) : this.#jobs;
    if (this.#holders.size >= capacity) return undefined;

    if (this.strict) this.ledger.used++;
    this.#holders.add(holder);
    return {
      leave: (outcome = {}) => this.#leave(holder, outcome),
      rest: (ms, onYield) => this.#rest(holder, ms, onYield),
    };
  }

  /** A strict turn is counted at its start, and a repeat not at all. */
  #countsAtEnd(holder: Holder): boolean {
    return !this.strict && !holder.isRepeat;
  }

  #leave(holder: Holder, outcome: Outcome): boolean {
    if (!this.#holders.delete(holder)) return false;
    let complete = outcome.whole === true;
    if (this.#countsAtEnd(holder)) complete = recordOutcome(this.ledger, holder.address, outcome);
    if (complete) this.completed++;
    if (outcome.heard) {
      this.#pendingReplies++;
      outcome.heard.finally(() => {
        this.#pendingReplies--;
        this.#update();
      });
    }
    this.#update();
    return complete;
  }

  #rest(holder: Holder, ms: number, onYield: () => void): () => void {
    holder.idle = { since: Date.now(), ms, onYield };
    this.#update();
    return () => {
      holder.idle = undefined;
    };
  }

  /** Hands out free turns, takes back idle ones that are wanted, and sees whether everything is over. */
  #update(): void {
    this.#cancelTimer();
    this.#admitWaiting();
    const ending = this.#closed || this.left <= 0;
    if (this.#holders.size > 0) {
      if (ending || this.#waiting.size > 0) this.#reclaimIdleTurn();
      return;
    }
    if (!ending || this.#pendingReplies > 0) return;
    const wait = this.#closed ? 0 : graceLeft(this.ledger);
    if (wait > 0) this.#updateAfter(wait);
    else this.#finish();
  }

  #updateAfter(ms: number): void {
    this.#cancelTimer = after(ms, () => this.#update());
  }

  #admitWaiting(): void {
    for (const [waiter, client] of this.#waiting) {
      try {
        const turn = this.#admit(client);
        if (!turn) return;
        waiter.resolve(turn);
      } catch (error) {
        waiter.reject(error);
      }
      this.#waiting.delete(waiter);
    }
  }

  /** Ends a turn that has been idle for too long, or comes back when the first will have been. */
  #reclaimIdleTurn(): void {
    let soonest = Infinity;
    for (const holder of this.#holders) {
      const { idle } = holder;
      if (!idle) continue;
      const wait = idle.since + Math.min(idle.ms, this.#maxIdle) - Date.now();
      if (wait <= 0) {
        this.#holders.delete(holder);
        idle.onYield();
        return this.#update();
      }
      soonest = Math.min(soonest, wait);
    }
    this.#updateAfter(soonest);
  }
}

function busy(): TransferError {
  return new TransferError(429, "busy", "The server is busy; try again shortly", { headers: { "retry-after": "5" } });
}
