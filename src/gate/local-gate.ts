import { type Held, lastOfLargest, networkOf, sharesOf } from "../lib/shares.ts";
import { disconnected, stopped, TransferError } from "../lib/transfer-error.ts";
import { after, type Deferred, deferred } from "../lib/timers.ts";
import { type Client, type Gate, linkSpent, type Outcome, type Turn } from "./gate.ts";
import { emptyLedger, graceLeft, inGrace, type Ledger, recordOutcome, renewGrace } from "./ledger.ts";
import { follows, type PageClaim, type PageClient, replaced } from "./page-claim.ts";

/** How often a link may be used, and by how many at once. */
export interface GateOptions {
  /** Whole transfers before the link is spent; `Infinity` for no end. Default: 1. */
  count?: number;
  /** Count a transfer when it starts, whatever its outcome. Default: false. */
  strict?: boolean;
  /** Transfers at once, and never more than are left. Default: 64. */
  jobs?: number;
  /** Clients that may wait. Beyond that, the last from the address that has most gets 429. Default: 1024. */
  queue?: number;
}

const DEFAULT_JOBS = 64;
const DEFAULT_QUEUE = 1024;
/** Requests that may share one turn. */
const MAX_SHARES = 16;
/** Milliseconds for which the network that has most of a crowded gate's turns may leave one idle, if another waits. */
const CROWDED_IDLE = 5000;

interface Waiter extends Held, Deferred<Turn> {
  client: PageClient;
  /** Set if it replaces a request of its page that has a turn. It gets that turn next. */
  isHeir?: boolean;
}

/** A client that has a turn. */
interface Holder extends Held {
  address: string;
  /** Whether its transfer is still to be counted. A strict one counts at its start, a repeat during grace never. */
  uncounted: boolean;
  /** Its running requests. */
  shares: Set<Pick<PageClient, "range" | "claim">>;
  /** Whether it has had several requests at once. */
  shared: boolean;
  /** Present while it is between requests. */
  idle?: { since: number; ms: number; onYield(): void };
}

/** A read-only view of a client that has a turn. */
export interface TurnHolder {
  address: string;
  /** Set between requests: when it went idle, and when it will lose its turn if that is wanted. Epoch milliseconds. */
  idle?: { since: number; until: number };
}

/** A gate whose turns and queue live in this process. */
export class LocalGate implements Gate {
  readonly strict: boolean;
  readonly endless: boolean;
  /** Resolves once the link is spent or closed, no transfer runs, and any grace period is over. */
  readonly done: Promise<void>;
  /** Resolves when only a grace period delays `done`, with the milliseconds that are left of it. */
  readonly onlyGraceLeft: Promise<number>;
  readonly ledger: Ledger;
  /** Transfers that were whole. Under `strict` this can be less than the ledger's count. */
  completed = 0;
  /** Called whenever a client joins the queue. */
  onWait?: () => void;
  readonly #count: number;
  readonly #jobs: number;
  readonly #maxWaiting: number;
  readonly #holders = new Set<Holder>();
  readonly #waiting = new Set<Waiter>();
  readonly #finish: () => void;
  readonly #graceBegan = deferred<number>();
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
    this.onlyGraceLeft = this.#graceBegan.promise;
    this.strict = strict;
    this.endless = count === Infinity;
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

  /** The clients in the queue, in order. */
  get waiting(): Client[] {
    return [...this.#waiting].map(({ client }) => client);
  }

  /** The clients that have a turn. */
  get holders(): TurnHolder[] {
    return [...this.#holders].map(({ address, idle }) => ({
      address,
      idle: idle && { since: idle.since, until: this.#endOf(idle) },
    }));
  }

  spent({ address }: Client): boolean {
    return this.left <= 0 && !this.#inGrace(address);
  }

  async enter(client: Client): Promise<Turn> {
    const { claim } = client as PageClient;
    const running = claim ? this.#claimsOf(claim.page) : [];
    if (claim?.asks && running.length > 0) return { leave: () => false };
    const turn = this.#admit(client);
    const earlier = running.filter((other) => follows(claim, other));
    const entering = turn ?? this.#wait(client, earlier.length > 0);
    for (const other of earlier) other.onReplace?.(claim!.from!);
    return await entering;
  }

  /** Admits nobody else. Running transfers go on; one that is between requests has `maxIdle` ms at most to return. */
  close(maxIdle = Infinity): void {
    this.#closed = true;
    this.#maxIdle = maxIdle;
    this.#update();
  }

  /** The claims of a page's requests that have a turn. */
  #claimsOf(page: string): PageClaim[] {
    const shares = [...this.#holders].flatMap(({ shares }) => [...shares]);
    return shares.flatMap(({ claim }) => claim?.page === page && !claim.asks ? [claim] : []);
  }

