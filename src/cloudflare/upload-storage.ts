import type { ObjectState, UploadedPart } from "./bindings.ts";

/** A Durable Object's values are at most 2 MB. */
const SLOT = 1024 * 1024;

/**
 * What a Durable Object keeps of an upload besides its record: each part's ETag, and the tail, which is the bytes too
 * few to make a part. Kept here and not in R2, they change atomically with the offset.
 */
export class UploadPieces {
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
    for (let slot = 0; slot * SLOT < length; slot++) yield this.#kv.get(`tail:${slot}`) as Uint8Array;
  }

  /** Stores the tail, of which `stored` bytes are there already. */
  extendTail(tail: Uint8Array, stored: number): void {
    if (tail.length === stored) return;
    for (let slot = Math.floor(stored / SLOT); slot * SLOT < tail.length; slot++) {
      // A view would be stored with the whole of its buffer.
      this.#kv.put(`tail:${slot}`, tail.slice(slot * SLOT, (slot + 1) * SLOT));
    }
  }

  dropTail(length: number): void {
    for (let slot = 0; slot * SLOT < length; slot++) this.#kv.delete(`tail:${slot}`);
  }
}
