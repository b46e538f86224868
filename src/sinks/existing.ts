/** Inspects the file that already has a name in a destination. */
import { lstatSync, type Stats } from "node:fs";
import { lstat } from "node:fs/promises";
import { join } from "node:path";
import type { Validators } from "../http/preconditions.ts";
import { codeOf } from "../system/io/system-error.ts";
import { entityTagOf } from "../transfer/source.ts";

/** EINVAL is for a name that the file system cannot hold. */
const ABSENT = ["ENOENT", "ENOTDIR", "EINVAL"];

/** Nothing only if the name is free. Other errors throw, since taking one for "free" could get a file replaced. */
export async function statOf(path: string): Promise<Stats | undefined> {
  try {
    return await lstat(path);
  } catch (error) {
    if (ABSENT.includes(codeOf(error))) return undefined;
    throw error;
  }
}

export function statOfSync(path: string): Stats | undefined {
  try {
    return lstatSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (ABSENT.includes(codeOf(error))) return undefined;
    throw error;
  }
}

/** Whether `--if-exists update` takes a file for the sender's. Where either time is in whole seconds, both are read so. */
export function isUpToDate(
  { size, mtimeMs }: Pick<Stats, "size" | "mtimeMs">,
  sent: { size?: number; modified?: number },
): boolean {
  if (size !== sent.size || sent.modified === undefined) return false;
  const times = [Math.round(mtimeMs), sent.modified] as const;
  const inSeconds = times.some((time) => time % 1000 === 0);
  return Math.abs(times[0] - times[1]) <= 1 ||
    (inSeconds && Math.floor(times[0] / 1000) === Math.floor(times[1] / 1000));
}

/** The tag and time with which `send` would offer a file. A client learns nothing of what is behind a symbolic link. */
export async function validatorsOf(root: string, segments: string[]): Promise<Validators | undefined> {
  let path = root;
  let stats: Stats | undefined;
  for (const segment of segments) {
    if (stats && !stats.isDirectory()) return undefined;
    path = join(path, segment);
    stats = await statOf(path);
    if (!stats) return undefined;
  }
  const modified = stats!.mtime;
  if (!stats!.isFile()) return { modified };
  const { fileSource } = await import("../sources/file-source.ts");
  // A file that cannot be read cannot have been sent, so it has no tag.
  const source = await fileSource(path).catch(() => undefined);
  return { modified, etag: source && entityTagOf(source) };
}
