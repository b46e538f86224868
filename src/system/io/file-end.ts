import { constants, fstatSync, readSync, type Stats } from "node:fs";
import { codeOf } from "./system-error.ts";

/** Opens for reading without waiting for a FIFO's writer or a device, and without adopting a terminal. */
export const READ_AT_ONCE: number = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0) | (constants.O_NOCTTY ?? 0);

/** Where a file ended at some moment, and the bytes just before that. */
export interface FileEnd {
  size: number;
  tail: Uint8Array;
}

/** How many of its last bytes a file is recognised by. */
export const TAIL_SIZE = 4096;
/** Bytes that are checksummed on the mere chance of growth. On Node a checksum of all would add a third to a download's cost. */
export const ON_CHANCE_SIZE = 64 * 1024 * 1024;

/** The end of a regular file whose status has just been taken. Nothing where its size is made up, as in /proc and /sys. */
export function endOf(fd: number, { size, mtimeMs }: Pick<Stats, "size" | "mtimeMs">): FileEnd | undefined {
  const length = Math.min(size, TAIL_SIZE);
  const bytes = new Uint8Array(length + 1);
  let count: number;
  try {
    count = readSync(fd, bytes, 0, bytes.length, size - length);
  } catch (error) {
    if (codeOf(error) === "ESPIPE" || codeOf(error) === "EAGAIN") return undefined;
    throw error;
  }
  if (count !== length) {
    const now = fstatSync(fd);
    if (now.size === size && now.mtimeMs === mtimeMs) return undefined;
  }
  return { size, tail: bytes.subarray(0, Math.min(count, length)) };
}
