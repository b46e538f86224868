/** Bytes in a pooled buffer: enough to make a trip through the streams, or to another thread, cost little beside them. */
export const BUFFER_SIZE = 512 * 1024;
const MAX_POOLED = 8;

const pool: Uint8Array[] = [];

/** A buffer of {@link BUFFER_SIZE}, with whatever was in it. */
export function takeBuffer(): Uint8Array {
  return pool.pop() ?? new Uint8Array(BUFFER_SIZE);
}

/** Gives back a buffer that nothing uses any more. */
export function returnBuffer(buffer: Uint8Array): void {
  if (pool.length < MAX_POOLED) pool.push(buffer);
}
