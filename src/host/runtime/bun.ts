import type { IncomingMessage } from "node:http";
import { freeBuffer } from "../io/free-buffer.ts";

/**
 * Keeps a request's body from piling up under Bun. On a socket that it is handed, Bun reads as fast as the bytes come,
 * however many are waiting, and leaves each chunk that it has copied from to the collector.
 */
export function restrainBody(incoming: IncomingMessage): void {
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
