/** Smaller chunks may be slices of a pool, and are not worth the call. */
const MIN_SIZE = 16 * 1024;

let closedPort: MessagePort | undefined;

/**
 * Frees a chunk that a stream allocated for us alone, rather than leaving it to the collector. Every view of it
 * becomes empty.
 */
export function freeBuffer(chunk: Uint8Array): void {
  const buffer = chunk.buffer as ArrayBuffer & { transfer?(length: number): ArrayBuffer };
  if (chunk.length < MIN_SIZE || chunk.length !== buffer.byteLength) return;
  try {
    if (buffer.transfer) return void buffer.transfer(0);
    // Node 20 has no transfer(), but a closed port detaches what it is sent and then drops it.
    if (!closedPort) (closedPort = new MessageChannel().port1).close();
    closedPort.postMessage(null, [buffer]);
  } catch {
    // The runtime has pinned it; the collector will do.
  }
}
