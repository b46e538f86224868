import { accessSync, constants, lstatSync, readdirSync, rmSync, type Stats, statSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { randomHex } from "../lib/hex.ts";
import { hasEnded, ownerTag } from "./owner.ts";

/** Longer than any upload is held open without a write. */
const ABANDONED_AFTER = 25 * 60 * 60 * 1000;
const PATTERN = /^\.pipedrop-([0-9a-z]+)-(\d+)-[0-9a-z]+\.part$/;

/** Tells this run from an earlier one that had the same process id. */
let run: string | undefined;
let serial = 0;

/** A fresh path in a folder. Its name says which process owns it, and no upload can be given a name like it. */
export function temporaryPath(folder: string): string {
  run ??= randomHex(4);
  const unique = run + (serial++).toString(36);
  return join(folder, `.pipedrop-${ownerTag()}-${process.pid}-${unique}.part`);
}

/** Checks that a folder can take files, and removes the temporary ones that dead processes left in it. */
export function prepareFolder(folder: string): void {
  if (!statSync(folder).isDirectory()) throw new Error("it is not a folder");
  accessSync(folder, constants.W_OK | constants.X_OK);
  for (const name of namesIn(folder)) {
    const [, tag, pid] = name.match(PATTERN) ?? [];
    if (!pid) continue;
    const path = join(folder, name);
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (!stats) continue;
    const used = lastUsed(stats);
    if (Date.now() - used > ABANDONED_AFTER || hasEnded(tag!, Number(pid), used)) removeQuietly(path);
  }
}

/** A folder's entries; none where it is missing or may not be listed. */
export function namesIn(folder: string): string[] {
  try {
    return readdirSync(folder);
  } catch {
    return [];
  }
}

/** Removes a file where that is possible. Failing to tidy up must not hide the error that led to it. */
export function removeQuietly(path: string): void {
  try {
    rmSync(path);
  } catch {
    // Gone already, or out of our reach.
  }
}

/** An unpacked file's mtime is set back just before it is named. That updates atime and ctime; a read, only atime. */
function lastUsed({ mtimeMs, atimeMs, ctimeMs }: Stats): number {
  return Math.max(mtimeMs, Math.min(atimeMs, ctimeMs));
}
