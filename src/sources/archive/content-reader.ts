import { closeSync, constants, fstatSync, openSync, readSync, type Stats } from "node:fs";
import { ActionError, sending, type TransferError } from "../../lib/transfer-error.ts";
import { readAt } from "../../system/io/descriptors.ts";
import { afterAppend, GrowthCheck } from "../../system/io/growth-check.ts";
import { codeOf, systemError } from "../../system/io/system-error.ts";
import { toPath, toText } from "./byte-string.ts";
import type { ScannedEntry } from "./entry-table.ts";
import type { FileContent } from "./layout.ts";

/**
 * Reads the files of one stream, one after another, and fails on any that has changed since the scan. A file whose
 * snapshot has an `end` may have been appended to.
 */
export interface ContentReader {
  /** Reads some bytes from `position`, and returns how many: at least one, unless `into` is empty. */
  read(content: FileContent, into: Uint8Array, position: number): number | Promise<number>;
  /** Checks a file that was left part-way, and closes it. */
  finish(): Promise<void>;
  /** Closes the file that is open. Not to be called during a read. */
  close(): void;
}

// Neither a link nor a FIFO that has taken a file's place may be followed or waited for.
const OPEN_FLAGS = constants.O_RDONLY | (constants.O_NOFOLLOW ?? 0) | (constants.O_NONBLOCK ?? 0);
const REPLACED = ["ENOENT", "ENOTDIR", "ELOOP", "EMLINK", "ENXIO"];

// From the page cache, a read is faster than a trip to the thread pool. After a slow one, a run of reads goes there.
const SLOW_READ_MS = 10;
const POOLED_READS = 64;

/** Makes a reader that holds at most one descriptor. */
export function contentReader(givenUp: () => boolean): ContentReader {
  let open: { file: ScannedEntry; fd: number; growth?: GrowthCheck } | undefined;
  let pooledReads = 0;

  function close(): void {
    if (open) closeSync(open.fd);
    open = undefined;
  }

  function descriptorOf(file: ScannedEntry): number {
    if (open?.file === file) return open.fd;
    close();
    open = { file, fd: openSync(toPath(file.target), OPEN_FLAGS) };
    // O_NOFOLLOW covers the last name only. A link in a parent's place leads to another inode, which this catches.
    const now = fstatSync(open.fd);
    // The rest of the check on a file that may grow can involve waiting, so it is done with the first read.
    if (file.snapshot?.end) assertSameFile(file, now);
    else assertUnchanged(file, now);
    return open.fd;
  }

  /** After the last read from a file that may grow, checks that it has at most been appended to. */
  async function checkGrowth(): Promise<void> {
    if (!open?.growth) return;
    const { file, fd, growth } = open;
    open.growth = undefined;
    try {
      const isLonger = await sizeOfGrowing(file, fd) > file.size;
      if (isLonger && !await growth.onlyGrew(givenUp)) throw changed(file);
    } catch (error) {
      throw failure(file, error);
    }
  }

  /** Checks each read, so that no byte of a changed file is sent, or enters a checksum that outlives the stream. */
  function accept(content: FileContent, fd: number, bytes: Uint8Array, position: number): number | Promise<number> {
    const { file } = content;
    if (bytes.length === 0) throw changed(file);
    const end = file.snapshot?.end;
    if (!end) {
      assertUnchanged(file, fstatSync(fd));
      addToChecksum(content, bytes, position);
      return bytes.length;
    }
    const growth = open!.growth ??= new GrowthCheck(fd, end, position);
    return sizeOfGrowing(file, fd).then(async () => {
      addToChecksum(content, bytes, position);
      growth.add(bytes);
      if (growth.position === content.length) await checkGrowth();
      return bytes.length;
    });
  }

  return {
    close,
    finish: () => checkGrowth().finally(close),
    read(content, into, position) {
      const held = content.file.snapshot?.content;
      if (held) {
        into.set(held.subarray(position, position + into.length));
        addToChecksum(content, into, position);
        return into.length;
      }
      try {
        const fd = descriptorOf(content.file);
        if (into.length === 0) return content.file.snapshot?.end ? sizeOfGrowing(content.file, fd).then(() => 0) : 0;
        if (pooledReads > 0) {
          pooledReads--;
          return readAt(fd, into, position)
            .then((bytes) => accept(content, fd, bytes, position))
            .catch((error) => Promise.reject(failure(content.file, error)));
        }
        const started = performance.now();
        const count = readSync(fd, into, 0, into.length, position);
        if (performance.now() - started > SLOW_READ_MS) pooledReads = POOLED_READS;
        return accept(content, fd, into.subarray(0, count), position);
      } catch (error) {
        throw failure(content.file, error);
      }
    },
  };
}

function addToChecksum({ checksum }: FileContent, bytes: Uint8Array, position: number): void {
  if (!checksum) return;
  const known = checksum.covered() - position;
  if (known >= 0 && known < bytes.length) checksum.add(bytes.subarray(known));
}

/** The size that a file which may grow has now. Whether it has only grown is checked after its last read. */
async function sizeOfGrowing(file: ScannedEntry, fd: number): Promise<number> {
  try {
    const now = await afterAppend(fd, fstatSync(fd), file);
    if (now.size > file.size) assertSameFile(file, now);
    else assertUnchanged(file, now);
    return now.size;
  } catch (error) {
    throw failure(file, error);
  }
}

function assertSameFile(file: ScannedEntry, now: Stats): void {
  if (!now.isFile() || now.ino !== file.ino) throw changed(file);
}

function assertUnchanged(file: ScannedEntry, now: Stats): void {
  assertSameFile(file, now);
  if (now.size !== file.size || now.mtimeMs !== file.mtimeMs || now.ctimeMs !== file.ctimeMs) throw changed(file);
}

function changed(file: ScannedEntry, cause?: unknown): TransferError {
  return new ActionError(500, "source_changed", sending(toText(file.name)), "it changed meanwhile", { cause });
}

function failure(file: ScannedEntry, error: unknown): TransferError {
  return REPLACED.includes(codeOf(error)) ? changed(file, error) : systemError(sending(toText(file.name)), error);
}
