/** Finds a file that a process stored just before it died, so that it is not stored twice. */
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { fitName } from "../lib/file-name.ts";
import { syncFolder } from "../system/io/folder-sync.ts";
import { statOf } from "./existing.ts";

/** FAT keeps times in steps of this many milliseconds, and Deno reports some in whole seconds. */
const COARSEST_CLOCK = 2000;

/** What identifies the stored file. */
export interface Wanted {
  bytes: Uint8Array;
  /** It got its name no earlier than this, in epoch milliseconds. */
  since: number;
}

/** Looks under a path and its numbered forms, following no symbolic link. Gives the segments of what it found. */
export async function findStored(
  folder: string,
  [name, ...below]: string[],
  wanted: Wanted,
): Promise<string[] | undefined> {
  for (let number = 0;; number++) {
    const candidate = number === 0 ? name! : fitName(name!, ` (${number})`);
    const path = join(folder, candidate);
    const stats = await statOf(path);
    if (!stats) return undefined;
    if (below.length > 0) {
      const found = stats.isDirectory() && await findStored(path, below, wanted);
      if (found) return [candidate, ...found];
      continue;
    }
    const isRecent = stats.ctimeMs >= wanted.since - COARSEST_CLOCK;
    const isAlike = stats.isFile() && stats.size === wanted.bytes.length && isRecent;
    if (!isAlike || !(await readFile(path)).equals(wanted.bytes)) continue;
    // Its bytes were synced before it was named, but its name may not have been.
    await syncFolder(folder);
    return [candidate];
  }
}
