/**
 * Which of Cloudflare's errors are transient, by https://developers.cloudflare.com/r2/api/error-codes and
 * https://developers.cloudflare.com/durable-objects/best-practices/error-handling.
 */
import type { RetryPolicy } from "../lib/retry.ts";
import { messageOf, TransferError } from "../lib/transfer-error.ts";
import { type Retrier, retrier } from "../objects/retries.ts";

/** R2 allows one write a second to a key, and the writing and the removal of a claim may come closer together than that. */
const TOO_MANY_REQUESTS = 10058;
const RATE_LIMIT_MS = 1000;
const INTERNAL_ERROR = 10001;
const SERVICE_UNAVAILABLE = 10043;
const CLIENT_DISCONNECT = 10054;
const TRANSIENT_CODES = [INTERNAL_ERROR, SERVICE_UNAVAILABLE, CLIENT_DISCONNECT, TOO_MANY_REQUESTS];
/** What workerd says of any binding whose connection has broken. */
const CONNECTION_LOST = "Network connection lost";

const POLICY: RetryPolicy = {
  attempts: 5,
  firstDelay: 100,
  isTransient,
  extraDelay: (error) => r2CodeOf(error) === TOO_MANY_REQUESTS ? RATE_LIMIT_MS : 0,
};

/** Whether to retry after an error. A TransferError has had its retries, and retries make an overload worse. */
export function isTransient(error: unknown): boolean {
  if (error instanceof TransferError || hasFlag(error, "overloaded")) return false;
  if (hasFlag(error, "retryable")) return true;
  return TRANSIENT_CODES.includes(r2CodeOf(error)) || messageOf(error).includes(CONNECTION_LOST);
}

/** Makes a call to R2 or a Durable Object that is safe to repeat. */
export const withRetries: Retrier = retrier(POLICY, (error) => isTransient(error) || hasFlag(error, "overloaded"));

function hasFlag(error: unknown, flag: "retryable" | "overloaded"): boolean {
  return (error as Record<string, unknown> | undefined)?.[flag] === true;
}

/** R2 gives its code only at the end of the message. */
function r2CodeOf(error: unknown): number {
  return Number(messageOf(error).match(/\((\d+)\)$/)?.[1]);
}
