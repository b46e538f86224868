import { pause } from "./timers.ts";

/** When and how often failed work is tried again. */
export interface RetryPolicy {
  /** The maximum number of tries, including the first. */
  attempts: number;
  /** Milliseconds before the second try, at most. It doubles for each later one. */
  firstDelay: number;
  /** Whether an error is temporary, and so worth a retry. */
  isTransient(error: unknown): boolean;
  /** Milliseconds that an error itself asks for, on top of the delay. */
  extraDelay?(error: unknown): number;
}

/**
 * The delay in milliseconds after `waits` earlier waits: at most `first`, doubling up to `last`. It has jitter, so that
 * callers who failed together do not retry together.
 */
export function backOff(waits: number, first: number, last = Infinity): number {
  return Math.min(first * 2 ** waits, last) * (1 + Math.random()) / 2;
}

/**
 * Retries work as the policy allows, then throws its last error. The work must be idempotent, since a try can succeed
 * and its answer be lost.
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
