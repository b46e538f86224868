import { constants, fstatSync, readSync, type Stats } from "node:fs";
import { codeOf } from "./system-error.ts";

/** Opens for reading without waiting for a FIFO's writer or a device, and without adopting a terminal. */
export const READ_NONBLOCKING: number = constants.O_RDONLY | (constants.O_NONBLOCK ?? 0) | (constants.O_NOCTTY ?? 0);

/** Where a file ended at some moment, and the bytes just before that. */
export interface FileEnd {
  size: number;
  tail: Uint8Array;
}

/** How many of its last bytes a file is recognised by. */
export const TAIL_SIZE = 4096;
/** Bytes checksummed in case a file is growing. On Node, checksumming all would add a third to a download's cost. */
export const MAX_SPECULATIVE_BYTES = 64 * 1024 * 1024;

/** The end of a regular file, given its fresh status. Nothing if the reported size is false, as in /proc and /sys. */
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
