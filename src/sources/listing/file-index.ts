import { timeSlice } from "../../system/io/time-slice.ts";
import type { ByteString } from "../archive/byte-string.ts";
import type { EntryTable } from "../archive/entry-table.ts";

const FNV_OFFSET = 0x811c9dc5;
const FNV_PRIME = 0x01000193;
const EMPTY = -1;

/** Finds the regular files of one scan by name. It takes 8 bytes a file, where a Map would hold every name again. */
export class FileIndex {
  readonly entries: EntryTable;
  readonly count: number;
  /** A hash table of positions in `entries`, at most half full. */
  readonly #slots: Int32Array;

  private constructor(entries: EntryTable) {
    this.entries = entries;
    this.count = entries.countFiles();
    this.#slots = new Int32Array(2 * this.count + 1).fill(EMPTY);
  }

  static async of(entries: EntryTable): Promise<FileIndex> {
    const index = new FileIndex(entries);
    const slice = timeSlice();
    for (let position = 0; position < entries.length; position++) {
      const { kind, name } = entries.at(position);
      if (kind === "file") index.#slots[index.#slotOf(name)] = position;
      if (slice.isOver()) await slice.pause();
    }
    return index;
  }

  /** Where in `entries` the file of this name is. */
  positionOf(name: ByteString): number | undefined {
    const position = this.#slots[this.#slotOf(name)]!;
    return position === EMPTY ? undefined : position;
  }

  /** The slot that has a name, or would get it. */
  #slotOf(name: ByteString): number {
    const slots = this.#slots;
    let slot = hash(name) % slots.length;
    while (slots[slot] !== EMPTY && this.entries.at(slots[slot]!).name !== name) slot = (slot + 1) % slots.length;
    return slot;
  }
}

function hash(name: ByteString): number {
  let sum = FNV_OFFSET;
  for (let at = 0; at < name.length; at++) sum = Math.imul(sum ^ name.charCodeAt(at), FNV_PRIME);
  return sum >>> 0;
}
