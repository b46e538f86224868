import { type NextChunk, pullStream } from "../lib/lending.ts";

/** workerd's own chunks are 4 KiB, and each costs a Worker CPU time. */
const CHUNK_SIZE = 256 * 1024;

/** Reads a body of known length in large chunks. */
export function largeChunks(body: ReadableStream<Uint8Array>, length: number): ReadableStream<Uint8Array> {
  const reader = body.getReader({ mode: "byob" }) as ReadableStreamBYOBReader & {
    readAtLeast(length: number, view: Uint8Array): Promise<ReadableStreamReadResult<Uint8Array>>;
  };
  let left = length;
  return pullStream({
    async next() {
      if (left === 0) return undefined;
      const wanted = Math.min(CHUNK_SIZE, left);
      const { value } = await reader.readAtLeast(wanted, new Uint8Array(wanted));
      if (!value?.length) throw new Error("Cannot read the object: it ended early");
      left -= value.length;
      return value;
    },
    cancel: (reason) => reader.cancel(reason),
  });
}

/** Reads whatever has arrived of a body into one large buffer. A chunk is valid until the next is asked for. */
export function lentChunks(body: ReadableStream<Uint8Array>): NextChunk {
  const reader = body.getReader({ mode: "byob" });
  let buffer = new ArrayBuffer(CHUNK_SIZE);
  return async () => {
    const { value, done } = await reader.read(new Uint8Array(buffer));
    if (done) return undefined;
    buffer = value.buffer;
    return value;
  };
}
