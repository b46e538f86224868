/** Frees chunks as soon as they are used, since each runtime collects them too late to keep memory flat. */
import type { IncomingMessage } from "node:http";

/** Smaller chunks may be slices of a runtime's own pool, and are not worth freeing. */
const MIN_FREED = 16 * 1024;

let closedPort: MessagePort | undefined;

/** Frees a buffer's memory now. Node 20 has no `transfer`, but a closed port detaches what it is sent and drops it. */
function detach(buffer: ArrayBuffer & { transfer?(length: number): ArrayBuffer }): void {
  if (buffer.transfer) {
    buffer.transfer(0);
    return;
  }
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [buffer]);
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

/**
 * For a message that is parsed from its socket's `data` events, as every reply is: frees each chunk that the parser has
 * copied from, which would be left to the collector, and pauses the socket while the body is not being read.
 */
export function restrain(incoming: IncomingMessage): void {
  const { socket } = incoming;
  const push = incoming.push.bind(incoming);
  let copy: ArrayBufferLike | undefined;

  /** Runs after the parser has had the chunk. */
  function freeOriginal(chunk: Uint8Array): void {
    if (copy && copy !== chunk.buffer) freeBuffer(chunk);
    copy = undefined;
  }
  socket.on("data", freeOriginal);
  incoming.push = (chunk: Uint8Array | null) => {
    copy = chunk?.buffer;
    const room = push(chunk);
    if (chunk === null) socket.off("data", freeOriginal).resume();
    else if (!room) socket.pause();
    return room;
  };
}
