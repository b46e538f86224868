import { disconnected, stopped, TransferError } from "../lib/transfer-error.ts";
import { after, type Deferred, deferred } from "../lib/timers.ts";
import { type Client, type Gate, linkSpent, type Outcome, type Turn } from "./gate.ts";
import { book, emptyLedger, inGrace, type Ledger } from "./ledger.ts";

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

interface Seat {
  /** A repeat within the grace period, which uses nothing up. */
  free: boolean;
  resting?: { since: number; ms: number; onYield(): void };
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
  readonly #queue: number;
  readonly #seats = new Set<Seat>();
  readonly #waiting = new Map<Deferred<Turn>, Client>();
  readonly #finish: () => void;
  #unheard = 0;
  #closed = false;
  #patience = Infinity;
  #cancelTimer = () => {};

  constructor(
    { count = 1, strict = false, jobs = DEFAULT_JOBS, queue = 1024 }: GateOptions = {},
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
    this.#queue = queue;
  }

  /** Transfers that the link still allows. */
  get left(): number {
    return this.#count - this.ledger.used;
  }

  get crowded(): boolean {
    return this.#seats.size >= DEFAULT_JOBS && this.#waiting.size > 0;
  }

  spent({ address }: Client): boolean {
    return this.left <= 0 && !inGrace(this.ledger, address);
  }

  async enter(client: Client): Promise<Turn> {
    const turn = this.#admit(client);
    if (turn) return turn;
    if (this.#waiting.size >= this.#queue) {
      throw new TransferError(429, "busy", "The server is busy; try again shortly", {
        headers: { "retry-after": "5" },
      });
    }
    const { signal } = client;
    if (signal?.aborted) throw disconnected();
    const waiter = deferred<Turn>();
    const giveUp = () => this.#waiting.delete(waiter) && waiter.reject(disconnected());
    signal?.addEventListener("abort", giveUp);
    this.#waiting.set(waiter, client);
    this.#review();
    return await waiter.promise.finally(() => signal?.removeEventListener("abort", giveUp));
  }

  /** Admits nobody else. Running transfers go on; one that is between requests has `patience` ms at most to return. */
  close(patience = Infinity): void {
    this.#closed = true;
    this.#patience = patience;
    this.#review();
  }

  /** A turn if one is free now, nothing if the client must wait. */
  #admit({ address }: Client): Turn | undefined {
    const free = this.#count !== Infinity && inGrace(this.ledger, address);
    if (!free && this.left <= 0) throw linkSpent();
    if (this.#closed) throw stopped();
    if (this.#seats.size >= (free || this.strict ? this.#jobs : Math.min(this.#jobs, this.left))) return undefined;
    if (this.strict) this.ledger.used++;
    const seat: Seat = { free };
    this.#seats.add(seat);
    return {
      leave: (outcome = {}) => this.#leave(seat, address, outcome),
      rest: (ms, onYield) => {
        seat.resting = { since: Date.now(), ms, onYield };
        this.#review();
        return () => seat.resting = undefined;
      },
    };
  }

  #leave(seat: Seat, address: string, outcome: Outcome): boolean {
    if (!this.#seats.delete(seat)) return false;
    const complete = seat.free || this.strict ? outcome.whole === true : book(this.ledger, address, outcome);
    if (complete) this.completed++;
    if (outcome.heard) {
      this.#unheard++;
      outcome.heard.finally(() => {
        this.#unheard--;
        this.#review();
      });
    }
    this.#review();
    return complete;
  }

  /** Hands out free turns, takes back idle ones that are wanted, and sees whether everything is over. */
  #review(): void {
    this.#cancelTimer();
    for (const [waiter, client] of this.#waiting) {
      try {
        const turn = this.#admit(client);
        if (!turn) break;
        waiter.resolve(turn);
      } catch (error) {
        waiter.reject(error);
      }
      this.#waiting.delete(waiter);
    }
    const over = this.#closed || this.left <= 0;
    if (this.#seats.size > 0) {
      if (over || this.#waiting.size > 0) this.#reclaim();
    } else if (over && this.#unheard === 0) {
      const wait = this.#closed ? 0 : Math.max(0, ...this.ledger.grace.map(({ until }) => until - Date.now()));
      if (wait > 0) this.#cancelTimer = after(wait, () => this.#review());
      else this.#finish();
    }
  }

  #reclaim(): void {
    let soonest = Infinity;
    for (const seat of this.#seats) {
      if (!seat.resting) continue;
      const wait = seat.resting.since + Math.min(seat.resting.ms, this.#patience) - Date.now();
      if (wait <= 0) {
        this.#seats.delete(seat);
        seat.resting.onYield();
        return this.#review();
      }
      soonest = Math.min(soonest, wait);
    }
    this.#cancelTimer = after(soonest, () => this.#review());
  }
}
