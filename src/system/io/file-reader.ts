import type { ByteRange } from "../../http/range.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { ActionError, sending } from "../../lib/transfer-error.ts";
import { BUFFER_SIZE } from "./buffers.ts";
import { readAt } from "./descriptors.ts";
import { MAX_SPECULATIVE_BYTES } from "./file-end.ts";
import type { GrowthCheck } from "./growth-check.ts";
import { systemError } from "./system-error.ts";

/** What {@link readRange} needs to know of an open file. */
export interface OpenFile {
  name: string;
  /** How the file differs from the version being sent. Called after the last read, where a change fails the stream. */
  change?(): Promise<"none" | "longer" | "other">;
  /** If given, a file that has only been appended to does not fail the stream. */
  growth?: GrowthCheck;
  /** Whether a writer is known to be at work, so that `growth` is worth its cost at any size. */
  beingWritten?: boolean;
  /** Called once the descriptor is no longer in use. */
  release(): void;
}

/** If {@link MAX_SPECULATIVE_BYTES} take longer than this many ms to send, the checksum is not the bottleneck. */
const SLOW_DOWNLOAD = 1000;

/** Reads part of an open file, one chunk ahead, alternating between two buffers. */
export function readRange(fd: number, { start, end }: ByteRange, file: OpenFile): Chunks {
  const changed = () => new ActionError(500, "source_changed", sending(file.name), "it changed meanwhile");
  const buffers: Uint8Array[] = [];
  let position = start;
  let reads = 0;
  let ahead: Promise<Uint8Array | undefined> | undefined;
  let released: Promise<void> | undefined;
  const began = performance.now();
  let { growth } = file;
  let reviewAt = file.beingWritten ? Infinity : start + MAX_SPECULATIVE_BYTES;

  /** Stops checksumming a large file that goes out fast and shows no sign of a writer. */
  async function reviewGrowth(): Promise<void> {
    reviewAt = Infinity;
    const fast = performance.now() - began < SLOW_DOWNLOAD;
    if (fast && await file.change?.() === "none") growth = undefined;
  }

  async function isIntact(): Promise<boolean> {
    const change = await file.change?.() ?? "none";
    if (change === "longer" && growth) return await growth.onlyGrew(() => released !== undefined);
    return change === "none";
  }

  async function readNext(): Promise<Uint8Array | undefined> {
    if (position === end) {
      if (!await isIntact()) throw changed();
      return undefined;
    }
    if (growth && position >= reviewAt) await reviewGrowth();
    const length = Math.min(BUFFER_SIZE, end - position);
    const slot = reads++ % 2;
    buffers[slot] ??= new Uint8Array(length);
    const chunk = await readAt(fd, buffers[slot].subarray(0, length), position);
    if (chunk.length === 0) throw changed();
    growth?.add(chunk);
    position += chunk.length;
    return chunk;
  }

  function release(): Promise<void> {
    released ??= Promise.allSettled([ahead]).then(file.release);
    return released;
  }

  return {
    async read() {
      if (released) return undefined;
      try {
        ahead ??= readNext();
        const chunk = await ahead;
        if (!chunk || released) {
          await release();
          return undefined;
        }
        ahead = readNext();
        ahead.catch(() => {});
        return chunk;
      } catch (error) {
        await release();
        throw systemError(sending(file.name), error);
      }
    },
    cancel: release,
  };
}
