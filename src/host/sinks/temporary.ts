import { accessSync, constants, lstatSync, readdirSync, rmSync, statSync } from "node:fs";
import { hostname } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { randomHex } from "../../lib/hex.ts";
import { codeOf } from "../io/system-error.ts";

/** Longer than any upload is held open without a write. */
const ABANDONED_AFTER = 25 * 60 * 60 * 1000;
const PATTERN = /^\.pipedrop-([0-9a-z]+)-(\d+)-[0-9a-z]+\.part$/;

let machine: string | undefined;
/** Tells this run from an earlier one that had the same process id. */
let run: string | undefined;
let serial = 0;

/** Tells this machine's process ids from those of another that shares the folder. */
function machineTag(): string {
  if (machine) return machine;
  let hash = 7;
  for (const character of hostname()) hash = Math.imul(hash, 31) + character.charCodeAt(0);
  machine = (hash >>> 0).toString(36);
  return machine;
}

/** A fresh path in a folder. Its name says which process owns it, and no upload can be given a name like it. */
export function temporaryPath(folder: string): string {
  run ??= randomHex(4);
  const unique = run + (serial++).toString(36);
  return join(folder, `.pipedrop-${machineTag()}-${process.pid}-${unique}.part`);
}

/** Checks that a folder can take files, and removes the temporary ones that dead processes left in it. */
export function prepareFolder(folder: string): void {
  if (!statSync(folder).isDirectory()) throw new Error("it is not a folder");
  accessSync(folder, constants.W_OK | constants.X_OK);
  for (const name of namesIn(folder)) {
    const [, tag, pid] = name.match(PATTERN) ?? [];
    if (!pid) continue;
    const path = join(folder, name);
    const age = Date.now() - (lstatSync(path, { throwIfNoEntry: false })?.mtimeMs ?? Date.now());
    const orphaned = tag === machineTag() && isDead(Number(pid));
    if (orphaned || age > ABANDONED_AFTER) removeQuietly(path);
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

function isDead(pid: number): boolean {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return codeOf(error) === "ESRCH";
  }
}
