import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { timeSlice } from "../../system/io/time-slice.ts";
import { type ByteString, isValidUtf8, writeBytes } from "./byte-string.ts";
import type { FileSnapshot } from "./unsteady-files.ts";

/** A file, folder or symbolic link as a scan found it. */
export interface ScannedEntry {
  kind: "file" | "folder" | "link";
  /** Its path in the archive; a folder's ends in a slash. */
  name: ByteString;
  /** Where a file is on disk, or what a link points to. */
  target: ByteString;
  /** The permission bits. */
  mode: number;
  /** The bytes in a file; 0 for anything else. */
  size: number;
  mtimeMs: number;
  ctimeMs: number;
  ino: number;
  snapshot?: FileSnapshot;
}

const KINDS = ["file", "folder", "link"] as const;
const PAGE_BYTES = 256 * 1024;
const DIGEST_DIGITS = 32;

// Where each field lies in a packed entry. The name and the target follow them.
const SIZE = 0;
const MTIME = 8;
const CTIME = 16;
const INODE = 24;
const NAME_LENGTH = 32;
const TARGET_LENGTH = 36;
const MODE = 40;
const KIND = 42;
const FIXED_BYTES = 43;

/** The entries of one scan, in order. They are packed into buffers: as objects they would take several times more. */
export class EntryTable {
  /** The latest time at which an entry was modified, in milliseconds. */
  newest = 0;
  /** The bytes of all names and of the targets of links. */
  textBytes = 0;
  /** Whether a name is not UTF-8. */
  hasRawNames = false;
  #pages: Buffer[] = [];
  #used = PAGE_BYTES;
  #positions: number[] = [];
  /** By entry index. Few entries have a snapshot. */
  #snapshots = new Map<number, FileSnapshot>();

  get length(): number {
    return this.#positions.length;
  }

  add({ kind, name, target, mode, size, mtimeMs, ctimeMs, ino, snapshot }: ScannedEntry): void {
    if (snapshot) this.#snapshots.set(this.length, snapshot);
    const bytes = FIXED_BYTES + name.length + target.length;
    if (this.#used + bytes > PAGE_BYTES) {
      this.#pages.push(Buffer.alloc(PAGE_BYTES));
      this.#used = 0;
    }
    const page = this.#pages.at(-1)!;
    const at = this.#used;
    page.writeDoubleLE(size, at + SIZE);
    page.writeDoubleLE(mtimeMs, at + MTIME);
    page.writeDoubleLE(ctimeMs, at + CTIME);
    page.writeDoubleLE(ino, at + INODE);
    page.writeUInt32LE(name.length, at + NAME_LENGTH);
    page.writeUInt32LE(target.length, at + TARGET_LENGTH);
    page.writeUInt16LE(mode, at + MODE);
    page[at + KIND] = KINDS.indexOf(kind);
    writeBytes(name + target, page, at + FIXED_BYTES);
    this.#positions.push((this.#pages.length - 1) * PAGE_BYTES + at);
    this.#used += bytes;
    this.newest = Math.max(this.newest, mtimeMs);
    this.textBytes += name.length + (kind === "link" ? target.length : 0);
    this.hasRawNames ||= !isValidUtf8(name);
  }

  at(index: number): ScannedEntry {
    const position = this.#positions[index]!;
    const page = this.#pages[Math.floor(position / PAGE_BYTES)]!;
    const at = position % PAGE_BYTES;
    const nameLength = page.readUInt32LE(at + NAME_LENGTH);
    const textEnd = at + FIXED_BYTES + nameLength + page.readUInt32LE(at + TARGET_LENGTH);
    const text = page.toString("latin1", at + FIXED_BYTES, textEnd);
    return {
      kind: KINDS[page[at + KIND]!]!,
      name: text.slice(0, nameLength),
      target: text.slice(nameLength),
      mode: page.readUInt16LE(at + MODE),
      size: page.readDoubleLE(at + SIZE),
      mtimeMs: page.readDoubleLE(at + MTIME),
      ctimeMs: page.readDoubleLE(at + CTIME),
      ino: page.readDoubleLE(at + INODE),
      snapshot: this.#snapshots.get(index),
    };
  }

  countFiles(): number {
    let count = 0;
    for (const position of this.#positions) {
      const page = this.#pages[Math.floor(position / PAGE_BYTES)]!;
      if (KINDS[page[position % PAGE_BYTES + KIND]!] === "file") count++;
    }
    return count;
  }

  /** Forgets every entry from `length` on. */
  truncate(length: number): void {
    for (let index = length; index < this.length; index++) this.#snapshots.delete(index);
    this.#positions.length = length;
  }

  /** A hash of all entries and of `salt`. */
  async digest(salt: string): Promise<string> {
    const hash = createHash("sha256").update(`${salt} ${this.length}`);
    const slice = timeSlice();
    for (const page of this.#pages) {
      hash.update(page);
      if (slice.isOver()) await slice.pause();
    }
    for (const { content } of this.#snapshots.values()) {
      if (content) hash.update(content);
    }
    return hash.digest("hex").slice(0, DIGEST_DIGITS);
  }
}
