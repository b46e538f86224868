/** The requests of tus that a batch makes, and what its uploads know together. */
import { encodeMetadata, nameMetadata, TUS_VERSION } from "../../http/tus.ts";
import { isBundle } from "./bundle.ts";
import type { Item } from "./item.ts";
import { openRequest, type PendingRequest } from "./request.ts";

type RequestHeaders = Record<string, string | number>;

/** The tus requests of one batch. */
export interface TusClient {
  /** The most bytes in one request. */
  maxChunkSize: number;
  /** Whether the server has let this batch begin, and is not known to have taken its turn back. */
  admitted: boolean;
  /** Whether the server has said that the link takes no more. */
  spent: boolean;
  /** A message of the server's that holds for every file, such as that the link is spent. Empty if there is none. */
  refusal: string;
  send(method: string, url: string, headers?: RequestHeaders, body?: Blob): PendingRequest;
  create(item: Item): PendingRequest;
  /** Tells the server that the page is going, so that it keeps nobody waiting. */
  leave(): void;
  /** The address of the upload that a request created. */
  locationOf(xhr: XMLHttpRequest): string;
}

/** Well below what Cloudflare allows in a request. */
const MAX_CHUNK_SIZE = 32 * 1024 * 1024;
/** Long, since a request that gives up loses its place in the queue. */
const QUEUE_TIMEOUT_MS = 90_000;

/** Makes the client for a batch of `batchCount` files. */
export function tusClient(endpoint: string, batch: string, batchCount: number): TusClient {
  const batchMetadata = { batch, batchCount: String(batchCount) };
  const client: TusClient = {
    maxChunkSize: MAX_CHUNK_SIZE,
    admitted: false,
    spent: false,
    refusal: "",

    send(method, url, headers = {}, body) {
      const mayQueue = asksForTurn(method, body) && !client.admitted;
      const request = openRequest(method, url, mayQueue ? QUEUE_TIMEOUT_MS : undefined);
      request.xhr.setRequestHeader("Tus-Resumable", TUS_VERSION);
      for (const [name, value] of Object.entries(headers)) request.xhr.setRequestHeader(name, String(value));
      // The caller adds its listeners first.
      queueMicrotask(() => request.xhr.send(body));
      return request;
    },

    // Creation never carries the last byte, nor an empty file's length: were its answer lost, the retry would store
    // the file twice, and use up the place of another in the batch.
    create(item) {
      const { blob, path } = item;
      const metadata = encodeMetadata({
        ...nameMetadata(path),
        filetype: blob.type,
        lastModified: blob instanceof File ? String(blob.lastModified) : "",
        pipedropBundle: isBundle(item) ? String(item.members.length) : "",
        ...batchMetadata,
      });
      const headers: RequestHeaders = { "Upload-Metadata": metadata };
      if (blob.size > 0) headers["Upload-Length"] = blob.size;
      else headers["Upload-Defer-Length"] = 1;
      return client.send("POST", endpoint, headers);
    },

    leave() {
      const headers = { "Tus-Resumable": TUS_VERSION, "Upload-Metadata": encodeMetadata(batchMetadata) };
      // WebKit sends a beacon without the password.
      fetch(`${endpoint}/leave`, { method: "POST", headers, keepalive: true }).catch(() => {});
    },

    locationOf: (xhr) => new URL(xhr.getResponseHeader("Location")!, endpoint).href,
  };
  return client;
}

/** Whether a request does no more than get the batch its turn. */
function asksForTurn(method: string, body: Blob | undefined): boolean {
  return method === "POST" || body?.size === 0;
}
