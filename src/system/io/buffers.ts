/** Bytes in a pooled buffer: large enough that the overhead of a stream or a thread hand-off is small beside it. */
export const BUFFER_SIZE = 512 * 1024;
const MAX_POOLED = 8;

const pool: Uint8Array[] = [];

/** A buffer of {@link BUFFER_SIZE} bytes. A reused one is not zeroed. */
export function takeBuffer(): Uint8Array {
  return pool.pop() ?? new Uint8Array(BUFFER_SIZE);
}

/** Gives back a buffer that nothing uses any more. */
export function returnBuffer(buffer: Uint8Array): void {
  if (pool.length < MAX_POOLED) pool.push(buffer);
}
