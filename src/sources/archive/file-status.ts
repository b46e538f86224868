import { constants, lstatSync } from "node:fs";
import { fastLstat } from "../../system/runtime/deno.ts";
import { type ByteString, isAscii, toPath } from "./byte-string.ts";

/** The members of `fs.Stats` that a scan uses. */
export interface FileStatus {
  mode: number;
  size: number;
  uid: number;
  ino: number;
  mtimeMs: number;
  ctimeMs: number;
}

/** The status of a path, not following a link. */
export function statusOf(path: ByteString): FileStatus {
  const fast = isAscii(path) ? fastLstat(path) : undefined;
  return fast ?? lstatSync(toPath(path));
}

export function hasType(status: FileStatus, type: "S_IFREG" | "S_IFDIR" | "S_IFLNK" | "S_IFSOCK" | "S_IFIFO"): boolean {
  return (status.mode & constants.S_IFMT) === constants[type];
}
