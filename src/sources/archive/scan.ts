import { accessSync, constants, readdirSync, readlinkSync, realpathSync } from "node:fs";
import { opendir, readdir } from "node:fs/promises";
import process from "node:process";
import { pause } from "../../lib/timers.ts";
import { ActionError } from "../../lib/transfer-error.ts";
import { blindUntil } from "../../system/io/change-time.ts";
import { codeOf, reasonOf } from "../../system/io/system-error.ts";
import { type TimeSlice, timeSlice } from "../../system/io/time-slice.ts";
import { onWindows, unixMode } from "../../system/runtime/windows.ts";
import type { Source } from "../../transfer/source.ts";
import { type ByteString, fromPath, fromText, toPath, toText } from "./byte-string.ts";
import { EntryTable, type ScannedEntry } from "./entry-table.ts";
import { type FileStatus, hasType, statusOf } from "./file-status.ts";
import type { Root } from "./roots.ts";
import { type FileSnapshot, UnsteadyFiles } from "./unsteady-files.ts";

/** An archive as one scan found it. */
export interface ScannedArchive {
  source: Source;
  entries: EntryTable;
}

export interface Scans {
  latest(): ScannedArchive;
  rescan(): Promise<unknown>;
}

export interface Tree {
  entries: EntryTable;
  omissions: Omission[];
}

/** Something that a scan has left out. */
interface Omission {
  /** Its path as the user would spell it, and in the archive. */
  shown: string;
  name: ByteString;
  reason: string;
  /** False for a socket, a FIFO or a device. */
  isLoss: boolean;
}

class SpecialFileError extends Error {}

/** Whether to leave an entry out, given its root as the user named it, and its path below that, with slashes. */
export type Excludes = (root: string, below: string, isFolder: boolean) => boolean;

// These say nothing about the file at hand, so leaving it out would be wrong.
const OUT_OF_RESOURCES = ["EMFILE", "ENFILE", "ENOMEM"];

// Listing or sorting more than this at once would hold up other requests.
const SMALL_FOLDER_BYTES = 32 * 1024;
const MOST_NAMES_SORTED = 10_000;
const NAMES_PER_READ = 512;

const FOLDER_MODE_BITS = 0o7777;
// Owners are not stored, so set-user-ID and set-group-ID would hand a program the rights of whoever unpacks it.
const FILE_MODE_BITS = 0o777;
const OWNER_MAY_READ = 0o400;

/**
 * Lists everything under the roots, folders before their contents. Rejects if a root itself cannot be read. `offeredAt`
 * is the time of the first scan.
 */
