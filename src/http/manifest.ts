/**
 * A manifest lists what a transfer is to bring. It is JSON Lines: a head with the version and the count of entries, and
 * then the entries. Whoever reads one takes it for a stranger's input.
 */
import type { Chunks } from "../lib/chunks.ts";
import { printable } from "../lib/file-name.ts";
import { formatLimit } from "../lib/format.ts";
import { limit } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { isCount, jsonLines, readJsonLines } from "./json-lines.ts";

export interface Entry {
  /** Relative, with slashes. Empty for a file that has no name. */
  path: string;
  kind: "file" | "folder" | "link";
  /** A file's bytes. Absent for a stream. */
  size?: number;
  /** In epoch milliseconds. */
  modified?: number;
  /** The permission bits. */
  mode?: number;
  /** What a link points to. */
  target?: string;
  /** A file's media type, where its name does not imply it. */
  type?: string;
  /** Changes whenever the file does, even if its size and time stay the same. */
  stamp?: string;
}

/** A manifest whose head has been read. */
export interface OpenManifest {
  /** The fields beside `version` and `count` are the caller's to check. */
  head: Record<string, unknown>;
  /** Reads the rest. Rejects unless all of it is valid. */
  entries(): Promise<Entry[]>;
}

export const MANIFEST_VERSION = 1;

/** Room for a path and a link's target, each of the longest that a system allows, with every character escaped. */
const MAX_LINE_LENGTH = 64 * 1024;
const MAX_STAMP_LENGTH = 64;
/** Beyond the files: as many folders and links again, and this many more. */
const SPARE_ENTRIES = 10_000;
const BYTES_PER_ENTRY = 256;
const KINDS: unknown[] = ["file", "folder", "link"];
/** The year 10,000, which neither HTTP nor most file systems can express. */
export const END_OF_TIME: number = Date.UTC(10_000, 0);
const MAX_SHOWN_PATH = 200;

export function writeManifest(head: object, count: number, entries: Iterable<Entry>): Chunks {
  function* lines() {
    yield { version: MANIFEST_VERSION, count, ...head };
    for (const { kind, ...rest } of entries) yield kind === "file" ? rest : { kind, ...rest };
  }
  return jsonLines(lines());
}

export function maxEntriesFor(maxFiles: number): number {
  return 2 * maxFiles + SPARE_ENTRIES;
}

/** Reads the head of a manifest that may have `maxFiles` files. */
export async function openManifest(chunks: Chunks, maxFiles: number): Promise<OpenManifest> {
  const maxEntries = maxEntriesFor(maxFiles);
  const maxBytes = maxEntries * BYTES_PER_ENTRY;
  const bounded = limit(chunks, (total) => {
    if (total > maxBytes) throw tooLarge(formatLimit(maxBytes));
  });
  const lines = readJsonLines(bounded, MAX_LINE_LENGTH, badManifest);
  const head = (await lines.next()).value ?? {};
  const { version, count } = head;
  if (version !== MANIFEST_VERSION) throw badManifest(`it is not of version ${MANIFEST_VERSION}`);
  if (!isCount(count)) throw badManifest("it has no count");
  if (count > maxEntries) throw tooLarge(`${maxEntries} entries`);

  async function entries(): Promise<Entry[]> {
    const found: Entry[] = [];
    for await (const line of lines) {
      if (found.push(entryFrom(line)) > (count as number)) break;
    }
    if (found.length !== count) throw badManifest("its count is wrong");
    checkTree(found);
    return found;
  }
  return { head, entries };
}

export function badManifest(reason: string): TransferError {
  return new TransferError(400, "bad_manifest", `Cannot read the manifest: ${reason}`);
}

function tooLarge(most: string): TransferError {
  return new TransferError(413, "too_many_files", `Cannot read the manifest: it is over the limit of ${most}`);
}

function badEntry(path: string, reason: string): TransferError {
  return badManifest(`"${printable(path.slice(0, MAX_SHOWN_PATH))}" ${reason}`);
}

/** Fields that it does not know are dropped, so that a later release can add some. */
function entryFrom(line: Record<string, unknown>): Entry {
  const { path, kind = "file", size, modified, mode, target, type, stamp } = line;
  if (typeof path !== "string") throw badManifest("an entry has no path");
  if (path.includes("\0") || (path === "" ? kind !== "file" : /(^|\/)\.{0,2}(\/|$)/.test(path))) {
    throw badEntry(path, "is not a path inside the destination");
  }
  const isValid = KINDS.includes(kind) &&
    (size === undefined || isCount(size)) &&
    (modified === undefined || Number.isSafeInteger(modified)) &&
    (mode === undefined || isCount(mode)) &&
    (kind !== "link" || typeof target === "string") &&
    (type === undefined || typeof type === "string") &&
    (stamp === undefined || (typeof stamp === "string" && stamp.length <= MAX_STAMP_LENGTH));
  if (!isValid) throw badEntry(path, "has a field of the wrong kind");
  // No runtime sets a time before 1970.
  const time = isCount(modified) && modified < END_OF_TIME ? modified : undefined;
  return {
    path,
    kind: kind as Entry["kind"],
    size: kind === "file" ? size as number | undefined : 0,
    modified: time,
    mode: mode === undefined ? undefined : (mode as number) & 0o777,
    target: kind === "link" ? target as string : undefined,
    type: type as string | undefined,
    stamp: stamp as string | undefined,
  };
}

/** Refuses a path that is there twice, or is below a file or a link. Sorted so, each path is followed by its content. */
function checkTree(entries: Entry[]): void {
  const keys = entries.map(({ path }) => path.replaceAll("/", "\0"));
  const order = entries.map((_, index) => index).sort((a, b) => keys[a]! < keys[b]! ? -1 : 1);
  for (let position = 1; position < order.length; position++) {
    const [before, index] = [order[position - 1]!, order[position]!];
    const { path } = entries[index]!;
    if (keys[index] === keys[before]) throw badEntry(path, "is in it twice");
    const { kind } = entries[before]!;
    if (kind !== "folder" && keys[index]!.startsWith(`${keys[before]}\0`)) throw badEntry(path, `is below a ${kind}`);
  }
}
