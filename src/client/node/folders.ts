/** Operations on folders that a download has made, which may be read-only. */
import { chmodSync, lstatSync, rmSync, type Stats } from "node:fs";
import { join } from "node:path";
import { namesIn } from "../../sinks/temporary.ts";

/** Lets a folder's owner change it, if that is us. */
export function unlock(path: string, { mode }: Pick<Stats, "mode">): void {
  if ((mode & 0o700) !== 0o700) setMode(path, mode & 0o7777 | 0o700);
}

export function setMode(path: string, mode: number): void {
  try {
    chmodSync(path, mode);
  } catch {
    // FAT and some shares have no modes, and only its owner may change a folder that was there before.
  }
}

/** Removes a folder or file where that is possible. Failing to tidy up must not hide how a download ended. */
export function removeFolder(path: string): void {
  for (const isSecondTry of [false, true]) {
    try {
      if (isSecondTry) walk(path, (path, stats) => stats.isDirectory() && unlock(path, stats));
      return rmSync(path, { recursive: true, force: true });
    } catch {
      // Read-only, or out of our reach.
    }
  }
}

/** The bytes in a folder's files. */
export function sizeOfFolder(path: string): number {
  let bytes = 0;
  walk(path, (_, stats) => bytes += stats.isFile() ? stats.size : 0);
  return bytes;
}

function walk(path: string, visit: (path: string, stats: Stats) => unknown): void {
  const stats = statusAt(path);
  if (stats) visit(path, stats);
  if (stats?.isDirectory()) { for (const name of namesIn(path)) walk(join(path, name), visit); }
}

/** Nothing where a path is free, or cannot be looked at. */
export function statusAt(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch {
    return undefined;
  }
}
