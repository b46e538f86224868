import { once } from "node:events";
import { createGzip } from "node:zlib";
import type { Chunks } from "../../lib/chunks.ts";
import { writeTo } from "../../system/io/node-streams.ts";

// The default level is slower than a home network, for output that is only a little smaller.
const LEVEL = 2;
const OUTPUT_CHUNK_BYTES = 128 * 1024;

/** Compresses chunks, reading no further ahead than one chunk of output needs. */
export function gzip(input: Chunks): Chunks {
  const output: Uint8Array[] = [];
  const deflater = createGzip({ level: LEVEL, chunkSize: OUTPUT_CHUNK_BYTES });
  deflater.on("data", (chunk) => output.push(chunk));
  const closed = once(deflater, "close");
  // An error while nothing is waiting comes out of the next read.
  closed.catch(() => {});
  let ended = false;

  async function feed(): Promise<void> {
    const chunk = await input.read();
    if (chunk && !deflater.destroyed) return await writeTo(deflater, chunk);
    ended = true;
    if (!deflater.destroyed) deflater.end();
    await closed;
  }

  async function cancel(reason: unknown): Promise<void> {
    deflater.destroy();
    await input.cancel?.(reason);
  }

  return {
    async read() {
      try {
        while (output.length === 0 && !ended) await feed();
        return output.shift();
      } catch (error) {
        await cancel(error);
        throw error;
      }
    },
    cancel,
  };
}
