/** When our clients retry a request, and when they give up. */
import type { Chunks } from "../lib/chunks.ts";
import { backOff } from "../lib/retry.ts";
import { deferred, within } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type HttpClient, type HttpReply, type HttpRequest, TransientError } from "./client.ts";
import { refusalOf } from "./refusal.ts";
import { RELAY_HEADER } from "./relay.ts";

/** Milliseconds of failures after which to give up on a link that has never answered, and may be mistyped. */
const FIRST_PATIENCE = 2000;
/** The same when a relay does not know the link: if it has just restarted, the command has reconnected by then. */
const RELAY_PATIENCE = 5000;
/** Tries without progress, for a request that fails inside the server. */
const MAX_RECURRENCES = 3;
/** A try that took more milliseconds than this, and was not silent, stood in a queue or slept. The rest is not counted. */
const LONGEST_TRY = 20_000;

export interface RetryOptions {
  /** Ends every request and every wait. */
  signal?: AbortSignal;
  /** Called for the first failure since the last progress, unless the link has never answered. */
  onRetry?(error: TransientError): void;
  /** Milliseconds without progress after which to give up on a link that has answered. Default: 5 minutes. */
  patience?: number;
  /** Milliseconds between tries: they double from the first to the last. */
  delays?: [first: number, last: number];
  /** Whether the link is already known to answer, as it is to a page that it served. */
  hasAnswered?: boolean;
}

/** Options for one call of `retry`. */
export interface WorkOptions {
  /** Replaces the signal in the client's options. */
  signal?: AbortSignal;
  /** Called before each wait. */
  onRetry?(error: TransientError): void;
}

/**
 * A client that retries transient failures, with exponential backoff.
 *
 * @example
 * ```ts
 * await http.retry(async () => {
 *   const reply = await http.request({ url, headers: { range: `bytes=${stored}-` } });
 *   if (!isOk(reply)) throw await refusalOf(reply);
 *   await pipe(tap(reply.body, () => http.progress()), file);
 * });
 * ```
 */
export class RetryingClient<Body = Chunks> implements HttpClient<Body> {
  readonly #client: HttpClient<Body>;
  readonly #options: RetryOptions;
  readonly #wakers = new Set<() => void>();
  #hasAnswered: boolean;
  #firstPatience = FIRST_PATIENCE;
  /** The failures since the last progress. */
  #streak?: { spent: number; countedTo: number; delay: number; count: number; recurrences: number; reported: boolean };

  constructor(client: HttpClient<Body>, options: RetryOptions = {}) {
    this.#client = client;
    this.#options = options;
    this.#hasAnswered = options.hasAnswered ?? false;
  }

  /** Makes one try. A reply that is worth a retry is thrown as a {@link TransientError}; any other is returned. */
  async request(request: HttpRequest<Body>): Promise<HttpReply> {
    const reply = await this.#client.request({ ...request, signal: request.signal ?? this.#options.signal });
    const relayCode = reply.headers.get(RELAY_HEADER);
    if (provesLink(reply)) this.#hasAnswered = true;
    if (relayCode) this.#firstPatience = RELAY_PATIENCE;
    const likelyToRecur = reply.status === 500 || relayCode === "failed";
    if (!isTransient(reply.status, relayCode) && !likelyToRecur) return reply;
    const refusal = await refusalOf(reply);
    throw new TransientError(refusal.message, { refusal, likelyToRecur });
  }

  /** Call when the transfer gets further than before: it resets the `patience` clock. Cheap enough for each chunk. */
  progress(): void {
    this.#streak = undefined;
  }

  /** Ends every backoff wait at once, for when the network has come back. */
  retryNow(): void {
    this.progress();
    this.#wakers.forEach((wake) => wake());
  }

  /** Retries work that throws a {@link TransientError}. After `patience`, the last error becomes a TransferError. */
  async retry<T>(work: () => Promise<T>, { signal = this.#options.signal, onRetry }: WorkOptions = {}): Promise<T> {
    while (!signal?.aborted) {
      try {
        return await work();
      } catch (error) {
        if (signal?.aborted) break;
        if (!(error instanceof TransientError)) throw error;
        if (error.code === "queued") continue;
        const delay = this.#delayAfter(error);
        onRetry?.(error);
        if (!signal?.aborted) await this.#wait(delay, signal);
      }
    }
    throw signal.reason;
  }

  /** The backoff delay before the next try. Throws if it is time to give up. */
  #delayAfter(error: TransientError): number {
    const { patience = 5 * 60_000, delays = [100, 3000], onRetry } = this.#options;
    const now = performance.now();
    const streak = this.#streak ??= { spent: 0, countedTo: now, delay: 0, count: 0, recurrences: 0, reported: false };
    streak.spent += Math.min(now - streak.countedTo, streak.delay + Math.max(LONGEST_TRY, error.silence ?? 0));
    streak.countedTo = now;
    if (error.likelyToRecur) streak.recurrences++;
    const left = (this.#hasAnswered ? patience : this.#firstPatience) - streak.spent;
    if (left <= 0 || (error.likelyToRecur && streak.recurrences >= MAX_RECURRENCES)) {
      throw new TransferError(error.refusal?.status ?? 503, error.code, error.message, { cause: error });
    }
    if (this.#hasAnswered && !streak.reported) {
      streak.reported = true;
      onRetry?.(error);
    }
    return streak.delay = Math.min(Math.max(backOff(streak.count++, ...delays), retryAfterOf(error)), left);
  }

  async #wait(ms: number, signal?: AbortSignal): Promise<void> {
    const { promise, resolve } = deferred();
    const wake = () => resolve();
    this.#wakers.add(wake);
    signal?.addEventListener("abort", wake);
    await within(ms, promise);
    signal?.removeEventListener("abort", wake);
    this.#wakers.delete(wake);
  }
}

/**
 * Whether a reply says that the server is busy or away. `relayCode` is its {@link RELAY_HEADER}: a relay that has just
 * restarted answers 404 for a link that is alive.
 */
export function isTransient(status: number, relayCode: string | null): boolean {
  return status === 408 || status === 429 || isGatewayError(status) || relayCode === "unknown";
}

/** A proxy's reply for a server that it cannot reach. From 520 on they are Cloudflare's. */
function isGatewayError(status: number): boolean {
  return (status >= 502 && status <= 504) || (status >= 520 && status < 530);
}

/** Whether a reply proves that the link has a server. A gateway error may mean a mistyped host or a busy one. */
function provesLink({ status, headers }: HttpReply): boolean {
  if (headers.has(RELAY_HEADER)) return headers.get(RELAY_HEADER) !== "unknown";
  return !isGatewayError(status) || headers.has("retry-after");
}

/** The wait that the server has asked for, in milliseconds. */
function retryAfterOf({ refusal }: TransientError): number {
  const text = refusal?.replyHeaders.get("retry-after") ?? "";
  if (/^\d+$/.test(text)) return Number(text) * 1000;
  return Math.max(0, Date.parse(text) - Date.now()) || 0;
}

/** A `catch` handler that ignores a server's internal error. Some servers fail only at HEAD or OPTIONS. */
export function unlessServerFailed(error: unknown): undefined {
  if (error instanceof TransientError && error.likelyToRecur) return undefined;
  throw error;
}
