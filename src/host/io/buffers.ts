import { detach } from "../runtime/node.ts";

/** Bytes in a pooled buffer: enough to make a trip through the streams, or to another thread, cost little beside them. */
export const BUFFER_SIZE = 512 * 1024;
const MAX_POOLED = 8;
/** Smaller chunks may be slices of a runtime's own pool, and are not worth freeing. */
const MIN_FREED = 16 * 1024;

const pool: Uint8Array[] = [];

/** A buffer of {@link BUFFER_SIZE}, with whatever was in it. */
export function takeBuffer(): Uint8Array {
  return pool.pop() ?? new Uint8Array(BUFFER_SIZE);
}

/** Gives back a buffer that nothing uses any more. */
export function returnBuffer(buffer: Uint8Array): void {
  if (pool.length < MAX_POOLED) pool.push(buffer);
}

/**
 * Frees a chunk that a stream allocated for us alone, rather than leaving it to the collector. Every view of it
 * becomes empty.
 */
export function freeBuffer(chunk: Uint8Array): void {
  if (chunk.length < MIN_FREED || chunk.length !== chunk.buffer.byteLength) return;
  try {
    detach(chunk.buffer as ArrayBuffer);
  } catch {
    // The runtime has pinned it; the collector will do.
  }
}
