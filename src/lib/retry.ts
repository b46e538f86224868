import { pause } from "./timers.ts";

/** When and how often failed work is tried again. */
export interface RetryPolicy {
  /** The most tries, the first among them. */
  attempts: number;
  /** Milliseconds before the second try, at most. It doubles for each later one. */
  firstDelay: number;
  /** Whether an error may pass. */
  isTransient(error: unknown): boolean;
  /** Milliseconds that an error itself asks for, on top of the delay. */
  extraDelay?(error: unknown): number;
}

/**
 * Milliseconds to wait after so many earlier waits: at most `first`, doubling up to `last`. Partly random, so that those
 * who failed together do not come back together.
 */
export function backOff(waits: number, first: number, last = Infinity): number {
  return Math.min(first * 2 ** waits, last) * (1 + Math.random()) / 2;
}

/**
 * Does work until it succeeds, and else throws its last error. The work must be safe to repeat even where it had
 * succeeded, since an answer can be lost.
 *
 * @example
 * ```ts
 * const head = await retry(() => bucket.head(key), { attempts: 5, firstDelay: 100, isTransient });
 * ```
 */
export async function retry<T>(work: () => Promise<T>, policy: RetryPolicy): Promise<T> {
  for (let attempt = 1;; attempt++) {
    try {
      return await work();
    } catch (error) {
      if (attempt >= policy.attempts || !policy.isTransient(error)) throw error;
      await pause(backOff(attempt - 1, policy.firstDelay) + (policy.extraDelay?.(error) ?? 0));
    }
  }
}