  /** Queues a client: in the place of its page's earlier request for the same bytes, or else last. */
  #wait(client: PageClient, isHeir: boolean): Promise<Turn> {
    const { claim, signal, address } = client;
    if (signal?.aborted) throw disconnected();
    const isEarlier = ({ client: other }: Waiter) => follows(claim, other.claim) && other.claim.from === claim!.from;
    const earlier = claim && [...this.#waiting].find(isEarlier);
    earlier?.reject(replaced());
    const waiter = Object.assign(earlier ?? {}, deferred<Turn>(), { client, network: networkOf(address), isHeir });
    const isFull = !earlier && this.#waiting.size >= this.#maxWaiting;
    const surplus = isFull ? lastOfLargest([...this.#waiting, waiter]) : undefined;
    if (surplus === waiter) throw busy();
    if (surplus && this.#waiting.delete(surplus)) surplus.reject(busy());
    const giveUp = () => {
      if (waiter.client === client && this.#waiting.delete(waiter)) waiter.reject(disconnected());
    };
    signal?.addEventListener("abort", giveUp);
    this.#waiting.add(waiter);
    this.onWait?.();
    this.#update();
    return waiter.promise.finally(() => signal?.removeEventListener("abort", giveUp));
  }

  /** A turn if one is free now or can be shared, nothing if the client must wait. */
  #admit(client: PageClient): Turn | undefined {
    const holder = this.#holderToJoin(client) ?? this.#newHolder(client.address);
    if (!holder) return undefined;
    const share = { range: client.range, claim: client.claim };
    holder.shares.add(share);
    if (holder.shares.size > 1) holder.shared = true;
    return {
      leave: (outcome = {}) => holder.shares.delete(share) && this.#leave(holder, outcome),
      rest: (ms, onYield) => this.#rest(holder, ms, onYield),
    };
  }

  #holderToJoin({ address, range }: Client): Holder | undefined {
    if (!range || this.strict) return undefined;
    return [...this.#holders].find((holder) => {
      if (holder.address !== address || holder.shares.size >= MAX_SHARES) return false;
      // A player that seeks to the start asks for all before it drops its partial request. A second copy must wait.
      return range === "part" || (holder.uncounted && [...holder.shares].every((share) => share.range === "part"));
    });
  }

  #newHolder(address: string): Holder | undefined {
    const isRepeat = !this.endless && this.#inGrace(address);
    if (!isRepeat && this.left <= 0) throw linkSpent();
    if (this.#closed) throw stopped();
    const uncounted = !this.strict && !isRepeat;
    if (this.#holders.size >= this.#jobs || (uncounted && this.#allPromised())) return undefined;

    if (this.strict) this.ledger.used++;
    const holder: Holder = { address, network: networkOf(address), uncounted, shares: new Set(), shared: false };
    this.#holders.add(holder);
    return holder;
  }

  /** Whether the running turns would spend the link, should they all succeed. */
  #allPromised(): boolean {
    return !this.endless && [...this.#holders].filter((holder) => holder.uncounted).length >= this.left;
  }

  #inGrace(address: string): boolean {
    this.#renewGrace();
    return inGrace(this.ledger, address);
  }

  /** An address is not idle while it repeats its transfer, or has requests left over from it. */
  #renewGrace(): void {
    if (this.ledger.grace.length === 0) return;
    for (const { address, uncounted } of this.#holders) {
      if (!uncounted) renewGrace(this.ledger, address);
    }
  }

  #leave(holder: Holder, outcome: Outcome): boolean {
    if (!this.#holders.has(holder)) return false;
    this.#renewGrace();
    if (holder.shares.size === 0) this.#holders.delete(holder);
    let complete = outcome.whole === true;
    if (holder.uncounted) {
      complete = recordOutcome(this.ledger, holder.address, outcome, holder.shared);
      holder.uncounted = !complete || this.endless;
    }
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

  /** Hands out free turns, takes back idle ones that are wanted, and resolves `done` once everything is over. */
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
    if (wait === 0) return this.#finish();
    this.#graceBegan.resolve(wait);
    this.#updateAfter(wait);
  }

  #updateAfter(ms: number): void {
    this.#cancelTimer = after(ms, () => this.#update());
  }

  /** A request that replaces its page's running one goes first, and then the networks that have fewest turns. */
  #admitWaiting(): void {
    if (this.#waiting.size === 0) return;
    const turns = sharesOf(this.#holders);
    const turnsOf = ({ network, isHeir }: Waiter) => isHeir ? -1 : turns.get(network) ?? 0;
    let full = false;
    for (const waiter of [...this.#waiting].sort((a, b) => turnsOf(a) - turnsOf(b))) {
      const { client } = waiter;
      // Behind a client that must wait, only one that joins a turn can get in.
      if (full && !client.range) continue;
      try {
        const turn = this.#admit(client);
        full ||= !turn;
        if (!turn) continue;
        waiter.resolve(turn);
      } catch (error) {
        waiter.reject(error);
      }
      this.#waiting.delete(waiter);
    }
  }

  /** When an idle holder loses a turn that is wanted. */
  #endOf({ since, ms }: NonNullable<Holder["idle"]>): number {
    return since + Math.min(ms, this.#maxIdle);
  }

  /** The network that has most of a crowded gate's turns, if it would still have no fewer than one that waits. */
  #hog(): string | undefined {
    if (!this.crowded) return undefined;
    const turns = sharesOf(this.#holders);
    const [network, most] = [...turns].reduce((a, b) => b[1] > a[1] ? b : a);
    const isWanted = [...this.#waiting].some((waiter) => (turns.get(waiter.network) ?? 0) + 1 < most);
    return isWanted ? network : undefined;
  }

  /** Ends a turn that has been idle for too long, or else sets a timer for when the first one will have been. */
  #reclaimIdleTurn(): void {
    let soonest = Infinity;
    const hog = this.#hog();
    for (const holder of this.#holders) {
      const { idle } = holder;
      if (!idle) continue;
      const isHogged = holder.network === hog && idle.ms !== Infinity;
      const wait = Math.min(this.#endOf(idle), isHogged ? idle.since + CROWDED_IDLE : Infinity) - Date.now();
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
