/**
 * Uploads to an encrypted link whose client has yet to show the key, as one without a note does with its first bytes.
 * Until then an upload is only an entry in memory: it has no turn, and neither the store nor the sink knows of it.
 */
import { BoundedMap } from "../lib/bounded-map.ts";
import type { Chunks } from "../lib/chunks.ts";
import { Lock } from "../lib/lock.ts";
import { concat } from "../lib/stages.ts";
import type { RequestBody } from "../transfer/request-body.ts";
import type { Decoding } from "./decoding.ts";
import type { ResumableRecord, StoredUpload } from "./store.ts";
import type { OpenUpload } from "./unfinished.ts";

/** Anyone may create one, so a new one evicts the oldest and is never refused. */
const MAX_KEYLESS = 512;

export interface KeylessUpload {
  record: ResumableRecord;
  decoding: Decoding;
  /** The bytes that earlier requests brought, which were too few to show the key. */
  start: Uint8Array;
  /** Held by the request that works on it. */
  lock: Lock;
  /** The body of the latest request for it. */
  body?: RequestBody;
}

export class KeylessUploads {
  readonly #uploads = new BoundedMap<string, KeylessUpload>(MAX_KEYLESS);
  readonly #onDrop: (record: ResumableRecord) => Promise<void>;

  constructor(onDrop: (record: ResumableRecord) => Promise<void>) {
    this.#onDrop = onDrop;
  }

  add(record: ResumableRecord, decoding: Decoding): KeylessUpload {
    const upload = { record, decoding, start: new Uint8Array(0), lock: new Lock() };
    this.#uploads.set(record.id, upload);
    return upload;
  }

  get(id: string): KeylessUpload | undefined {
    const upload = this.#uploads.get(id);
    return upload && upload.record.expires > Date.now() ? upload : undefined;
  }

  /** Forgets an upload that has begun. It keeps its lock, so that the next request can take over from this one. */
  handOver({ lock, body }: KeylessUpload, open: OpenUpload): void {
    Object.assign(open, { lock, body });
    this.#uploads.delete(open.id);
  }

  /** Gives an upload up. */
  async drop({ record }: KeylessUpload): Promise<void> {
    if (this.#uploads.delete(record.id)) await this.#onDrop(record);
  }

  /**
   * Reads a request's body until the upload has shown the key, and gives all its bytes so far. Gives nothing if the
   * body ends first. Drops an upload that is not for the key.
   */
  async readKey(upload: KeylessUpload, body: Chunks): Promise<Uint8Array | undefined> {
    const { sent, showsKey } = upload.decoding;
    for (let { start } = upload;;) {
      const chunk = await body.read();
      if (chunk) start = concat(start, chunk);
      try {
        if (await showsKey!(start, start.length >= (sent.size ?? Infinity))) return start;
      } catch (error) {
        await this.drop(upload);
        throw error;
      }
      if (chunk) continue;
      upload.start = start;
      return undefined;
    }
  }
}

/** A keyless upload as its client knows it. */
export function progressOf({ record, decoding: { sent }, start }: KeylessUpload): StoredUpload {
  return { record: { ...record, size: sent.size, metadata: sent.metadata }, offset: start.length };
}
