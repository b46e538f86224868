import { retry, type RetryPolicy } from "../lib/retry.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** Makes a call that is safe to repeat. A failure that outlasts the retries, and may yet pass, becomes a 503. */
export type Retrier = <T>(call: () => Promise<T>) => Promise<T>;

/** The error for a Durable Object or bucket that failed in a way that may pass. */
export function unavailable(cause?: unknown): TransferError {
  return new TransferError(503, "unavailable", "Cannot reach the storage: try again shortly", {
    cause,
    headers: { "retry-after": "1" },
  });
}

/** Retries by a policy. `mayPass` may also take in errors that a retry would only make worse. */
export function retrier(policy: RetryPolicy, mayPass: (error: unknown) => boolean = policy.isTransient): Retrier {
  return async (call) => {
    try {
      return await retry(call, policy);
    } catch (error) {
      throw mayPass(error) ? unavailable(error) : error;
    }
  };
}
