/** One scan of a folder as `get` takes it: a manifest, and a stream of the files that are asked for. */
import type { FolderListing } from "../../app/presentation.ts";
import { badMessage, entryOf, type LeftOut, MAX_LISTED_FILES } from "../../http/download-steps.ts";
import { decodeByteString } from "../../http/header-value.ts";
import { type Entry, writeManifest } from "../../http/manifest.ts";
import { type ByteString, isAscii } from "./byte-string.ts";
import type { EntryTable, ScannedEntry } from "./entry-table.ts";
import { fileFrames } from "./file-stream.ts";
import type { Tree } from "./scan.ts";

/** With these, a manifest stays within what `get` reads, even if every byte of its paths is escaped. */
const MAX_ENTRIES = 2 * MAX_LISTED_FILES;
const MAX_BYTES = 256 * MAX_ENTRIES;
const BYTES_BESIDE_PATHS = 150;
const ESCAPED_LENGTH = 6;

/** Nothing for a folder whose manifest might be too large. `scan` names this version of it. */
export function listFolder({ entries, omissions }: Tree, scan: string): FolderListing | undefined {
  const mostBytes = entries.length * BYTES_BESIDE_PATHS + entries.textBytes * ESCAPED_LENGTH;
  if (entries.length > MAX_ENTRIES || mostBytes > MAX_BYTES) return undefined;
  const leftOut: LeftOut[] = omissions.map(({ name, reason, isLoss }) => ({ path: asText(name), reason, isLoss }));
  const positions = entries.hasRawNames ? distinctPositions(entries, leftOut) : undefined;
  const count = positions?.length ?? entries.length;
  const at = (index: number) => entries.at(positions?.[index] ?? index);
  function* all(): Generator<Entry> {
    for (let index = 0; index < count; index++) yield entryFor(at(index));
  }
  return {
    manifest: (head) => writeManifest({ ...head, scan }, count, all()),
    files(request) {
      if (request.wants.some((want) => entryOf(want) >= count)) throw badMessage("files request");
      return fileFrames(request, at, leftOut);
    },
  };
}

/** A name that is not UTF-8 is read as Latin-1, and may then equal another. The later one is left out, with its content. */
export function distinctPositions(entries: EntryTable, leftOut: LeftOut[]): number[] {
  const paths = new Set<string>();
  const positions: number[] = [];
  let droppedFolder: ByteString | undefined;
  for (let position = 0; position < entries.length; position++) {
    const { kind, name } = entries.at(position);
    if (droppedFolder && name.startsWith(droppedFolder)) continue;
    const path = pathOf(name);
    if (paths.has(path)) {
      leftOut.push({ path, reason: "another name in its folder reads the same", isLoss: true });
      if (kind === "folder") droppedFolder = name;
    } else {
      paths.add(path);
      positions.push(position);
    }
  }
  return positions;
}

export function entryFor({ kind, name, target, size, mode, mtimeMs, ctimeMs, ino }: ScannedEntry): Entry {
  const [path, modified] = [pathOf(name), Math.floor(mtimeMs)];
  if (kind === "link") return { path, kind, modified, target: asText(target) };
  if (kind === "folder") return { path, kind, modified, mode: mode & 0o777 };
  const stamp = `${ino.toString(36)}-${Math.round(ctimeMs * 1000).toString(36)}`;
  return { path, kind, size, modified, mode, stamp };
}

function pathOf(name: ByteString): string {
  return asText(name.endsWith("/") ? name.slice(0, -1) : name);
}

/** Each segment is decoded by itself, so that a folder reads the same in every path. */
export function asText(path: ByteString): string {
  return isAscii(path) ? path : path.split("/").map(decodeByteString).join("/");
}
