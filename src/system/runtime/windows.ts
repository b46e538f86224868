/** What only Windows needs. The files beside this one that start with its name are for programs and the console. */
import { constants } from "node:fs";
import process from "node:process";

export const onWindows: boolean = process.platform === "win32";

/** The names of the files that Windows starts as programs, by itself or through cmd.exe. */
export const PROGRAM_NAME: RegExp = /\.(com|exe|bat|cmd)$/i;

/**
 * The permission bits that Unix would give a file. Windows has only "read-only", which a runtime reports as 0444 and its
 * absence as 0666, for folders too, where it protects nothing. What can be run is told by its name.
 */
export function unixMode(mode: number, name: string): number {
  const type = mode & constants.S_IFMT;
  if (type === constants.S_IFDIR) return 0o755;
  if (type === constants.S_IFLNK) return 0o777;
  const ownerMayWrite = mode & 0o200;
  return ownerMayWrite | (PROGRAM_NAME.test(name) ? 0o555 : 0o444);
}
