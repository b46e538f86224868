/** The requests of tus, the protocol for resumable uploads, and the state that the uploads of one batch share. */
import { type HttpReply, type HttpRequest, isOk, RefusalError, TransientError } from "../http/client.ts";
import type { RetryingClient } from "../http/retrying-client.ts";
import { encodeMetadata, TUS_VERSION } from "../http/tus.ts";
import { after } from "../lib/timers.ts";
import { checkReply, type Confirmation, confirmationOf, countIn, offsetOf } from "./replies.ts";

/** Where uploads are created. */
export interface TusServer {
  url: URL;
  isPipedrop: boolean;
  /** Whether an upload's length may be given after its bytes. */
  defersLength: boolean;
}

/** Identifies a batch. A pipedrop server counts the uploads with one id, `count` files in all, as one transfer. */
export interface BatchName {
  id: string;
  count: number;
}

/** Settings that differ between `put` and the page. A piece is the part of an upload that one request carries. */
export interface TusOptions {
  firstPieceSize: number;
  maxPieceSize: number;
  /** Milliseconds that a piece should take at most. */
  pieceDuration: number;
  /** Milliseconds allowed for a request that only cleans up. */
  cleanUpWithin: number;
  /** Whether the transport may silently repeat a request whose connection broke, as browsers do. */
  repeatsRequests: boolean;
  /** Called when the batch seems to be waiting in the server's queue. */
  onQueued?(): void;
}

/** Milliseconds without an answer after which a request for admission is assumed to be in the server's queue. */
const QUEUED_AFTER = 3000;

export class TusClient<Body> {
  readonly http: RetryingClient<Body>;
  readonly server: TusServer;
  readonly options: TusOptions;
  /** Lowered when a proxy refuses a request as too large. */
  maxPieceSize: number;
  /** Whether this batch has a turn at the server, as far as the client knows. */
  isAdmitted = false;
  isQueued = false;

  constructor(http: RetryingClient<Body>, server: TusServer, options: TusOptions) {
    this.http = http;
    this.server = server;
    this.options = options;
    this.maxPieceSize = options.maxPieceSize;
  }

  /** Makes one try, and throws for any reply that is not the server's 2xx. */
  async request(request: HttpRequest<Body>): Promise<HttpReply> {
    // A pipedrop server gives an error's code only in JSON.
    const headers = { "tus-resumable": TUS_VERSION, "accept": "application/json, */*;q=0.1", ...request.headers };
    const reply = await this.http.request({ ...request, headers });
    await checkReply(reply);
    return reply;
  }

  /** A request without a body, which may have to wait for other clients. Gives nothing if it timed out meanwhile. */
  async requestAdmission(request: HttpRequest<Body>): Promise<HttpReply | undefined> {
    const mayQueue = !this.isAdmitted;
    const cancel = after(mayQueue ? QUEUED_AFTER : Infinity, () => {
      this.isQueued = true;
      this.options.onQueued?.();
    });
    let hasTimedOut = false;
    try {
      return await this.request({ ...request, mayQueue: mayQueue && this.server.isPipedrop });
    } catch (error) {
      const code = error instanceof TransientError && !error.refusal && error.code;
      if (code === "stalled" || code === "queued") this.isAdmitted = false;
      hasTimedOut = code === "queued";
      if (!hasTimedOut) throw error;
    } finally {
      cancel();
      this.isQueued &&= hasTimedOut;
    }
  }

  /** Whether the upload is stored: the server has every byte and, if it is pipedrop, has replied with a file name. */
  confirms(reply: HttpReply, offset: number, length: number | undefined): boolean {
    return offset === length && (!this.server.isPipedrop || reply.headers.has("pipedrop-name"));
  }

  /** Asks whether the server has stored an upload that cannot be resumed, such as one whose file has changed since. */
  async findStored(url: URL): Promise<Confirmation | undefined> {
    const request = { method: "HEAD", url, headers: { "tus-resumable": TUS_VERSION } };
    const reply = await this.http.retry(() => this.http.request(request));
    const isStored = isOk(reply) && this.confirms(reply, offsetOf(reply), countIn(reply, "upload-length"));
    return isStored ? confirmationOf(url, reply, new Uint8Array()) : undefined;
  }

  /** Has the server discard an unfinished upload, and says whether it has answered. */
  async remove(url: URL): Promise<boolean> {
    const isAnswered = await this.cleanUp({ method: "DELETE", url });
    // A pipedrop server may give the turn to another client once a batch has lost an upload.
    if (this.server.isPipedrop) this.isAdmitted = false;
    return isAnswered;
  }

  /** Gives up the turn of the transfer that the metadata names, so that others need not wait. It can be resumed. */
  async leave(metadata: Record<string, string>): Promise<boolean> {
    if (!this.server.isPipedrop) return true;
    const headers = creationHeaders(undefined, metadata);
    return await this.cleanUp({ method: "POST", url: this.urlOf("leave"), headers, keepalive: true });
  }

  /** The address of a name below the endpoint. */
  urlOf(name: string): URL {
    const url = new URL(this.server.url);
    url.pathname = url.pathname.replace(/\/?$/, `/${name}`);
    return url;
  }

  /**
   * Makes one try, even after the user has stopped the run, and says whether the server has answered. If not, the
   * server's own timeouts clean up.
   */
  async cleanUp(request: HttpRequest<Body>): Promise<boolean> {
    const timeout = new AbortController();
    const cancel = after(this.options.cleanUpWithin, () => timeout.abort());
    try {
      const reply = await this.request({ ...request, signal: timeout.signal });
      await reply.body.cancel(undefined);
      return true;
    } catch (error) {
      return error instanceof RefusalError;
    } finally {
      cancel();
    }
  }
}

export function batchMetadata({ id, count }: BatchName): Record<string, string> {
  return { batch: id, batchCount: String(count) };
}

/** The headers that create an upload. Without a size, its length is deferred. */
export function creationHeaders(size: number | undefined, metadata: Record<string, string>): Record<string, string> {
  const length: Record<string, string> = size === undefined
    ? { "upload-defer-length": "1" }
    : { "upload-length": String(size) };
  return { ...length, "upload-metadata": encodeMetadata(metadata), "content-length": "0" };
}
