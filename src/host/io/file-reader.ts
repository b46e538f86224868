import type { ByteRange } from "../../http/range.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { BUFFER_SIZE } from "./buffers.ts";
import { readAt } from "./descriptors.ts";
import { systemError } from "./system-error.ts";

/** What {@link readRange} needs to know of an open file. */
export interface OpenFile {
  name: string;
  /** Asked at the end; false fails the stream. */
  unchanged?(): Promise<boolean>;
  /** Called once the descriptor is no longer in use. */
  release(): void;
}

/** Reads part of an open file, one chunk ahead, into two buffers in turn. */
export function readRange(fd: number, { start, end }: ByteRange, file: OpenFile): Chunks {
  const changed = () => new TransferError(500, "source_changed", `Cannot send "${file.name}": it changed meanwhile`);
  const buffers: Uint8Array[] = [];
  let position = start;
  let reads = 0;
  let ahead: Promise<Uint8Array | undefined> | undefined;
  let released: Promise<void> | undefined;

  async function readNext(): Promise<Uint8Array | undefined> {
    if (position === end) {
      if (await file.unchanged?.() === false) throw changed();
      return undefined;
    }
    const length = Math.min(BUFFER_SIZE, end - position);
    const slot = reads++ % 2;
    buffers[slot] ??= new Uint8Array(length);
    const chunk = await readAt(fd, buffers[slot].subarray(0, length), position);
    if (chunk.length === 0) throw changed();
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
        throw systemError(`Cannot send "${file.name}"`, error);
      }
    },
    cancel: release,
  };
}
