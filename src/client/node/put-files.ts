/** What `put` finds on disk, by the rules of an archive's scan. */
import { createHash } from "node:crypto";
import { decodeByteString } from "../../http/header-value.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { contentReader } from "../../sources/archive/content-reader.ts";
import type { ScannedEntry } from "../../sources/archive/entry-table.ts";
import { nameRoots } from "../../sources/archive/roots.ts";
import { type Excludes, scan } from "../../sources/archive/scan.ts";
import { BUFFER_SIZE } from "../../system/io/buffers.ts";
import type { OutgoingFile } from "../put/payload.ts";

/** Something that is not sent. */
export interface LeftOut {
  path: string;
  reason: string;
  /** False where there are no bytes to miss, as for a link. */
  isLoss: boolean;
}

const KEY_DIGITS = 20;
/** The files at and under some paths. Rejects if one of the paths themselves cannot be read. */
export async function findFiles(
  paths: string[],
  excludes?: Excludes,
): Promise<{ files: OutgoingFile[]; leftOut: LeftOut[] }> {
  const { entries, omissions } = await scan(nameRoots(paths, false), Date.now(), excludes);
  const leftOut = omissions.map(({ shown, reason, isLoss }) => ({ path: shown, reason, isLoss }));
  const files: OutgoingFile[] = [];
  for (let index = 0; index < entries.length; index++) {
    const entry = entries.at(index);
    const name = decodeByteString(entry.name);
    if (entry.kind === "file") {
      const { size, mtimeMs } = entry;
      const open = (start: number) => chunksOfFile(entries.at(index), start);
      files.push({ name, size, modified: Math.floor(mtimeMs), key: keyOf(entry), open });
    } else if (entry.kind === "link") {
      leftOut.push({ path: name, reason: "it is a symbolic link", isLoss: false });
    } else if (index + 1 === entries.length || !entries.at(index + 1).name.startsWith(entry.name)) {
      leftOut.push({ path: name, reason: "it is an empty folder", isLoss: false });
    }
  }
  return { files, leftOut };
}

/** The time of the last status change is part of it, since no program can set that back. */
function keyOf({ name, target, size, mtimeMs, ctimeMs, ino, snapshot }: ScannedEntry): string {
  // Not every runtime gives fractions of a millisecond.
  const status = JSON.stringify([name, target, size, Math.floor(mtimeMs), Math.floor(ctimeMs), ino]);
  return createHash("sha256").update(status).update(snapshot?.content ?? "").digest("hex").slice(0, KEY_DIGITS);
}

function chunksOfFile(entry: ScannedEntry, start: number): Chunks {
  // That a file has only been appended to can be checked only by a reader that has seen all of it.
  const file = start === 0 ? entry : { ...entry, snapshot: { content: entry.snapshot?.content } };
  const content = { file, length: file.size };
  let cancelled = false;
  const reader = contentReader(() => cancelled);
  let buffer: Uint8Array | undefined;
  let position = start;
  let reading: Promise<Uint8Array | undefined> | undefined;

  async function readNext(): Promise<Uint8Array | undefined> {
    if (position === file.size || cancelled) return undefined;
    const length = Math.min(BUFFER_SIZE, file.size - position);
    // Not from the pool: a socket whose request was given up may still be sending from it.
    buffer ??= new Uint8Array(length);
    const count = await reader.read(content, buffer.subarray(0, length), position);
    position += count;
    if (position === file.size) reader.close();
    return buffer.subarray(0, count);
  }

  return {
    read: () => reading = readNext(),
    async cancel() {
      cancelled = true;
      await Promise.allSettled([reading]);
      reader.close();
    },
  };
}
