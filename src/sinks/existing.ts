/** Inspects the file that already has a name in a destination. */
import type { Stats } from "node:fs";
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
