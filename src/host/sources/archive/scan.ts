import { accessSync, constants, readlinkSync, realpathSync } from "node:fs";
import process from "node:process";
import { TransferError } from "../../../lib/transfer-error.ts";
import { codeOf, reasonOf } from "../../io/system-error.ts";
import { type ByteString, fromPath, fromText, toPath, toText } from "./byte-string.ts";
import { type Entry, EntryTable } from "./entry-table.ts";
import { type FileStatus, hasType, statusOf } from "./file-status.ts";
import { listFolder } from "./list-folder.ts";
import type { Root } from "./roots.ts";
import { timeSlice } from "../../io/time-slice.ts";

/** What a scan found. */
export interface Tree {
  entries: EntryTable;
  /** The reason for each path that was left out. */
  skipped: Map<string, string>;
}

// These say nothing about the file at hand, so leaving it out would be wrong.
const OUT_OF_RESOURCES = ["EMFILE", "ENFILE", "ENOMEM"];

/** Lists everything under the roots, folders before their contents. Rejects if a root itself cannot be read. */
export async function scan(roots: Root[]): Promise<Tree> {
  const entries = new EntryTable();
  const skipped = new Map<string, string>();
  const slice = timeSlice();
  const user = process.geteuid?.();

  function add(kind: Entry["kind"], name: ByteString, target: ByteString, stats: FileStatus): void {
    const { mtimeMs, ctimeMs, ino } = stats;
    // Owners are not stored, so set-user-ID and set-group-ID would hand a program the rights of whoever unpacks it.
    const mode = stats.mode & (kind === "folder" ? 0o7777 : 0o777);
    entries.add({ kind, name, target, mode, size: kind === "file" ? stats.size : 0, mtimeMs, ctimeMs, ino });
  }

  function addLeaf(path: ByteString, name: ByteString, stats: FileStatus): void {
    if (hasType(stats, "S_IFLNK")) return add("link", name, fromPath(readlinkSync(toPath(path), "buffer")), stats);
    if (!hasType(stats, "S_IFREG")) throw new Error(whySpecial(stats));
    // An owner's rights are all in the mode, which saves a call for nearly every file.
    if (stats.uid !== user || !(stats.mode & 0o400)) accessSync(toPath(path), constants.R_OK);
    add("file", name, path, stats);
  }

  async function addFolder(path: ByteString, name: ByteString, shown: string, stats: FileStatus): Promise<void> {
    const children = await listFolder(path, stats.size, slice);
    const before = entries.length;
    const prefix = name && `${name}/`;
    if (name) add("folder", prefix, "", stats);

    for (const child of children) {
      if (slice.isOver()) await slice.pause();
      const childPath = inside(path, child);
      try {
        const found = statusOf(childPath);
        if (hasType(found, "S_IFDIR")) {
          await addFolder(childPath, prefix + child, inside(shown, toText(child)), found);
        } else addLeaf(childPath, prefix + child, found);
      } catch (error) {
        if (OUT_OF_RESOURCES.includes(codeOf(error))) throw error;
        const reason = whyLeftOut(child, error);
        if (reason) skipped.set(inside(shown, toText(child)), reason);
      }
    }

    // If a link took the folder's place meanwhile, some of those entries came from wherever it points.
    if (!isSameFolder(path, stats)) {
      entries.truncate(before);
      throw new Error("it was moved while it was being read");
    }
  }

  for (const root of roots) {
    if (slice.isOver()) await slice.pause();
    try {
      // realpath takes an empty path for the working directory on some runtimes.
      if (!root.path) throw new Error("the path is empty");
      const path = fromPath(realpathSync.native(root.path, "buffer"));
      const stats = statusOf(path);
      if (hasType(stats, "S_IFDIR")) {
        accessSync(toPath(path), constants.R_OK | constants.X_OK);
        await addFolder(path, root.name, root.path, stats);
      } else if (!root.name) throw new Error("it is not a folder");
      else if (hasType(stats, "S_IFREG")) addLeaf(path, root.name, stats);
      else if (root === roots.at(-1) && entries.length === 0) {
        throw new Error(whySpecial(stats));
      } else skipped.set(root.path, whySpecial(stats));
    } catch (cause) {
      throw new TransferError(500, "io", `Cannot read "${root.path}": ${reasonOf(cause)}`, { cause });
    }
  }
  return { entries, skipped };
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
  return `it is a ${hasType(stats, "S_IFSOCK") ? "socket" : hasType(stats, "S_IFIFO") ? "FIFO" : "device"}`;
}

/** Nothing for a file that was deleted after its folder was listed. */
function whyLeftOut(name: ByteString, error: unknown): string | undefined {
  if (codeOf(error) !== "ENOENT") return reasonOf(error);
  // Deno lists a name that is not UTF-8 with replacement characters, and has no way to open it.
  return name.includes(fromText("\ufffd")) ? "this runtime cannot open a name that is not UTF-8" : undefined;
}
