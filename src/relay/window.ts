/**
 * Flow control. A WebSocket cannot be paused on every platform, and pausing it would hold up every request in it, so
 * the receiver of a body says how much may be sent. What it has allowed and not yet passed on is the body's window.
 */

/** The minimum window, which is not taken from any budget, so that no other body can starve this one. */
export const BASE_WINDOW = 64 * 1024;
/** Enough for 160 MiB/s over a round trip of 50 ms. */
export const MAX_WINDOW = 8 * 1024 * 1024;
/** What one tunnel's windows may add up to, beyond their bases. */
export const TUNNEL_BUDGET = 32 * 1024 * 1024;
/** What a data frame costs on top of its bytes, which bounds the number of tiny ones in a window. */
export const FRAME_COST = 256;

/** Credit is given in steps of at most this size, so that the sender sees a slow reader move. */
const MAX_STEP = 256 * 1024;
/** What a window grows by when its body is first read, which saves three round trips. */
const FIRST_GROWTH = 7 * BASE_WINDOW;

/** Bytes that windows share. */
export class Budget {
  #left: number;
  readonly #parent?: Budget;

  /** What is taken from it is taken from its `parent` too. */
  constructor(size: number, parent?: Budget) {
    this.#left = size;
    this.#parent = parent;
  }

  get left(): number {
    return Math.min(this.#left, this.#parent?.left ?? Infinity);
  }

  /** A negative number gives back. */
  take(bytes: number): void {
    this.#left -= bytes;
    this.#parent?.take(bytes);
  }
}

/**
 * The receiver's flow control for one body. The window doubles with each round trip while the reader waits for the
 * sender, and shrinks while the sender waits for the reader. It never grows beyond what is left of the budget, so that
 * stalled readers leave some for the others, and busy ones end up with equal shares.
 */
export class Window {
  readonly #budget: Budget;
  readonly #grant: (bytes: number) => void;
  /** Its size beyond the base. */
  #extra = 0;
  /** What the sender may still send. */
  #allowed: number;
  /** What has been read, and has yet to be granted again. */
  #owed: number;

  /** The sender starts with the base window if it is `open`, and else has to wait for `start`. */
  constructor(budget: Budget, open: boolean, grant: (bytes: number) => void) {
    this.#budget = budget;
    this.#grant = grant;
    this.#allowed = open ? BASE_WINDOW : 0;
    this.#owed = BASE_WINDOW - this.#allowed;
  }

  /** Accounts for a frame that has come. False if it overruns the window. */
  admit(cost: number): boolean {
    this.#allowed -= cost;
    return this.#allowed >= 0;
  }

  /** The reader has asked for the first time. */
  start(): void {
    this.#resize(Math.min(FIRST_GROWTH, this.#room));
  }

  /** The reader is done with a frame, and `queued` is the cost of those that wait for it. */
  pass(cost: number, queued: number): void {
    this.#owed += cost;
    if (this.#room < 0 || queued > this.#size / 2) this.#resize(-Math.min(cost >> 1, this.#extra));
    else this.#resize(queued === 0 ? Math.min(cost, this.#room) : 0);
  }

  /** Gives its share of the budget back. */
  close(): void {
    this.#budget.take(-this.#extra);
    this.#extra = 0;
  }

  get #size(): number {
    return BASE_WINDOW + this.#extra;
  }

  /** By how much it may grow; negative where it has more than its share. */
  get #room(): number {
    return Math.min(MAX_WINDOW - this.#size, Math.floor((this.#budget.left - this.#extra) / 2));
  }

  #resize(change: number): void {
    this.#budget.take(change);
    this.#extra += change;
    this.#owed += change;
    if (this.#owed < Math.min(this.#size / 4, MAX_STEP)) return;
    this.#allowed += this.#owed;
    this.#grant(this.#owed);
    this.#owed = 0;
  }
}
