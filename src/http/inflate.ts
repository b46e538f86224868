/**
 * Undoes gzip and deflate with zlib's own interface, which fills one buffer and says how much input it has used.
 *
 * `DecompressionStream` has no bound on what one chunk expands to, and differs between runtimes: Deno accepts truncated
 * deflate data, Node 20 ignores what follows the end, and only some take a second gzip member.
 */
import {
  Z_BUF_ERROR,
  Z_NO_FLUSH,
  Z_OK,
  Z_STREAM_END,
  zlibInflate,
  zlibInflateInit2,
  zlibInflateReset,
  ZStream,
} from "pako";
import type { Chunks } from "../lib/chunks.ts";
import { pause } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { badEncoding } from "./bad-encoding.ts";

/** zlib's `windowBits`: the largest window, plus 16 to select gzip's header and checksum. */
const WINDOW_BITS = { deflate: 15, gzip: 31 };
const GZIP_FIRST_BYTE = 0x1f;
const OUTPUT_SIZE = 256 * 1024;
/** Bytes of output between pauses. One chunk of input can be seconds of work, and other clients must be served. */
const PAUSE_AFTER = 8 * 1024 * 1024;

/** The stage that decompresses, no faster than it is read. It fails unless the input is complete and verified. */
export function inflate(input: Chunks, format: "gzip" | "deflate", request: Pick<Request, "signal">): Chunks {
  const stream = new ZStream();
  zlibInflateInit2(stream, WINDOW_BITS[format]);
  stream.output = new Uint8Array(OUTPUT_SIZE);
  /** Whether the input so far ends with a checksum that was right. */
  let whole = false;
  /** Whether the buffer was filled, so that there may be more output without more input. */
  let filled = false;
  let sincePause = 0;

  async function refill(): Promise<boolean> {
    const chunk = await input.read();
    if (!chunk && !whole) throw badEncoding(format, "cut off");
    if (!chunk) return false;
    stream.input = chunk;
    stream.next_in = 0;
    stream.avail_in = chunk.length;
    return true;
  }

  /** A gzip file may consist of several members in a row. */
  function startNextMember(): void {
    const isMember = format === "gzip" && stream.input[stream.next_in] === GZIP_FIRST_BYTE;
    if (!isMember) throw badEncoding(format, "followed by other bytes");
    zlibInflateReset(stream);
  }

  /** Inflates until the buffer is full or the input is used up. */
  function fill(): void {
    stream.next_out = 0;
    stream.avail_out = OUTPUT_SIZE;
    do {
      if (whole) startNextMember();
      const status = zlibInflate(stream, Z_NO_FLUSH);
      whole = status === Z_STREAM_END;
      if (!whole && status !== Z_OK && status !== Z_BUF_ERROR) throw badEncoding(format, "damaged");
    } while (stream.avail_in > 0 && stream.avail_out > 0);
    filled = !whole && stream.avail_out === 0;
  }

  async function letOthersRun(): Promise<void> {
    sincePause = 0;
    await pause(0);
    if (request.signal.aborted) throw disconnected();
  }

  return {
    async read() {
      if (sincePause >= PAUSE_AFTER) await letOthersRun();
      do {
        if (stream.avail_in === 0 && !filled && !await refill()) return undefined;
        fill();
      } while (stream.next_out === 0);
      sincePause += stream.next_out;
      return stream.output.subarray(0, stream.next_out);
    },
  };
}
