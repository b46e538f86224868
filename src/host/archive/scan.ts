import { accessSync, constants, lstatSync, readdirSync, readlinkSync, realpathSync, type Stats } from "node:fs";
import { readdir } from "node:fs/promises";
import process from "node:process";
import { TransferError } from "../../http/transfer-error.ts";
import { codeOf, reasonOf } from "../system-error.ts";
import { type ByteString, fromText, toPath, toText } from "./byte-string.ts";
import { type Entry, EntryTable } from "./entry-table.ts";
import type { Root } from "./roots.ts";
import { timeSlice } from "./time-slice.ts";

/** What a scan found. */
export interface Tree {
  entries: EntryTable;
  /** The reason for each path that was left out. */
  skipped: Map<string, string>;
}

// Listing or sorting more than this at once would hold up other requests.
const SMALL_FOLDER_BYTES = 32 * 1024;
const MOST_NAMES_SORTED = 10_000;

// These say nothing about the file at hand, so leaving it out would be wrong.
const OUT_OF_RESOURCES = ["EMFILE", "ENFILE", "ENOMEM"];

/** Lists everything under the roots, folders before their contents. Rejects if a root itself cannot be read. */
export async function scan(roots: Root[]): Promise<Tree> {
  const entries = new EntryTable();
  const skipped = new Map<string, string>();
  const slice = timeSlice();
  const user = process.geteuid?.();

  function add(kind: Entry["kind"], name: ByteString, target: ByteString, stats: Stats): void {
    const { mtimeMs, ctimeMs, ino } = stats;
    // Owners are not stored, so set-user-ID and set-group-ID would hand a program the rights of whoever unpacks it.
    const mode = stats.mode & (kind === "folder" ? 0o7777 : 0o777);
    entries.add({ kind, name, target, mode, size: kind === "file" ? stats.size : 0, mtimeMs, ctimeMs, ino });
  }

  function addLeaf(path: ByteString, name: ByteString, stats: Stats): void {
    if (stats.isSymbolicLink()) {
      return add("link", name, readlinkSync(toPath(path), "buffer").toString("latin1"), stats);
    }
    if (!stats.isFile()) throw new Error(whySpecial(stats));
    // An owner's rights are all in the mode, which saves a call for nearly every file.
    if (stats.uid !== user || !(stats.mode & 0o400)) accessSync(toPath(path), constants.R_OK);
    add("file", name, path, stats);
  }

  async function addFolder(path: ByteString, name: ByteString, shown: string, stats: Stats): Promise<void> {
    const children = stats.size > 0 && stats.size <= SMALL_FOLDER_BYTES
      ? readdirSync(toPath(path), "latin1")
      : await readdir(toPath(path), "latin1");
    if (children.length <= MOST_NAMES_SORTED) children.sort();
    const before = entries.length;
    const prefix = name && `${name}/`;
    if (name) add("folder", prefix, "", stats);

    for (const child of children) {
      if (slice.isOver()) await slice.pause();
      const childPath = inside(path, child);
      try {
        const found = lstatSync(toPath(childPath));
        if (found.isDirectory()) await addFolder(childPath, prefix + child, inside(shown, toText(child)), found);
        else addLeaf(childPath, prefix + child, found);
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
      const path = realpathSync.native(root.path, "buffer").toString("latin1");
      const stats = lstatSync(toPath(path));
      if (stats.isDirectory()) {
        accessSync(toPath(path), constants.R_OK | constants.X_OK);
        await addFolder(path, root.name, root.path, stats);
      } else if (!root.name) throw new Error("it is not a folder");
      else if (stats.isFile() || roots.length === 1) addLeaf(path, root.name, stats);
      else skipped.set(root.path, whySpecial(stats));
    } catch (cause) {
      throw new TransferError(500, "io", `Cannot read "${root.path}": ${reasonOf(cause)}`, { cause });
    }
  }
  return { entries, skipped };
}

function inside(folder: string, child: string): string {
  return folder.endsWith("/") ? folder + child : `${folder}/${child}`;
}

function isSameFolder(path: ByteString, before: Stats): boolean {
  try {
    const now = lstatSync(toPath(path));
    return now.isDirectory() && now.ino === before.ino;
  } catch {
    return false;
  }
}

function whySpecial(stats: Stats): string {
  return `it is a ${stats.isSocket() ? "socket" : stats.isFIFO() ? "FIFO" : "device"}`;
}

/** Nothing for a file that was deleted after its folder was listed. */
function whyLeftOut(name: ByteString, error: unknown): string | undefined {
  if (codeOf(error) !== "ENOENT") return reasonOf(error);
  // Deno lists a name that is not UTF-8 with replacement characters, and has no way to open it.
  return name.includes(fromText("\ufffd")) ? "this runtime cannot open a name that is not UTF-8" : undefined;
}
