import { constants, createGunzip, gunzipSync } from "node:zlib";
import type { Chunks } from "../../lib/chunks.ts";
import { pipe } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { ReadableChunks, writeTo } from "../../system/io/node-streams.ts";
import { codeOf } from "../../system/io/system-error.ts";
import { cannotUnpack } from "./tar-reader.ts";

const OUTPUT_SIZE = 256 * 1024;
/** Deflate can expand a thousandfold, so `gunzipStart` takes only this many more bytes of input at a time. */
const PEEK_STEP = 1024;

export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b;
}

/** At least `wanted` bytes from the start of some gzip data, or as many as it gives; none if it is not valid. */
export function gunzipStart(start: Uint8Array, wanted: number): Uint8Array {
  let output: Uint8Array = new Uint8Array(0);
  try {
    for (let taken = 0; taken < start.length && output.length < wanted; taken += PEEK_STEP) {
      output = gunzipSync(start.subarray(0, taken + PEEK_STEP), { finishFlush: constants.Z_SYNC_FLUSH });
    }
  } catch {
    // Then it is some other file.
  }
  return output;
}

/** The stage that decompresses an archive, no faster than it is read. The name is for messages. */
export function gunzip(input: Chunks, name: string): Chunks {
  const inflater = createGunzip({ chunkSize: OUTPUT_SIZE });
  const output = new ReadableChunks(inflater);
  const fed = pipe(input, { write: (chunk) => writeTo(inflater, chunk) }).then(() => void inflater.end());
  fed.catch((error) => output.fail(error));
  return {
    async read() {
      try {
        const chunk = await output.read();
        // The caller may read on in the input only once we have stopped reading it.
        if (!chunk) await fed;
        return chunk;
      } catch (error) {
        if (error instanceof TransferError) throw error;
        throw cannotUnpack(name, codeOf(error) === "Z_BUF_ERROR" ? "it is cut off" : "it is damaged", { cause: error });
      }
    },
    cancel: () => void inflater.destroy(),
  };
}