export async function scan(roots: Root[], offeredAt: number, excludes?: Excludes): Promise<Tree> {
  const entries = new EntryTable();
  const omissions: Omission[] = [];
  const slice = timeSlice();
  const user = process.geteuid?.();
  const unsteady = new UnsteadyFiles(offeredAt);
  let readableAt = 0;

  function add(
    kind: ScannedEntry["kind"],
    name: ByteString,
    target: ByteString,
    stats: FileStatus,
    snapshot?: FileSnapshot,
  ): void {
    const { mtimeMs, ctimeMs, ino } = stats;
    const keptBits = kind === "folder" ? FOLDER_MODE_BITS : FILE_MODE_BITS;
    const mode = onWindows ? unixMode(stats.mode, name) : stats.mode & keptBits;
    const size = kind === "file" ? snapshot?.content?.length ?? stats.size : 0;
    entries.add({ kind, name, target, mode, size, mtimeMs, ctimeMs, ino, snapshot });
    if (kind === "file") readableAt = Math.max(readableAt, blindUntil(stats));
  }

  function addLeaf(path: ByteString, name: ByteString, stats: FileStatus, inRealFolder = false): void {
    if (hasType(stats, "S_IFLNK")) return add("link", name, linkTarget(path), stats);
    if (!hasType(stats, "S_IFREG")) throw new SpecialFileError(whySpecial(stats));
    // An owner's rights are all in the mode, which saves a call for nearly every file.
    const isOwnAndReadable = stats.uid === user && (stats.mode & OWNER_MAY_READ) !== 0;
    if (!isOwnAndReadable) accessSync(toPath(path), constants.R_OK);
    add("file", name, path, stats, unsteady.snapshotOf(path, stats, inRealFolder));
  }

  function isExcluded(root: Root, name: ByteString, stats: FileStatus): boolean {
    if (!excludes) return false;
    const below = root.name ? name.slice(root.name.length + 1) : name;
    return excludes(root.path, toText(below), hasType(stats, "S_IFDIR"));
  }

  async function addFolder(root: Root, path: ByteString, name: ByteString, shown: string, stats: FileStatus) {
    const children = await listFolder(path, stats.size, slice);
    const before = entries.length;
    const prefix = name ? `${name}/` : "";
    if (name) add("folder", prefix, "", stats);

    for (const child of children) {
      if (slice.isOver()) await slice.pause();
      const childPath = inside(path, child);
      try {
        const found = statusOf(childPath);
        if (isExcluded(root, prefix + child, found)) continue;
        if (hasType(found, "S_IFDIR")) {
          await addFolder(root, childPath, prefix + child, inside(shown, toText(child)), found);
        } else {
          addLeaf(childPath, prefix + child, found, stats.size > 0);
        }
      } catch (error) {
        if (OUT_OF_RESOURCES.includes(codeOf(error))) throw error;
        const reason = whyLeftOut(child, error);
        const isLoss = !(error instanceof SpecialFileError);
        if (reason) omissions.push({ shown: inside(shown, toText(child)), name: prefix + child, reason, isLoss });
      }
    }

    // If a link took the folder's place meanwhile, some of those entries came from wherever it points.
    if (!isSameFolder(path, stats)) {
      entries.truncate(before);
      throw new Error("it was moved while it was being read");
    }
  }

  async function addRoot(root: Root): Promise<void> {
    // realpath takes an empty path for the working directory on some runtimes.
    if (!root.path) throw new Error("the path is empty");
    const path = fromPath(realpathSync.native(root.path, "buffer"));
    const stats = statusOf(path);
    if (hasType(stats, "S_IFDIR")) {
      accessSync(toPath(path), constants.R_OK | constants.X_OK);
      return await addFolder(root, path, root.name, root.path, stats);
    }
    if (!root.name) throw new Error("it is not a folder");
    if (hasType(stats, "S_IFREG")) return addLeaf(path, root.name, stats);
    const leavesNothing = root === roots.at(-1) && entries.length === 0;
    if (leavesNothing) throw new Error(whySpecial(stats));
    omissions.push({ shown: root.path, name: root.name, reason: whySpecial(stats), isLoss: false });
  }

  for (const root of roots) {
    if (slice.isOver()) await slice.pause();
    try {
      await addRoot(root);
    } catch (cause) {
      throw new ActionError(500, "io", { verb: "read", fileName: root.path }, `${reasonOf(cause)}`, { cause });
    }
  }
  if (readableAt > Date.now()) await pause(readableAt - Date.now());
  return { entries, omissions };
}

/**
 * The names in a folder: sorted, or for a huge one in the file system's order, which lasts as long as its contents do.
 * `size` is the folder's own, and 0 where the file system gives none.
 */
async function listFolder(path: ByteString, size: number, slice: TimeSlice): Promise<ByteString[]> {
  const isSmall = size > 0 && size <= SMALL_FOLDER_BYTES;
  const names = isSmall ? readdirSync(toPath(path), "latin1") : await listGradually(path, slice);
  return names.length <= MOST_NAMES_SORTED ? names.sort() : names;
}

async function listGradually(path: ByteString, slice: TimeSlice): Promise<ByteString[]> {
  const names: ByteString[] = [];
  for await (const { name } of await opendir(toPath(path), { bufferSize: NAMES_PER_READ })) {
    // Not every runtime's opendir takes an encoding, so a name that is not UTF-8 needs the other call.
    if (name.includes("\ufffd")) return readdir(toPath(path), "latin1");
    names.push(fromText(name));
    if (slice.isOver()) await slice.pause();
  }
  return names;
}

/** What a link points to, with the separator that archives have. */
function linkTarget(path: ByteString): ByteString {
  const target = fromPath(readlinkSync(toPath(path), "buffer"));
  return onWindows ? target.replaceAll("\\", "/") : target;
}

function inside(folder: string, child: string): string {
  return folder.endsWith("/") ? folder + child : `${folder}/${child}`;
}

function isSameFolder(path: ByteString, before: FileStatus): boolean {
  try {
    const now = statusOf(path);
    return hasType(now, "S_IFDIR") && now.ino === before.ino;
  } catch {
    return false;
  }
}

function whySpecial(stats: FileStatus): string {
  if (hasType(stats, "S_IFSOCK")) return "it is a socket";
  if (hasType(stats, "S_IFIFO")) return "it is a FIFO";
  return "it is a device";
}

/** Nothing for a file that was deleted after its folder was listed. */
function whyLeftOut(name: ByteString, error: unknown): string | undefined {
  if (codeOf(error) !== "ENOENT") return reasonOf(error);
  // Deno lists a name that is not UTF-8 with replacement characters, and has no way to open it.
  return name.includes(fromText("\ufffd")) ? "this runtime cannot open a name that is not UTF-8" : undefined;
}
