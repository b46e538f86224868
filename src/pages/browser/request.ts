/** The pages' requests, on XMLHttpRequest. Unlike fetch, it reports upload progress. */
import { type HttpClient, type HttpReply, type HttpRequest, TransientError } from "../../http/client.ts";
import { RELAY_HEADER } from "../../http/relay.ts";
import { isTransient } from "../../http/retrying-client.ts";
import { chunksOf } from "../../lib/stages.ts";

export type XhrBody = Blob | Uint8Array<ArrayBuffer>;

interface PendingRequest {
  xhr: XMLHttpRequest;
  /** Resolves however it ends. The status is 0 where no answer came. */
  ended: Promise<XMLHttpRequest>;
  /** Whether it was given up for lack of progress. */
  timedOut(): boolean;
  /** Shortens the idle timeout until the next progress, for when the connection has probably died. */
  shortenTimeout(): void;
}

const IDLE_TIMEOUT_MS = 20_000;
const SHORT_IDLE_TIMEOUT_MS = 3000;
const IDLE_CHECK_MS = 1000;
/** Long, since a request that gives up loses its place in the queue. */
const QUEUE_TIMEOUT_MS = 90_000;
/** XHR reports progress at intervals, and not just before a break, so this many steps may have gone unreported. */
const UNREPORTED_STEPS = 3;

/**
 * Opens a request, for the caller to send. It is aborted after `idleTimeout` milliseconds without progress, since a
 * dead connection may never close.
 */
export function openRequest(method: string, url: string, idleTimeout = IDLE_TIMEOUT_MS): PendingRequest {
  const xhr = new XMLHttpRequest();
  let timeout = idleTimeout;
  let lastProgress = Date.now();
  let timedOut = false;

  function abortIfIdle(): void {
    if (Date.now() - lastProgress <= timeout) return;
    timedOut = true;
    xhr.abort();
  }

  function onProgress(): void {
    lastProgress = Date.now();
    timeout = idleTimeout;
  }

  function shortenTimeout(): void {
    timeout = SHORT_IDLE_TIMEOUT_MS;
    abortIfIdle();
  }

  const watchdog = setInterval(abortIfIdle, IDLE_CHECK_MS);
  const ended = new Promise<XMLHttpRequest>((resolve) => {
    xhr.onloadend = () => {
      clearInterval(watchdog);
      resolve(xhr);
    };
  });
  xhr.addEventListener("progress", onProgress);
  xhr.upload.addEventListener("progress", onProgress);
  xhr.open(method, url);
  return { xhr, ended, timedOut: () => timedOut, shortenTimeout };
}

export function isWorthRetrying(xhr: XMLHttpRequest): boolean {
  return xhr.status === 0 || isTransient(xhr.status, xhr.getResponseHeader(RELAY_HEADER));
}

/** The upload engine's transport. It reads a reply whole before it resolves. */
export class XhrClient implements HttpClient<XhrBody> {
  readonly #pending = new Set<PendingRequest>();

  async request(request: HttpRequest<XhrBody>): Promise<HttpReply> {
    const { url, method = "GET", body, signal, onProgress } = request;
    const { "content-length": _, ...headers } = request.headers ?? {};
    if (signal?.aborted) throw signal.reason;
    if (request.keepalive) {
      // WebKit sends a beacon without the password.
      const response = await fetch(url.href, { method, headers, keepalive: true });
      return replyOf(url, response.status, response.headers);
    }

    const pending = openRequest(method, url.href, request.mayQueue ? QUEUE_TIMEOUT_MS : IDLE_TIMEOUT_MS);
    const { xhr } = pending;
    const abort = () => xhr.abort();
    let reported = 0;
    for (const [name, value] of Object.entries(headers)) xhr.setRequestHeader(name, value);
    xhr.responseType = "arraybuffer";
    xhr.upload.onprogress = ({ loaded }) => {
      // An event without progress would wrongly put the unreported bytes at zero.
      if (loaded > reported) onProgress?.(loaded, UNREPORTED_STEPS * (loaded - reported));
      reported = Math.max(reported, loaded);
    };
    onProgress?.(0, Infinity);
    signal?.addEventListener("abort", abort);
    this.#pending.add(pending);
    xhr.send(body);
    await pending.ended;
    this.#pending.delete(pending);
    signal?.removeEventListener("abort", abort);

    if (xhr.status !== 0) return replyOf(url, xhr.status, headersOf(xhr), xhr.response);
    if (signal?.aborted) throw signal.reason;
    throw new TransientError("Connection lost", { code: pending.timedOut() ? "stalled" : "disconnected" });
  }

  /** For when the connections have probably died. */
  shortenTimeouts(): void {
    this.#pending.forEach((pending) => pending.shortenTimeout());
  }
}

function replyOf(url: URL, status: number, headers: Headers, bytes?: ArrayBuffer): HttpReply {
  const body = { ...chunksOf(bytes && new Uint8Array(bytes)), cancel() {} };
  return { url, status, headers, body, accept: () => Promise.resolve() };
}

function headersOf(xhr: XMLHttpRequest): Headers {
  const headers = new Headers();
  for (const line of xhr.getAllResponseHeaders().split("\r\n")) {
    const [, name, value] = line.match(/^([\w-]+):([ -~]*)$/) ?? [];
    if (name) headers.append(name, value!);
  }
  // The browser has decoded the body.
  headers.delete("content-encoding");
  return headers;
}
