/** What only Windows needs. Programs and the console are in the `windows-*.ts` files. */
import { constants } from "node:fs";
import process from "node:process";

export const onWindows: boolean = process.platform === "win32";

/** The names of the files that Windows starts as programs, by itself or through cmd.exe. */
export const PROGRAM_NAME: RegExp = /\.(com|exe|bat|cmd)$/i;

/**
 * The permission bits that Unix would give a file. Windows has only a read-only flag, which runtimes report as 0444 or
 * 0666, even for folders, where it protects nothing. An executable is recognised by its extension.
 */
export function unixMode(mode: number, name: string): number {
  const type = mode & constants.S_IFMT;
  if (type === constants.S_IFDIR) return 0o755;
  if (type === constants.S_IFLNK) return 0o777;
  const ownerMayWrite = mode & 0o200;
  return ownerMayWrite | (PROGRAM_NAME.test(name) ? 0o555 : 0o444);
}
