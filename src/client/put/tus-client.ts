/** The requests of tus that a batch makes, and what its uploads know together. */
import { type HttpReply, isOk } from "../../http/client.ts";
import { encodeMetadata, TUS_VERSION } from "../../http/tus.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { after } from "../../lib/timers.ts";
import { locationOf, type TusEndpoint } from "./discover.ts";
import type { PutContext } from "./payload.ts";

/** Uploads with the same id, `count` files in all, are one transfer to a pipedrop. */
export interface BatchName {
  id: string;
  count: number;
}

/** Just under what Cloudflare allows in a request. Each request costs a round trip, and the server a sync. */
export const MAX_PIECE_SIZE = 95_000_000;
/** A request for a turn that has no answer after so many milliseconds is taken to be in the server's queue. */
const QUEUED_AFTER = 3000;
const QUEUED = "Waiting for a turn: someone else seems to be using the link";
/** Milliseconds for a request that only tidies up. */
const TIDY_WITHIN = 1500;

export class TusClient {
  readonly context: PutContext;
  readonly endpoint: TusEndpoint;
  /** The most bytes that the way to the server takes in one request. */
  maxPieceSize = MAX_PIECE_SIZE;
  /** Whether the server has let this run begin, or the user has been told that it has not. */
  #isWaitSettled = false;

  constructor(context: PutContext, endpoint: TusEndpoint) {
    this.context = context;
    this.endpoint = endpoint;
  }

  /** One try. */
  request(method: string, url: URL, headers: Record<string, string> = {}, body?: Chunks): Promise<HttpReply> {
    return this.context.http.request({ method, url, headers: withVersion(headers), body });
  }

  /** Gives the reply to a request that may have to wait for other clients, and says so if it does. */
  async inQueue(request: Promise<HttpReply>): Promise<HttpReply> {
    const cancel = after(QUEUED_AFTER, () => {
      if (!this.#isWaitSettled && this.endpoint.isPipedrop) this.context.notice(QUEUED);
      this.#isWaitSettled = true;
    });
    const reply = await request.finally(cancel);
    this.#isWaitSettled = true;
    return reply;
  }

  /** Has the server discard an unfinished upload. */
  async remove(url: URL): Promise<void> {
    await this.#tidy("DELETE", url, {});
  }

  /** Lets other clients in at once. The batch can still be taken up again. */
  async leave(batch: BatchName): Promise<void> {
    if (!this.endpoint.isPipedrop) return;
    const url = new URL(this.endpoint.url);
    url.pathname = url.pathname.replace(/\/?$/, "/leave");
    await this.#tidy("POST", url, creationHeaders(undefined, batchMetadata(batch)));
  }

  /** Ends a batch that will never be whole. The server waits for the rest until it sees one of its uploads deleted. */
  async endEarly(batch: BatchName): Promise<void> {
    if (!this.endpoint.isPipedrop) return;
    const headers = creationHeaders(undefined, { filename: "cancelled", ...batchMetadata(batch) });
    const reply = await this.#tidy("POST", this.endpoint.url, headers);
    const url = reply && isOk(reply) && locationOf(reply);
    if (url) await this.remove(url);
  }

  /** A request that is worth one try, also after the run has been stopped. The server gets over its loss in time. */
  async #tidy(method: string, url: URL, headers: Record<string, string>): Promise<HttpReply | undefined> {
    const signal = AbortSignal.timeout(TIDY_WITHIN);
    try {
      const reply = await this.context.http.request({ method, url, headers: withVersion(headers), signal });
      await reply.body.cancel(undefined);
      return reply;
    } catch {
      return undefined;
    }
  }
}

export function batchMetadata({ id, count }: BatchName): Record<string, string> {
  return { batch: id, batchCount: String(count) };
}

/** The headers that create an upload. Without a size, that is left for later. */
export function creationHeaders(size: number | undefined, metadata: Record<string, string>): Record<string, string> {
  const length: Record<string, string> = size === undefined
    ? { "upload-defer-length": "1" }
    : { "upload-length": String(size) };
  return { ...length, "upload-metadata": encodeMetadata(metadata), "content-length": "0" };
}

/** A pipedrop gives a refusal's code only in JSON. */
function withVersion(headers: Record<string, string>): Record<string, string> {
  return { "tus-resumable": TUS_VERSION, "accept": "application/json, */*;q=0.1", ...headers };
}
