/**
 * The permissions of stored files. A file that may replace another is written with owner-only access, since a later
 * chmod does not affect those who have it open. It gets its final permissions just before its name.
 */
import { closeSync, constants, fchmodSync, fchownSync, fstatSync, type Stats } from "node:fs";
import { BoundedMap } from "../lib/bounded-map.ts";
import { open } from "../system/io/descriptors.ts";
import { onWindows } from "../system/runtime/windows.ts";
import { removeQuietly, temporaryPath } from "./temporary.ts";

const { O_RDONLY, O_NOFOLLOW = 0 } = constants;
/** As an owner or a group: leave it as it is. */
const UNCHANGED = -1;

/** The mode that a new executable file gets, by folder. */
const usualModes = new BoundedMap<string, number>(100);

/**
 * Gives a file its final permissions, and then calls `move`. They are those of `old`, which it replaces, or else those
 * of any new file in `folder`. With the sender's `mode`, they are that less the umask, and no wider than those of `old`.
 * If the move fails, the file is made private again.
 */
export async function withAccess(
  path: string,
  { old, mode, folder }: { old?: Stats; mode?: number; folder: string },
  move: () => Promise<void>,
): Promise<void> {
  // On Windows the mode is only a read-only flag, and access is inherited from the folder.
  if (onWindows) return await move();
  const fd = await open(path, O_RDONLY | O_NOFOLLOW);
  try {
    const own = fstatSync(fd);
    const asNew = old?.isFile() && mode === undefined ? undefined : await usualMode(folder) & (mode ?? 0o666);
    if (old?.isFile()) copyAccess(fd, own, old, asNew);
    else setMode(fd, asNew!);
    await move().catch((error) => {
      if (old?.isFile()) setOwner(fd, own.uid, UNCHANGED);
      setMode(fd, own.mode & 0o700);
      throw error;
    });
  } finally {
    closeSync(fd);
  }
}

/** Sets the group before the mode that gives it access, and the owner last, since only an owner may set the others. */
function copyAccess(fd: number, own: Stats, old: Stats, asNew: number | undefined): void {
  // A program may be run by whoever may read it.
  const mode = asNew === undefined ? old.mode & 0o777 : asNew & (old.mode | (old.mode & 0o444) >> 2 | 0o700);
  if (own.gid !== old.gid) setOwner(fd, UNCHANGED, old.gid);
  const sameGroup = fstatSync(fd).gid === old.gid;
  setMode(fd, sameGroup ? mode : forAnotherGroup(mode));
  if (own.uid !== old.uid) setOwner(fd, old.uid, UNCHANGED);
}

/** If the group differs, anyone may have moved between "group" and "others", so each gets only what both had. */
function forAnotherGroup(mode: number): number {
  const common = (mode >> 3) & mode & 0o7;
  return (mode & 0o700) | (common << 3) | common;
}

/** Found by creating an empty file. The umask will not do: a folder's default ACL overrides it, and Deno hides it. */
async function usualMode(folder: string): Promise<number> {
  const known = usualModes.get(folder);
  if (known !== undefined) return known;
  const path = temporaryPath(folder);
  const fd = await open(path, "wx", 0o777);
  try {
    const mode = fstatSync(fd).mode & 0o777;
    usualModes.set(folder, mode);
    return mode;
  } finally {
    removeQuietly(path);
    closeSync(fd);
  }
}

function setMode(fd: number, mode: number): void {
  try {
    fchmodSync(fd, mode);
  } catch {
    // FAT and some shares have no modes. Anywhere else the file stays private.
  }
}

function setOwner(fd: number, uid: number, gid: number): void {
  try {
    fchownSync(fd, uid, gid);
  } catch {
    // Only root may give a file away, or to a group that it is not in.
  }
}
