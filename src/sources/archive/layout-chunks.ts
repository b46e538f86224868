import { Buffer } from "node:buffer";
import type { Chunks } from "../../lib/chunks.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import type { ByteRange } from "../../transfer/source.ts";
import { contentReader } from "./content-reader.ts";
import { type FileContent, type Layout, type Metadata, segmentsFrom } from "./layout.ts";

const CHUNK_BYTES = 256 * 1024;

/** The bytes of an archive, or a range of them, in chunks that are large however small the entries are. */
export function layoutChunks(layout: Layout, range?: ByteRange): Chunks {
  let position = range?.start ?? 0;
  const end = Math.min(range?.end ?? Infinity, layout.size);
  const segments = segmentsFrom(layout, position);
  const reader = contentReader(() => cancelled);
  const slice = timeSlice();
  let current = segments.next().value;
  let buffer: Buffer | undefined;
  let scratch: Buffer | undefined;
  let filling: Promise<void> | undefined;
  let cancelled = false;

  /** Reads what no stream has read yet of a file that lies before the range. */
  async function completeChecksum(content: Required<FileContent>): Promise<void> {
    scratch ??= Buffer.allocUnsafeSlow(CHUNK_BYTES);
    while (!cancelled && !isChecksummed(content)) {
      const from = content.checksum.covered();
      await reader.read(content, scratch.subarray(0, Math.min(CHUNK_BYTES, content.length - from)), from);
      if (slice.isOver()) await slice.pause();
    }
  }

  async function fill(chunk: Buffer): Promise<void> {
    let filled = 0;
    while (filled < chunk.length && !cancelled) {
      const [segment, offset] = current!;
      const skip = position - offset;
      let count = Math.min(segment.length - skip, chunk.length - filled);
      if ("file" in segment) {
        const read = reader.read(segment, chunk.subarray(filled, filled + count), skip);
        // Most reads are synchronous, and an await for each would slow a tree of small files.
        count = typeof read === "number" ? read : await read;
        if (slice.isOver()) await slice.pause();
      } else {
        if (segment.needs && !isChecksummed(segment.needs)) await completeChecksum(segment.needs);
        copyMetadata(segment, skip, count, chunk, filled);
      }
      filled += count;
      position += count;
      if (skip + count === segment.length) current = segments.next().value;
    }
    // A consumer that knows the length need not ask for the end.
    if (position >= end) await reader.finish();
    else if (slice.isOver()) await slice.pause();
  }

  return {
    async read() {
      if (position >= end) return undefined;
      const length = Math.min(CHUNK_BYTES, end - position);
      // No later chunk is larger than the first.
      buffer ??= Buffer.allocUnsafeSlow(length);
      const chunk = buffer.subarray(0, length);
      filling = fill(chunk);
      try {
        await filling;
      } catch (error) {
        reader.close();
        if (!cancelled) throw error;
      }
      // A cancellation leaves the chunk partly filled.
      return cancelled ? undefined : chunk;
    },
    async cancel() {
      cancelled = true;
      await filling?.catch(() => {});
      reader.close();
    },
  };
}

function isChecksummed(content: Required<FileContent>): boolean {
  return content.checksum.covered() >= content.length;
}

function copyMetadata(segment: Metadata, skip: number, count: number, into: Buffer, at: number): void {
  into.fill(0, at, at + count);
  if (!segment.write) return;
  if (count === segment.length) return segment.write(into, at);
  const whole = Buffer.alloc(segment.length);
  segment.write(whole, 0);
  whole.copy(into, at, skip, skip + count);
}
