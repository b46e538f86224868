/** Files of which a scan must record more than their status: those that may grow, and those of /proc and /sys. */
import { Buffer } from "node:buffer";
import { closeSync, constants, fstatSync, openSync, readSync } from "node:fs";
import { formatLimit } from "../../lib/format.ts";
import { endOf, type FileEnd, MAX_SPECULATIVE_BYTES, READ_NONBLOCKING } from "../../system/io/file-end.ts";
import { codeOf } from "../../system/io/system-error.ts";
import { type ByteString, toPath } from "./byte-string.ts";
import type { FileStatus } from "./file-status.ts";

/** Bytes of a file as they were when it was scanned. */
export interface FileSnapshot {
  /** The end of a file that may be appended to. */
  end?: FileEnd;
  /** All of a file whose reported size is false, since an archive's header needs the true size. */
  content?: Uint8Array;
}

/** Files of /proc claim to be empty, and those of /sys to fill a page of memory. */
const FALSE_SIZES = [0, 4096, 16_384, 65_536];
const MAX_CONTENT_SIZE = 1024 * 1024;
const MAX_CONTENT_TOTAL = 16 * 1024 * 1024;
/** A file that was written within this many milliseconds may be a log, with more lines to come. */
const RECENT = 60 * 60 * 1000;
/** How many ends one scan keeps: of files that were written while on offer, and of those written shortly before. */
const MAX_BEING_WRITTEN = 1000;
const MAX_SPECULATIVE = 256;

/** Takes the file snapshots of one scan. */
export class UnsteadyFiles {
  readonly #offeredAt: number;
  readonly #scannedAt = Date.now();
  #beingWritten = 0;
  #speculative = 0;
  #speculativeBytes = 0;
  #contentTotal = 0;
  #buffer?: Buffer;

  /** `offeredAt` is the time of the first scan. */
  constructor(offeredAt: number) {
    this.#offeredAt = offeredAt;
  }

  /**
   * Nothing for most files, which are not even opened. `inRealFolder` says that the file's folder has a size, which
   * those of /proc and /sys do not. Throws for a file that cannot go into an archive.
   */
  snapshotOf(path: ByteString, status: FileStatus, inRealFolder: boolean): FileSnapshot | undefined {
    const mayGrow = this.#mayGrow(status);
    const sizeMayBeFalse = !inRealFolder && FALSE_SIZES.includes(status.size);
    if (!mayGrow && !sizeMayBeFalse) return undefined;
    const fd = openSync(toPath(path), READ_NONBLOCKING | (constants.O_NOFOLLOW ?? 0));
    try {
      const opened = fstatSync(fd);
      // A file that has been replaced is not read here. The download fails when it reaches that entry.
      if (!opened.isFile() || opened.ino !== status.ino) return undefined;
      const end = endOf(fd, status);
      if (!end) return { content: this.#readAll(fd) };
      return mayGrow ? { end } : undefined;
    } finally {
      closeSync(fd);
    }
  }

  #mayGrow({ mtimeMs, size }: FileStatus): boolean {
    // A time in the future comes from another machine's clock, and says nothing of a writer.
    if (mtimeMs >= this.#offeredAt && mtimeMs <= Date.now() + 1 && this.#beingWritten < MAX_BEING_WRITTEN) {
      this.#beingWritten++;
      return true;
    }
    if (this.#scannedAt - mtimeMs >= RECENT) return false;
    if (this.#speculative === MAX_SPECULATIVE || this.#speculativeBytes + size > MAX_SPECULATIVE_BYTES) return false;
    this.#speculative++;
    this.#speculativeBytes += size;
    return true;
  }

  #readAll(fd: number): Uint8Array {
    this.#buffer ??= Buffer.allocUnsafeSlow(MAX_CONTENT_SIZE + 1);
    let length = 0;
    for (;;) {
      const count = readMore(fd, this.#buffer.subarray(length));
      if (count === 0) break;
      length += count;
      if (length > MAX_CONTENT_SIZE) {
        throw new Error(`it has no true size, and is over ${formatLimit(MAX_CONTENT_SIZE)}`);
      }
    }
    if (this.#contentTotal + length > MAX_CONTENT_TOTAL) {
      throw new Error(`it has no true size, and such files are over ${formatLimit(MAX_CONTENT_TOTAL)} in all`);
    }
    this.#contentTotal += length;
    return new Uint8Array(this.#buffer.subarray(0, length));
  }
}

function readMore(fd: number, into: Uint8Array): number {
  try {
    return readSync(fd, into, 0, into.length, null);
  } catch (cause) {
    throw codeOf(cause) === "EAGAIN" ? new Error("it has no end", { cause }) : cause;
  }
}
