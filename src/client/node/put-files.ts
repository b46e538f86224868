/** What `put` finds on disk, by the rules of an archive's scan. */
import { createHash } from "node:crypto";
import type { LeftOut } from "../../http/download-steps.ts";
import type { Entry } from "../../http/manifest.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { contentReader } from "../../sources/archive/content-reader.ts";
import type { EntryTable, ScannedEntry } from "../../sources/archive/entry-table.ts";
import { asText, distinctPositions, entryFor } from "../../sources/archive/folder-listing.ts";
import { nameRoots } from "../../sources/archive/roots.ts";
import { type Excludes, scan } from "../../sources/archive/scan.ts";
import { BUFFER_SIZE } from "../../system/io/buffers.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import type { OutgoingFile, OutgoingTree } from "../put/payload.ts";

const KEY_DIGITS = 20;

/** What is at and under some paths. Rejects if one of the paths themselves cannot be read. */
export async function findFiles(paths: string[], excludes?: Excludes): Promise<OutgoingTree> {
  const { entries, omissions } = await scan(nameRoots(paths, false), Date.now(), excludes);
  const leftOut: (LeftOut & { name?: string })[] = omissions.map(({ shown, name, ...rest }) => {
    return { path: shown, name: asText(name), ...rest };
  });
  const files: OutgoingFile[] = [];
  const others: Entry[] = [];
  const slice = timeSlice();
  for (const position of distinctPositions(entries, leftOut)) {
    if (slice.isOver()) await slice.pause();
    const scanned = entries.at(position);
    const entry = entryFor(scanned);
    if (entry.kind === "file") files.push(new ScannedFile(entries, position, entry));
    else others.push(entry);
  }
  const unreadable = leftOut.filter(({ isLoss }) => isLoss);
  return { files, others, unreadable, skipped: leftOut.filter(({ isLoss }) => !isLoss) };
}

/** Holds little but its place in the table, since there may be very many. */
class ScannedFile implements OutgoingFile {
  name: string;
  readonly size: number;
  readonly entry: Entry;
  readonly #table: EntryTable;
  readonly #index: number;
  #key?: string;

  constructor(table: EntryTable, index: number, entry: Entry) {
    this.name = entry.path;
    this.size = entry.size!;
    this.entry = entry;
    this.#table = table;
    this.#index = index;
  }

  get modified(): number | undefined {
    return this.entry.modified;
  }

  /** The time of the last status change is part of it, since no program can set that back. */
  get key(): string {
    const { name, target, size, mtimeMs, ctimeMs, ino, snapshot } = this.#table.at(this.#index);
    // Not every runtime gives fractions of a millisecond.
    const status = JSON.stringify([name, target, size, Math.floor(mtimeMs), Math.floor(ctimeMs), ino]);
    this.#key ??= createHash("sha256").update(status).update(snapshot?.content ?? "").digest("hex").slice(
      0,
      KEY_DIGITS,
    );
    return this.#key;
  }

  open(start: number): Chunks {
    return chunksOfFile(this.#table.at(this.#index), start);
  }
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
