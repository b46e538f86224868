/** What `put` can read only once: stdin, a FIFO or a device. */
import type { Chunks } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { pause } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { Spool } from "../../system/io/spool.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import type { OutgoingStream } from "../put/payload.ts";

/** Ctrl-C also ends the program that writes to us, and its end may be noticed up to so many milliseconds sooner. */
const SIGNAL_WITHIN = 25;

export function outgoingStream(name: string, source: Chunks, signal: AbortSignal): OutgoingStream {
  const chunks: Chunks = {
    async read() {
      const chunk = await source.read().catch((cause) => {
        throw new TransferError(500, "io", `Cannot read "${name}": ${reasonOf(cause)}`, { cause });
      });
      if (!chunk) await pause(SIGNAL_WITHIN);
      signal.throwIfAborted();
      return chunk;
    },
  };

  async function measure() {
    const spool = new Spool();
    await spool.fill(chunks, () => false);
    spool.end();
    const { size } = spool;
    return { name, size, key: randomHex(8), open: (start: number) => spool.chunks({ start, end: size }) };
  }

  return { name, chunks, measure };
}
