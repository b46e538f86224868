import { constants, lstatSync } from "node:fs";
import process from "node:process";
import { Deno } from "../../runtime/deno.ts";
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

const deno = process.platform === "win32" ? undefined : Deno;

/** The status of a path, not following a link. Deno's own call takes half the time of its `node:fs` wrapper. */
export function statusOf(path: ByteString): FileStatus {
  if (deno && isAscii(path)) {
    try {
      const { mode, size, uid, ino, mtime, ctime } = deno.lstatSync(path);
      if (mtime && ctime) return { mode, size, uid, ino, mtimeMs: mtime.getTime(), ctimeMs: ctime.getTime() };
    } catch {
      // The call below fails with the error code that every runtime shares.
    }
  }
  return lstatSync(toPath(path));
}

/** Whether a status is that of a given type, such as `S_IFDIR`. */
export function hasType(status: FileStatus, type: "S_IFREG" | "S_IFDIR" | "S_IFLNK" | "S_IFSOCK" | "S_IFIFO"): boolean {
  return (status.mode & constants.S_IFMT) === constants[type];
}
