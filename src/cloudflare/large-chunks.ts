import { pullStream } from "../http/lending.ts";

const CHUNK_SIZE = 256 * 1024;

/** Reads a body of known length in large chunks. workerd's own are a few KiB, and each costs a Worker CPU time. */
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
