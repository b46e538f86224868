/** How `get` and `put` make a request, whatever carries it. */
import type { Chunks } from "../lib/chunks.ts";

export interface HttpRequest {
  url: URL;
  /** Default: GET. */
  method?: string;
  /** By lower-case names. A body without `content-length` is sent in chunks. */
  headers?: Record<string, string>;
  /**
   * Read only as fast as the server takes it, and no further once it has refused. It is never cancelled: that is left
   * to its owner. What its `read` throws fails the request as it is.
   */
  body?: Chunks;
  /** Fails the request, or the reading of its reply, with the signal's reason. */
  signal?: AbortSignal;
  /** Keeps the connection open after the reply's last byte, until `accept` or the body's `cancel` is called. */
  hold?: boolean;
  /** Gives a redirect as the reply, and does not follow it. */
  keepsRedirect?: boolean;
  /** Told where a redirect leads, before it is followed. A one-time link says that only once. */
  onRedirect?(url: URL): void;
}

export interface HttpReply {
  status: number;
  headers: Headers;
  /** Who answered, after any redirects. */
  url: URL;
  /** To be read to its end, or cancelled, which resets the connection. Content codings are left as they are. */
  body: Required<Chunks>;
  /** Ends a held connection cleanly, which tells a pipedrop server that its reply was delivered. */
  accept(): Promise<void>;
}

export interface HttpClient {
  /**
   * Resolves at the reply's head, also while the body is still being sent. GET and HEAD follow redirects. Where the
   * connection fails, this and the reply's `read` throw a {@link TransientError}.
   */
  request(request: HttpRequest): Promise<HttpReply>;
}

/** What a setback says about trying again. */
interface TransientErrorOptions {
  cause?: unknown;
  /** The word for a `failed` event. Default: `disconnected`. */
  code?: string;
  /** Milliseconds for which the server has asked to be left alone. */
  retryAfter?: number;
  /** Whether the server has itself failed at the request, and so is likely to do the same again. */
  likelyToRecur?: boolean;
}

/** A failure that may pass. Its message is a whole line. */
export class TransientError extends Error {
  readonly code: string;
  readonly retryAfter: number;
  readonly likelyToRecur: boolean;

  constructor(message: string, options: TransientErrorOptions = {}) {
    super(message, options);
    this.code = options.code ?? "disconnected";
    this.retryAfter = options.retryAfter ?? 0;
    this.likelyToRecur = options.likelyToRecur ?? false;
  }
}

/** Whether a status is one of success. */
export function isOk({ status }: HttpReply): boolean {
  return status >= 200 && status < 300;
}
