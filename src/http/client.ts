/** The HTTP transport of our clients. `get` and `put` implement it on `node:http`, and the upload page on XHR. */
import type { Chunks } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";

export interface HttpRequest<Body = Chunks> {
  url: URL;
  /** Default: GET. */
  method?: string;
  /** Names are in lower case. A body without `content-length` is sent with chunked encoding. */
  headers?: Record<string, string>;
  /**
   * Read only as fast as the server takes it, and no further once the server has refused. Cancelling it is left to the
   * caller. An error from its `read` fails the request unchanged.
   */
  body?: Body;
  /** Called with the body bytes sent so far, and with how many more may have been sent without being reported. */
  onProgress?(sent: number, unreported: number): void;
  /** Fails the request, or the reading of its reply, with the signal's reason. */
  signal?: AbortSignal;
  /** Whether the server may hold the request in its queue, so that silence is no sign of a dead connection. */
  mayQueue?: boolean;
  /** Whether it cannot be repeated, and its server may take long over it, as over an upload without tus. */
  once?: boolean;
  /** Asked before a silent request is given up, unless the server has called it lost. True gives it the longest wait. */
  isAtWork?(): Promise<boolean>;
  monitor?: Monitor;
  /** Lets the request outlive a page that is being closed. */
  keepalive?: boolean;
  /** Keeps the connection open after the reply's last byte, until `accept` or the body's `cancel` is called. */
  hold?: boolean;
  /** Gives a redirect as the reply, and does not follow it. */
  keepsRedirect?: boolean;
  /** Called with a redirect's target and headers, before it is followed. A one-time link gives that only once. */
  onRedirect?(url: URL, headers: Headers): void;
}

/** What a transport tells whoever limits its waits. It has no limits of its own, once it is connected. */
export interface Monitor {
  /** The request is going to this URL, and `fail` ends it. Called again after each redirect. */
  begin(url: URL, fail: (reason: Error) => void): void;
  /** Bytes have gone out, or have come before the reply could be given. */
  moved(): void;
  /** Whether the request waits for its own body, and so not for the server. */
  excuse(isExcused: boolean): void;
}

export interface HttpReply {
  status: number;
  headers: Headers;
  /** The URL that answered, after any redirects. */
  url: URL;
  /** To be read to its end, or cancelled, which resets the connection. Content codings are left as they are. */
  body: Required<Chunks>;
  /** Ends a held connection cleanly, which tells a pipedrop server that its reply was delivered. */
  accept(): Promise<void>;
}

export interface HttpClient<Body = Chunks> {
  /**
   * Resolves at the reply's head, also while the body is still being sent. GET and HEAD follow redirects. Where the
   * connection fails, this and the reply's `read` throw a {@link TransientError}.
   */
  request(request: HttpRequest<Body>): Promise<HttpReply>;
}

/** The error for a reply whose status is not 2xx. */
export class RefusalError extends TransferError {
  readonly replyHeaders: Headers;
  /** The server's own explanation, if it gave one. */
  readonly reason?: string;

  constructor({ status, headers }: HttpReply, code: string, message: string, reason?: string) {
    super(status, code, `${message} (HTTP ${status})`);
    this.replyHeaders = headers;
    this.reason = reason;
  }
}

interface TransientErrorOptions {
  cause?: unknown;
  /** The code for a `failed` event. Default: the refusal's, or else `disconnected`. */
  code?: string;
  /** Absent where no reply came. */
  refusal?: RefusalError;
  /** Whether the request failed inside the server, so that a retry is likely to fail the same way. */
  likelyToRecur?: boolean;
  /** Milliseconds for which the request had been silent, where that is why it was given up. */
  silence?: number;
}

/** A failure that is worth a retry. Its message can be shown to the user as it is. */
export class TransientError extends Error {
  override readonly cause: unknown;
  readonly code: string;
  readonly refusal?: RefusalError;
  readonly likelyToRecur: boolean;
  readonly silence?: number;

  constructor(message: string, { cause, refusal, code, likelyToRecur = false, silence }: TransientErrorOptions = {}) {
    super(message);
    this.silence = silence;
    this.cause = cause ?? refusal;
    this.code = code ?? refusal?.code ?? "disconnected";
    this.refusal = refusal;
    this.likelyToRecur = likelyToRecur;
  }
}

export function isOk({ status }: HttpReply): boolean {
  return status >= 200 && status < 300;
}

/** The URL in a reply's Location header, if that is HTTP. */
export function locationOf({ headers, url }: HttpReply): URL | undefined {
  const location = headers.get("location");
  try {
    const found = location ? new URL(location, url) : undefined;
    return found && /^https?:$/.test(found.protocol) ? found : undefined;
  } catch {
    return undefined;
  }
}
