import { Buffer } from "node:buffer";
import type { ByteRange } from "../../../transfer/source.ts";
import { pullStream } from "../../../lib/lending.ts";
import { contentReader } from "./content-reader.ts";
import { type Content, type Layout, type Metadata, piecesFrom } from "./layout.ts";
import { timeSlice } from "../../io/time-slice.ts";

const CHUNK_BYTES = 256 * 1024;

/** The bytes of an archive, or a range of them, in chunks that are large however small the entries are. */
export function layoutStream(layout: Layout, range?: ByteRange): ReadableStream<Uint8Array> {
  let position = range?.start ?? 0;
  const end = Math.min(range?.end ?? Infinity, layout.size);
  const pieces = piecesFrom(layout, position);
  const reader = contentReader();
  const slice = timeSlice();
  let current = pieces.next().value;
  let reusable: Buffer | undefined;
  let scratch: Buffer | undefined;
  let filling: Promise<unknown> | undefined;
  let cancelled = false;

  /** Reads what no stream has read yet of a file that lies before the range. */
  async function completeChecksum(content: Required<Content>): Promise<void> {
    scratch ??= Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let from; !cancelled && (from = content.checksum.covered()) < content.length;) {
      await reader.read(content, scratch.subarray(0, Math.min(CHUNK_BYTES, content.length - from)), from);
      if (slice.isOver()) await slice.pause();
    }
  }

  async function fill(chunk: Buffer): Promise<Uint8Array> {
    for (let filled = 0; filled < chunk.length && !cancelled;) {
      const [piece, offset] = current!;
      const skip = position - offset;
      let count = Math.min(piece.length - skip, chunk.length - filled);
      if ("file" in piece) {
        const read = reader.read(piece, chunk.subarray(filled, filled + count), skip);
        count = typeof read === "number" ? read : await read;
        if (slice.isOver()) await slice.pause();
      } else {
        if (piece.needs && piece.needs.checksum.covered() < piece.needs.length) await completeChecksum(piece.needs);
        copyMetadata(piece, skip, count, chunk, filled);
      }
      filled += count;
      position += count;
      if (skip + count === piece.length) current = pieces.next().value;
    }
    // A consumer that knows the length need not ask for the end.
    if (position >= end) reader.close();
    else if (slice.isOver()) await slice.pause();
    return chunk;
  }

  return pullStream({
    next(lent) {
      if (position >= end) return Promise.resolve(undefined);
      const length = Math.min(CHUNK_BYTES, end - position);
      const chunk = lent ? (reusable ??= Buffer.allocUnsafeSlow(length)) : Buffer.allocUnsafeSlow(length);
      return (filling = fill(chunk.subarray(0, length)).catch((error) => {
        reader.close();
        throw error;
      }));
    },
    async cancel() {
      cancelled = true;
      await filling?.catch(() => {});
      reader.close();
    },
  });
}

function copyMetadata(piece: Metadata, skip: number, count: number, into: Buffer, at: number): void {
  into.fill(0, at, at + count);
  if (!piece.write) return;
  if (count === piece.length) return piece.write(into, at);
  const whole = Buffer.alloc(piece.length);
  piece.write(whole, 0);
  whole.copy(into, at, skip, skip + count);
}
