import type { Chunks } from "../lib/chunks.ts";

/** workerd's own chunks are 4 KiB, and each costs a Worker CPU time. */
const CHUNK_SIZE = 256 * 1024;

interface WorkerdReader extends ReadableStreamBYOBReader {
  readAtLeast(length: number, view: Uint8Array): Promise<ReadableStreamReadResult<Uint8Array<ArrayBuffer>>>;
}

/**
 * Reads one of workerd's bodies through one large buffer. With a `length`, each read waits for a full buffer, and an
 * early end is an error. Without, it takes whatever has arrived, so that no byte is held back when the body breaks.
 */
export function largeChunks(body: ReadableStream<Uint8Array>, length = Infinity): Chunks {
  const reader = body.getReader({ mode: "byob" }) as WorkerdReader;
  const isSized = length !== Infinity;
  let buffer = new ArrayBuffer(Math.min(CHUNK_SIZE, length));
  let left = length;
  let cancelled = false;
  return {
    async read() {
      if (left === 0) return undefined;
      const view = new Uint8Array(buffer, 0, Math.min(CHUNK_SIZE, left));
      const { value } = await reader.readAtLeast(isSized ? view.length : 1, view);
      if (!value?.length) {
        if (isSized && !cancelled) throw endedEarly();
        left = 0;
        return undefined;
      }
      // A read detaches the buffer that it was given, and hands its memory back as another.
      buffer = value.buffer;
      left -= value.length;
      return value;
    },
    cancel(reason) {
      cancelled = true;
      return reader.cancel(reason);
    },
  };
}

/** Marked `retryable`, as the runtime marks any other broken connection. */
function endedEarly(): Error {
  return Object.assign(new Error("Cannot read the object: it ended early"), { retryable: true });
}
