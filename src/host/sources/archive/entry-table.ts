import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { type ByteString, writeBytes } from "./byte-string.ts";
import { timeSlice } from "../../io/time-slice.ts";

/** A file, folder or symbolic link as a scan found it. */
export interface Entry {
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
}

const KINDS = ["file", "folder", "link"] as const;
const PAGE_BYTES = 256 * 1024;
const FIXED_BYTES = 43;

/** The entries of one scan, in order. They are packed into buffers: as objects they would take several times more. */
export class EntryTable {
  /** The latest time at which an entry was modified, in milliseconds. */
  newest = 0;
  #pages: Buffer[] = [];
  #used = PAGE_BYTES;
  #positions: number[] = [];

  get length(): number {
    return this.#positions.length;
  }

  add({ kind, name, target, mode, size, mtimeMs, ctimeMs, ino }: Entry): void {
    const bytes = FIXED_BYTES + name.length + target.length;
    if (this.#used + bytes > PAGE_BYTES) {
      this.#pages.push(Buffer.alloc(PAGE_BYTES));
      this.#used = 0;
    }
    const page = this.#pages.at(-1)!;
    const at = this.#used;
    page.writeDoubleLE(size, at);
    page.writeDoubleLE(mtimeMs, at + 8);
    page.writeDoubleLE(ctimeMs, at + 16);
    page.writeDoubleLE(ino, at + 24);
    page.writeUInt32LE(name.length, at + 32);
    page.writeUInt32LE(target.length, at + 36);
    page.writeUInt16LE(mode, at + 40);
    page[at + 42] = KINDS.indexOf(kind);
    writeBytes(name + target, page, at + FIXED_BYTES);
    this.#positions.push((this.#pages.length - 1) * PAGE_BYTES + at);
    this.#used += bytes;
    this.newest = Math.max(this.newest, mtimeMs);
  }

  at(index: number): Entry {
    const position = this.#positions[index]!;
    const page = this.#pages[Math.floor(position / PAGE_BYTES)]!;
    const at = position % PAGE_BYTES;
    const nameLength = page.readUInt32LE(at + 32);
    const textEnd = at + FIXED_BYTES + nameLength + page.readUInt32LE(at + 36);
    const text = page.toString("latin1", at + FIXED_BYTES, textEnd);
    return {
      kind: KINDS[page[at + 42]!]!,
      name: text.slice(0, nameLength),
      target: text.slice(nameLength),
      mode: page.readUInt16LE(at + 40),
      size: page.readDoubleLE(at),
      mtimeMs: page.readDoubleLE(at + 8),
      ctimeMs: page.readDoubleLE(at + 16),
      ino: page.readDoubleLE(at + 24),
    };
  }

  /** Forgets every entry from `length` on. */
  truncate(length: number): void {
    this.#positions.length = length;
  }

  /** A word that differs between any two tables, and for another `salt`. */
  async digest(salt: string): Promise<string> {
    const hash = createHash("sha256").update(`${salt} ${this.length}`);
    const slice = timeSlice();
    for (const page of this.#pages) {
      hash.update(page);
      if (slice.isOver()) await slice.pause();
    }
    return hash.digest("hex").slice(0, 32);
  }
}
