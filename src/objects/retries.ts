import { retry, type RetryPolicy } from "../lib/retry.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** Retries an idempotent call. A temporary failure that outlasts the retries becomes a 503. */
export type Retrier = <T>(call: () => Promise<T>) => Promise<T>;

/** The error for a temporary failure of a Durable Object or bucket. */
export function unavailable(cause?: unknown): TransferError {
  return new TransferError(503, "unavailable", "Cannot reach the storage: try again shortly", {
    cause,
    headers: { "retry-after": "1" },
  });
}

/** Makes a Retrier. `isTemporary` picks the errors that become a 503, and may include some that are not retried. */
export function retrier(policy: RetryPolicy, isTemporary: (error: unknown) => boolean = policy.isTransient): Retrier {
  return async (call) => {
    try {
      return await retry(call, policy);
    } catch (error) {
      throw isTemporary(error) ? unavailable(error) : error;
    }
  };
}
