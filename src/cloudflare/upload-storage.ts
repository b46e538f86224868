/** What the Durable Object of a resumable upload stores. */
import type { UploadedPart } from "../objects/service.ts";
import type { ObjectUploadState } from "../objects/upload.ts";
import type { ResumableRecord } from "../tus/store.ts";
import type { ObjectState } from "./bindings.ts";

/** A sink's result as plain data; the reply's bytes are in base64. */
export interface StoredResult {
  name?: string;
  path?: string;
  reply?: { name: string; type?: string; base64: string };
}

/** What the Durable Object of a resumable upload stores under the key `upload`. */
export interface UploadRecord {
  version: 1;
  record: ResumableRecord;
  target: ObjectUploadState;
  /** For an upload with a digest: where it is put together, to be checked before it gets its name. */
  staging?: ObjectUploadState;
  partSize: number;
  /** Bytes held: the whole parts are in R2, and the rest in the Durable Object. */
  offset: number;
  /** Whether the parts have become an object. */
  assembled?: boolean;
  /** Whether the staged object has been copied to the target. */
  copied?: boolean;
  /** Present once it has been committed. */
  result?: StoredResult;
}

/** A Durable Object's values are at most 2 MB. */
const SLOT_BYTES = 1024 * 1024;

/**
 * What a Durable Object keeps of an upload besides its record: each part's ETag, and the tail, which is the bytes too
 * few to make a part. Kept here and not in R2, they change atomically with the offset.
 */
export class PartsAndTail {
  readonly #kv: ObjectState["storage"]["kv"];

  constructor({ storage }: ObjectState) {
    this.#kv = storage.kv;
  }

  addPart({ partNumber, etag }: UploadedPart): void {
    this.#kv.put(`part:${partNumber}`, etag);
  }

  parts(count: number): UploadedPart[] {
    return Array.from({ length: count }, (_, index) => ({
      partNumber: index + 1,
      etag: this.#kv.get(`part:${index + 1}`) as string,
    }));
  }

  /** The tail, a slot at a time. */
  *tail(length: number): Generator<Uint8Array> {
    for (let slot = 0; slot * SLOT_BYTES < length; slot++) yield this.#kv.get(`tail:${slot}`) as Uint8Array;
  }

  /** The tail as one array. */
  wholeTail(length: number): Uint8Array {
    const tail = new Uint8Array(length);
    let filled = 0;
    for (const slot of this.tail(length)) {
      tail.set(slot, filled);
      filled += slot.length;
    }
    return tail;
  }

  /** Stores the tail, of which `stored` bytes are there already. */
  extendTail(tail: Uint8Array, stored: number): void {
    if (tail.length === stored) return;
    for (let slot = Math.floor(stored / SLOT_BYTES); slot * SLOT_BYTES < tail.length; slot++) {
      // A view would be stored with the whole of its buffer.
      this.#kv.put(`tail:${slot}`, tail.slice(slot * SLOT_BYTES, (slot + 1) * SLOT_BYTES));
    }
  }

  dropTail(length: number): void {
    for (let slot = 0; slot * SLOT_BYTES < length; slot++) this.#kv.delete(`tail:${slot}`);
  }
}
