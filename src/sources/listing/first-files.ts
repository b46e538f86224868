import { timeSlice } from "../../system/io/time-slice.ts";
import { type ByteString, toText } from "../archive/byte-string.ts";
import type { EntryTable } from "../archive/entry-table.ts";

/** A file that the page lists. */
interface ListedFile {
  /** Its name in the archive. */
  path: ByteString;
  /** Its name on the page. */
  name: string;
  size: number;
}

const MAX_LISTED = 500;
/** Room for that many names of the greatest length that file systems allow. Deep paths make the list shorter. */
const MAX_LISTED_BYTES = 128 * 1024;

const byScan = new WeakMap<EntryTable, Promise<ListedFile[]>>();
let collator: Intl.Collator | undefined;

/** The files of a scan that come first in natural order, in which IMG_2 precedes IMG_10. */
export function firstFiles(entries: EntryTable): Promise<ListedFile[]> {
  if (!byScan.has(entries)) byScan.set(entries, select(entries));
  return byScan.get(entries)!;
}

async function select(entries: EntryTable): Promise<ListedFile[]> {
  const top = commonFolder(entries);
  const slice = timeSlice();
  let files: ListedFile[] = [];
  /** Once the list is full, its last file. */
  let last: ListedFile | undefined;
  for (let position = 0; position < entries.length; position++) {
    if (slice.isOver()) await slice.pause();
    const { kind, name: path, size } = entries.at(position);
    if (kind !== "file") continue;
    const file = { path, name: toText(path.slice(top.length)), size };
    if (last && compare(file, last) >= 0) continue;
    if (files.push(file) < 2 * MAX_LISTED) continue;
    files = files.sort(compare).slice(0, MAX_LISTED);
    last = files.at(-1);
  }
  let bytes = 0;
  return files.sort(compare).slice(0, MAX_LISTED).filter(({ path }) => (bytes += path.length) <= MAX_LISTED_BYTES);
}

/** Compares folder by folder, so that each one's files stay together. */
function compare(a: ListedFile, b: ListedFile): number {
  const [first, second] = [a.name.split("/"), b.name.split("/")];
  const at = first.findIndex((segment, depth) => segment !== second[depth]);
  const [one = "", other = ""] = [first[at], second[at]];
  collator ??= new Intl.Collator("en", { numeric: true });
  return collator.compare(one, other) || (one < other ? -1 : 1);
}

/** The folder that holds everything, which the list leaves out of each name. A folder precedes its contents. */
function commonFolder(entries: EntryTable): ByteString {
  const { kind, name } = entries.at(0);
  return kind === "folder" && entries.at(entries.length - 1).name.startsWith(name) ? name : "";
}
