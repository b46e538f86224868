/** When `get` and `put` try again, and when they give up. */
import { backOff } from "../lib/retry.ts";
import { after } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type HttpClient, type HttpReply, type HttpRequest, TransientError } from "./client.ts";
import { refusalOf } from "./refusal.ts";
import { RELAY_HEADER } from "./relay.ts";

/** Milliseconds of setbacks without progress after which to give up: before the server has answered, and after. */
const FIRST_PATIENCE = 2000;
const PATIENCE = 5 * 60_000;
/** Before that, at a relay that does not know the link: if it has just restarted, the command is back by then. */
const RELAY_PATIENCE = 5000;
/** Milliseconds between tries: they double from the first to the last. */
const FIRST_DELAY = 100;
const LAST_DELAY = 3000;
/** Tries without progress at what the server itself has failed. */
const MAX_RECURRENCES = 3;

const BUSY = [408, 429];
/** What stands in front of a server says these while that is away. From 520 on they are Cloudflare's. */
const GATEWAY = [502, 503, 504, 520, 521, 522, 523, 524];

export interface RetryOptions {
  /** Ends every request and every wait. */
  signal?: AbortSignal;
  /** Told of the first setback since the last progress, unless the link has yet to prove right. */
  onRetry?(setback: TransientError): void;
}

/**
 * A client that keeps trying.
 *
 * @example
 * ```ts
 * await persistence.retry(async () => {
 *   const reply = await persistence.request({ url, headers: { range: `bytes=${stored}-` } });
 *   if (!isOk(reply)) throw await refusalOf(reply);
 *   await pipe(tap(reply.body, () => persistence.progress()), file);
 * });
 * ```
 */
export class RetryingClient implements HttpClient {
  readonly #client: HttpClient;
  readonly #options: RetryOptions;
  #reached = false;
  #firstPatience = FIRST_PATIENCE;
  /** The setbacks since the last progress. */
  #streak?: { since: number; count: number; recurrences: number; told: boolean };

  constructor(client: HttpClient, options: RetryOptions = {}) {
    this.#client = client;
    this.#options = options;
  }

  /** One try. A reply that asks for another is thrown as a {@link TransientError}; any other is returned. */
  async request(request: HttpRequest): Promise<HttpReply> {
    const reply = await this.#client.request({ signal: this.#options.signal, ...request });
    if (provesLink(reply)) this.#reached = true;
    const { status, headers } = reply;
    if (headers.has(RELAY_HEADER)) this.#firstPatience = RELAY_PATIENCE;
    const likelyToRecur = status === 500 || headers.get(RELAY_HEADER) === "failed";
    const mayPass = BUSY.includes(status) || GATEWAY.includes(status) || headers.get(RELAY_HEADER) === "unknown";
    if (!mayPass && !likelyToRecur) return reply;
    const cause = await refusalOf(reply);
    throw new TransientError(cause.message, {
      cause,
      code: cause.code,
      retryAfter: retryAfterOf(headers),
      likelyToRecur,
    });
  }

  /** Says that the transfer has got further than ever before, so that patience starts anew. Cheap enough for each chunk. */
  progress(): void {
    this.#streak = undefined;
  }

  /** Does work until it throws no {@link TransientError}. Where patience runs out, the last one becomes a TransferError. */
  async retry<T>(work: () => Promise<T>): Promise<T> {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        this.#options.signal?.throwIfAborted();
        if (!(error instanceof TransientError)) throw error;
        await this.#wait(this.#delayAfter(error));
      }
    }
  }

  /** Throws where it is time to give up. */
  #delayAfter(setback: TransientError): number {
    const now = performance.now();
    const streak = this.#streak ??= { since: now, count: 0, recurrences: 0, told: false };
    if (setback.likelyToRecur) streak.recurrences++;
    const left = streak.since + (this.#reached ? PATIENCE : this.#firstPatience) - now;
    if (left <= 0 || streak.recurrences >= MAX_RECURRENCES) {
      const status = setback.cause instanceof TransferError ? setback.cause.status : 503;
      throw new TransferError(status, setback.code, setback.message, { cause: setback });
    }
    if (this.#reached && !streak.told) {
      streak.told = true;
      this.#options.onRetry?.(setback);
    }
    const delay = backOff(streak.count++, FIRST_DELAY, LAST_DELAY);
    return Math.min(Math.max(delay, setback.retryAfter), left);
  }

  #wait(ms: number): Promise<void> {
    const { signal } = this.#options;
    return new Promise((resolve, reject) => {
      const cancel = after(ms, () => {
        signal?.removeEventListener("abort", giveUp);
        resolve();
      });
      function giveUp(): void {
        cancel();
        reject(signal!.reason);
      }
      signal?.addEventListener("abort", giveUp, { once: true });
    });
  }
}

/** Whether a reply shows that there is a server at the link. A proxy says the same of a mistyped host as of a busy one. */
function provesLink({ status, headers }: HttpReply): boolean {
  if (headers.has(RELAY_HEADER)) return headers.get(RELAY_HEADER) !== "unknown";
  return !GATEWAY.includes(status) || headers.has("retry-after");
}

/** In milliseconds, from seconds or from a date. */
function retryAfterOf(headers: Headers): number {
  const text = headers.get("retry-after") ?? "";
  if (/^\d+$/.test(text)) return Number(text) * 1000;
  return Math.max(0, Date.parse(text) - Date.now()) || 0;
}

/** For a HEAD, at which alone some servers fail. */
export function unlessServerFailed(error: unknown): undefined {
  if (error instanceof TransientError && error.likelyToRecur) return undefined;
  throw error;
}
