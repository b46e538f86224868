import { after } from "../../lib/timers.ts";

/** The length of a period in milliseconds, from its first line. */
const PERIOD = 60_000;

/** Allows a few log lines a minute, and counts the rest. It remembers only the keys that it has allowed. */
export class LogLimiter {
  readonly #size: number;
  readonly #onLeftOut: (count: number) => void;
  readonly #allowed = new Set<string>();
  #leftOut = 0;
  #cancelTimer?: () => void;

  /** `onLeftOut` is called at the end of a period in which lines were suppressed. */
  constructor(size: number, onLeftOut: (count: number) => void) {
    this.#size = size;
    this.#onLeftOut = onLeftOut;
  }

  /** Whether a line with this key has been allowed in this period. */
  has(key: string): boolean {
    return this.#allowed.has(key);
  }

  /** Whether a line may be printed. Each key is allowed once per period. */
  allows(key: string): boolean {
    this.#cancelTimer ??= after(PERIOD, () => this.flush(), { background: true });
    if (this.#allowed.has(key) || this.#allowed.size >= this.#size) {
      this.#leftOut++;
      return false;
    }
    this.#allowed.add(key);
    return true;
  }

  /** Ends the period, and reports the lines suppressed in it. */
  flush(): void {
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#allowed.clear();
    if (this.#leftOut > 0) this.#onLeftOut(this.#leftOut);
    this.#leftOut = 0;
  }
}
