import type { IncomingMessage } from "node:http";
import { freeBuffer } from "./buffers.ts";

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
