import { once } from "node:events";
import { createGzip } from "node:zlib";
import { borrow, pullStream } from "../../../lib/lending.ts";

// The default level is slower than a home network, for output that is only a little smaller.
const LEVEL = 2;

/** Compresses a stream, reading no further ahead than one chunk of output needs. */
export function gzip(stream: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const input = borrow(stream);
  const output: Uint8Array[] = [];
  const deflater = createGzip({ level: LEVEL, chunkSize: 128 * 1024 }).on("data", (chunk) => output.push(chunk));
  const closed = once(deflater, "close");
  // An error while nothing is waiting comes out of the next pull.
  closed.catch(() => {});
  let ended = false;

  async function feed(): Promise<void> {
    const { done, value } = await input.read();
    if (deflater.destroyed || done) {
      ended = true;
      if (!deflater.destroyed) deflater.end();
      await closed;
    } else {
      await new Promise<void>((resolve, reject) => deflater.write(value, (error) => error ? reject(error) : resolve()));
    }
  }

  function cancel(reason: unknown): Promise<void> {
    deflater.destroy();
    return input.cancel(reason).catch(() => {});
  }

  return pullStream({
    async next() {
      try {
        while (output.length === 0 && !ended) await feed();
        return output.shift();
      } catch (error) {
        await cancel(error);
        throw error;
      }
    },
    cancel,
  });
}
