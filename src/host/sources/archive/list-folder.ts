import { readdirSync } from "node:fs";
import { opendir, readdir } from "node:fs/promises";
import { type ByteString, fromText, toPath } from "./byte-string.ts";
import type { TimeSlice } from "../../io/time-slice.ts";

// Listing or sorting more than this at once would hold up other requests.
const SMALL_FOLDER_BYTES = 32 * 1024;
const MOST_NAMES_SORTED = 10_000;

/**
 * The names in a folder: sorted, or for a huge one in the file system's order, which lasts as long as its contents do.
 * `size` is the folder's own, and 0 where the file system gives none.
 */
export async function listFolder(path: ByteString, size: number, slice: TimeSlice): Promise<ByteString[]> {
  const isSmall = size > 0 && size <= SMALL_FOLDER_BYTES;
  const names = isSmall ? readdirSync(toPath(path), "latin1") : await listGradually(path, slice);
  return names.length <= MOST_NAMES_SORTED ? names.sort() : names;
}

async function listGradually(path: ByteString, slice: TimeSlice): Promise<ByteString[]> {
  const names: ByteString[] = [];
  for await (const { name } of await opendir(toPath(path), { bufferSize: 512 })) {
    // Not every runtime's opendir takes an encoding, so a name that is not UTF-8 needs the other call.
    if (name.includes("\ufffd")) return readdir(toPath(path), "latin1");
    names.push(fromText(name));
    if (slice.isOver()) await slice.pause();
  }
  return names;
}
