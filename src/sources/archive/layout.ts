import type { Buffer } from "node:buffer";
import { timeSlice } from "../../system/io/time-slice.ts";
import type { ScannedEntry } from "./entry-table.ts";

/** A running checksum of a file from its first byte on, shared by any number of streams. */
export interface Checksum {
  /** How many bytes it has taken in. */
  covered(): number;
  /** Takes in the bytes that come next. */
  add(bytes: Uint8Array): void;
}

export interface FileContent {
  length: number;
  file: ScannedEntry;
  checksum?: Checksum;
}

/** Bytes that the archive format adds, such as a header. */
export interface Metadata {
  length: number;
  /** A file whose checksum must be complete before `write` is called. */
  needs?: Required<FileContent>;
  /** Fills `length` bytes from `at`, which are zero so far. Without it they stay zero. */
  write?(into: Buffer, at: number): void;
}

/** A run of an archive's bytes. */
export type Segment = FileContent | Metadata;

/** Where every byte of an archive comes from, known without reading a file. */
export interface Layout {
  size: number;
  /** The offset of each record, and then the size. */
  offsets: Float64Array;
  segmentsOf(record: number): Segment[];
}

const RECORDS_PER_CLOCK_CHECK = 64;

/** Places `records` records end to end. `segmentsOf` may use the offsets up to its own record's. */
export async function layOut(
  records: number,
  segmentsOf: (record: number, offsets: Float64Array) => Segment[],
): Promise<Layout> {
  const offsets = new Float64Array(records + 1);
  const slice = timeSlice();
  for (let record = 0; record < records; record++) {
    offsets[record + 1] = segmentsOf(record, offsets).reduce((end, segment) => end + segment.length, offsets[record]!);
    if (record % RECORDS_PER_CLOCK_CHECK === 0 && slice.isOver()) await slice.pause();
  }
  return { size: offsets[records]!, offsets, segmentsOf: (record) => segmentsOf(record, offsets) };
}

/** The segments from the one that holds byte `start` on, each with its offset in the archive. */
export function* segmentsFrom({ offsets, segmentsOf }: Layout, start: number): Generator<[Segment, number], void> {
  for (let record = recordAt(offsets, start); record < offsets.length - 1; record++) {
    let offset = offsets[record]!;
    for (const segment of segmentsOf(record)) {
      if (offset >= start || offset + segment.length > start) yield [segment, offset];
      offset += segment.length;
    }
  }
}

/** The last record that begins at or before a byte. */
function recordAt(offsets: Float64Array, position: number): number {
  let first = 0;
  let last = offsets.length - 1;
  while (first < last) {
    const middle = Math.ceil((first + last) / 2);
    if (offsets[middle]! <= position) first = middle;
    else last = middle - 1;
  }
  return first;
}
