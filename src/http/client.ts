/** The HTTP transport of our clients. `get` and `put` implement it on `node:http`, and the upload page on XHR. */
import type { Chunks } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";

export interface HttpRequest<Body = Chunks> {
  url: URL;
  /** Default: GET. */
  method?: string;
  /** By lower-case names. A body without `content-length` is sent in chunks. */
  headers?: Record<string, string>;
  /**
   * Read only as fast as the server takes it, and no further once it has refused. It is never cancelled: that is left
   * to its owner. What its `read` throws fails the request as it is.
   */
  body?: Body;
  /** Called with the bytes of the body that have been sent, and with how many more may have left unreported. */
  onProgress?(sent: number, unreported: number): void;
  /** Fails the request, or the reading of its reply, with the signal's reason. */
  signal?: AbortSignal;
  /** Whether the server may hold the request in its queue, so that silence is no sign of a dead connection. */
  mayQueue?: boolean;
  /** Lets the request outlive a page that is being closed. */
  keepalive?: boolean;
  /** Keeps the connection open after the reply's last byte, until `accept` or the body's `cancel` is called. */
  hold?: boolean;
  /** Gives a redirect as the reply, and does not follow it. */
  keepsRedirect?: boolean;
  /** Called with a redirect's target, before it is followed. A one-time link gives that only once. */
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

export interface HttpClient<Body = Chunks> {
  /**
   * Resolves at the reply's head, also while the body is still being sent. GET and HEAD follow redirects. Where the
   * connection fails, this and the reply's `read` throw a {@link TransientError}.
   */
  request(request: HttpRequest<Body>): Promise<HttpReply>;
}

/** A reply whose status is no success. */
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
  /** Whether the server has itself failed at the request, and so is likely to do the same again. */
  likelyToRecur?: boolean;
}

/** A failure that is worth a retry. Its message is a whole line. */
export class TransientError extends Error {
  override readonly cause: unknown;
  readonly code: string;
  readonly refusal?: RefusalError;
  readonly likelyToRecur: boolean;

  constructor(message: string, { cause, refusal, code, likelyToRecur = false }: TransientErrorOptions = {}) {
    super(message);
    this.cause = cause ?? refusal;
    this.code = code ?? refusal?.code ?? "disconnected";
    this.refusal = refusal;
    this.likelyToRecur = likelyToRecur;
  }
}

/** Whether a status is one of success. */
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
