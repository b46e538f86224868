import { Buffer } from "node:buffer";
import type { Stats } from "node:fs";
import { crc32 } from "node:zlib";
import { pause } from "../../lib/timers.ts";
import { returnBuffer, takeBuffer } from "./buffers.ts";
import { fstat, readAt } from "./descriptors.ts";
import { type FileEnd, TAIL_SIZE } from "./file-end.ts";

/** Milliseconds between checks on an append that may be in progress. Its writer may have been preempted. */
const APPEND_PAUSES = [1, 10, 100];

/** An append updates the mtime before the size, so at first it looks like an edit. Gives the status after that. */
export async function afterAppend(fd: number, now: Stats, before: Pick<Stats, "size" | "mtimeMs">): Promise<Stats> {
  for (const ms of APPEND_PAUSES) {
    if (now.size !== before.size || now.mtimeMs === before.mtimeMs) break;
    await pause(ms);
    now = await fstat(fd);
  }
  return now;
}

/**
 * Tells a file that was appended to while it was read from one that was rewritten, which its status cannot: both are
 * longer and newer. Only in the first are the old end, and all that was read, still there.
 */
export class GrowthCheck {
  /** The file offset up to which bytes have been added. */
  position: number;
  readonly #fd: number;
  readonly #end: FileEnd;
  readonly #start: number;
  #checksum = 0;

  constructor(fd: number, end: FileEnd, start: number) {
    this.#fd = fd;
    this.#end = end;
    this.#start = start;
    this.position = start;
  }

  /** Adds the bytes that were read next to the checksum. */
  add(bytes: Uint8Array): void {
    this.#checksum = crc32(bytes, this.#checksum);
    this.position += bytes.length;
  }

  /** Rereads a file that has become longer, and says whether it was only appended to. False once `givenUp` is true. */
  async onlyGrew(givenUp: () => boolean): Promise<boolean> {
    const buffer = takeBuffer();
    try {
      return await this.#hasWhatWasRead(buffer, givenUp) && await this.#hasItsOldEnd(buffer);
    } finally {
      returnBuffer(buffer);
    }
  }

  async #hasWhatWasRead(buffer: Uint8Array, givenUp: () => boolean): Promise<boolean> {
    let checksum = 0;
    let at = this.#start;
    while (at < this.position) {
      const bytes = await readAt(this.#fd, buffer.subarray(0, Math.min(buffer.length, this.position - at)), at);
      if (bytes.length === 0 || givenUp()) return false;
      checksum = crc32(bytes, checksum);
      at += bytes.length;
    }
    return checksum === this.#checksum;
  }

  async #hasItsOldEnd(buffer: Uint8Array): Promise<boolean> {
    const { size, tail } = this.#end;
    const length = Math.min(size, TAIL_SIZE);
    const now = await readAt(this.#fd, buffer.subarray(0, length), size - length);
    return now.length === length && Buffer.compare(now, tail) === 0;
  }
}
