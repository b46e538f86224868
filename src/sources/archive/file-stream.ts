import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import type { FilesRequest, LeftOut, Want } from "../../http/download-steps.ts";
import { FRAME_HEAD_SIZE, type Report, reportFrame, writeDataHead } from "../../http/file-frames.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { ActionError } from "../../lib/transfer-error.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import { contentReader } from "./content-reader.ts";
import type { ScannedEntry } from "./entry-table.ts";
import type { FileContent } from "./layout.ts";

const CHUNK_BYTES = 256 * 1024;
/** A chunk with less room than this is sent. */
const MIN_ROOM = 4096;
/** Milliseconds of hashing after which the client and its proxies get a sign of life. */
const SILENCE = 5000;
/** Long enough to push what precedes it through encryption, which holds back up to a chunk. */
const PADDING = " ".repeat(64 * 1024);

/** The frames of the files that a request wants. One that has changed or cannot be read is reported, and the rest go on. */
export function fileFrames(request: FilesRequest, at: (entry: number) => ScannedEntry, leftOut: LeftOut[]): Chunks {
  const reader = contentReader(() => cancelled);
  const slice = timeSlice();
  const buffer = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let scratch: Buffer | undefined;
  let filled = 0;
  let lastSent = performance.now();
  let cancelled = false;

  function take(): Uint8Array {
    const chunk = buffer.subarray(0, filled);
    filled = 0;
    lastSent = performance.now();
    return chunk;
  }

  function* report(report: Report): Generator<Uint8Array> {
    const frame = reportFrame(report);
    if (frame.length + MIN_ROOM > CHUNK_BYTES - filled) yield take();
    buffer.set(frame, filled);
    filled += frame.length;
  }

  async function* startsWith(
    content: FileContent,
    length: number,
    sha256: string,
  ): AsyncGenerator<Uint8Array, boolean> {
    const hash = createHash("sha256");
    scratch ??= Buffer.allocUnsafeSlow(CHUNK_BYTES);
    for (let position = 0; position < length && !cancelled;) {
      const count = await reader.read(content, scratch.subarray(0, Math.min(CHUNK_BYTES, length - position)), position);
      hash.update(scratch.subarray(0, count));
      position += count;
      if (slice.isOver()) await slice.pause();
      if (performance.now() - lastSent < SILENCE) continue;
      yield* report({ padding: PADDING });
      yield take();
    }
    if (hash.digest("hex") === sha256) return true;
    await reader.finish();
    return false;
  }

  async function* frames(wants: Want[]): AsyncGenerator<Uint8Array, undefined> {
    yield* report({ nonce: request.nonce });
    for (const want of wants) {
      const [entry, start = 0, sha256] = typeof want === "number" ? [want] : want;
      const file = at(entry);
      if (file.kind !== "file") continue;
      const content = { length: file.size, file };
      try {
        // The status of a file of /proc says nothing of its content.
        const mayResume = start <= file.size && !file.snapshot?.content;
        let position = mayResume && (!sha256 || (yield* startsWith(content, start, sha256))) ? start : 0;
        do {
          if (CHUNK_BYTES - filled < MIN_ROOM) yield take();
          const from = filled + FRAME_HEAD_SIZE;
          const read = reader.read(content, buffer.subarray(from, from + file.size - position), position);
          // Most reads are synchronous, and an await for each would slow a tree of small files.
          const count = typeof read === "number" ? read : await read;
          filled += writeDataHead(buffer.subarray(filled), entry, position, count);
          position += count;
          if (slice.isOver()) await slice.pause();
        } while (position < file.size);
      } catch (error) {
        if (!(error instanceof ActionError)) throw error;
        yield* report({ entry, reason: error.reason, changed: error.code === "source_changed" });
      }
    }
    for (const omission of leftOut) yield* report(omission);
    yield* report({ end: true });
    reader.close();
    yield take();
  }

  const chunks = frames(request.wants);
  return {
    read: async () => (await chunks.next()).value,
    async cancel() {
      cancelled = true;
      await chunks.return(undefined);
      reader.close();
    },
  };
}
