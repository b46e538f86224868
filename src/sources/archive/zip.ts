/** The zip format of PKWARE's APPNOTE, without compression, and with ZIP64 fields only where a value needs them. */
import { Buffer } from "node:buffer";
import { crc32 } from "node:zlib";
import { type ByteString, isValidUtf8 } from "./byte-string.ts";
import type { EntryTable, ScannedEntry } from "./entry-table.ts";
import { type FileContent, type Layout, layOut, type Metadata, type Segment } from "./layout.ts";

const MAX_16 = 0xffff;
const MAX_32 = 0xffffffff;
const VERSION_PLAIN = 20;
const VERSION_ZIP64 = 45;
const MADE_ON_UNIX = 0x0300 | VERSION_ZIP64;
const FLAG_DESCRIPTOR = 0x0008;
const FLAG_UTF8 = 0x0800;
const DOS_FOLDER = 0x10;
const UNIX_TYPES = { file: 0o100000, folder: 0o040000, link: 0o120000 };

const LOCAL_HEADER_SIGNATURE = 0x04034b50;
const DESCRIPTOR_SIGNATURE = 0x08074b50;
const CENTRAL_HEADER_SIGNATURE = 0x02014b50;
const END_SIGNATURE = 0x06054b50;
const ZIP64_END_SIGNATURE = 0x06064b50;
const ZIP64_LOCATOR_SIGNATURE = 0x07064b50;

const ZIP64_FIELD_ID = 0x0001;
const TIME_FIELD_ID = 0x5455;
const TIME_FIELD_BYTES = 9;
const TIME_FIELD_HAS_MTIME = 1;
const FIRST_DOS_YEAR = 1980;
const LAST_DOS_YEAR = 2107;

/** An entry, with what its headers say about its data. */
interface Member {
  entry: ScannedEntry;
  size: number;
  /** Set if the file must be read to get its checksum, which then follows the data in a data descriptor. */
  content?: Required<FileContent>;
  crc(): number;
}

/** Lays the entries out as a zip archive. Checksums are gathered by its streams, and shared between them. */
export function zipLayout(entries: EntryTable): Promise<Layout> {
  const count = entries.length;
  const crcs = new Uint32Array(count);
  const covered = new Float64Array(count);

  function memberAt(index: number): Member {
    const entry = entries.at(index);
    if (entry.kind === "link") {
      return { entry, size: entry.target.length, crc: () => crc32(Buffer.from(entry.target, "latin1")) };
    }
    if (entry.size === 0) return { entry, size: 0, crc: () => 0 };
    const checksum = {
      covered: () => covered[index]!,
      add(bytes: Uint8Array) {
        crcs[index] = crc32(bytes, crcs[index]);
        covered[index]! += bytes.length;
      },
    };
    return { entry, size: entry.size, content: { length: entry.size, file: entry, checksum }, crc: () => crcs[index]! };
  }

  // A local record for each entry, then a central header for each, then the end.
  return layOut(2 * count + 1, (record, offsets) => {
    if (record < count) return localRecord(memberAt(record));
    if (record < 2 * count) return [centralHeader(memberAt(record - count), offsets[record - count]!)];
    return endRecords(count, offsets[count]!, offsets[record]!);
  });
}

function localRecord(member: Member): Segment[] {
  const { entry, content } = member;
  const header = localHeader(member);
  if (content) return [header, content, descriptor(member)];
  if (entry.kind === "file") return [header, { length: 0, file: entry }];
  return [header, { length: entry.target.length, write: (into, at) => into.write(entry.target, at, "latin1") }];
}

function localHeader(member: Member): Metadata {
  const zip64 = zip64Sizes(member);
  return {
    length: 30 + member.entry.name.length + extraLength(zip64),
    write(into, at) {
      into.writeUInt32LE(LOCAL_HEADER_SIGNATURE, at);
      writeSharedFields(into, at + 4, member, member.content ? 0 : member.crc(), zip64);
      writeNameAndExtra(into, at + 30, member.entry, zip64);
    },
  };
}

function descriptor({ size, content, crc }: Member): Metadata {
  const width = size >= MAX_32 ? 8 : 4;
  return {
    length: 8 + 2 * width,
    needs: content,
    write(into, at) {
      into.writeUInt32LE(DESCRIPTOR_SIGNATURE, at);
      into.writeUInt32LE(crc(), at + 4);
      for (const field of [at + 8, at + 8 + width]) {
        if (width === 8) writeUInt64(into, field, size);
        else into.writeUInt32LE(size, field);
      }
    },
  };
}

function centralHeader(member: Member, offset: number): Metadata {
  const { entry } = member;
  const zip64 = zip64Sizes(member);
  if (offset >= MAX_32) zip64.push(offset);
  return {
    length: 46 + entry.name.length + extraLength(zip64),
    needs: member.content,
    write(into, at) {
      into.writeUInt32LE(CENTRAL_HEADER_SIGNATURE, at);
      into.writeUInt16LE(MADE_ON_UNIX, at + 4);
      writeSharedFields(into, at + 6, member, member.crc(), zip64);
      into.writeUInt16LE(entry.kind === "folder" ? DOS_FOLDER : 0, at + 38);
      into.writeUInt16LE(UNIX_TYPES[entry.kind] | entry.mode, at + 40);
      into.writeUInt32LE(Math.min(offset, MAX_32), at + 42);
      writeNameAndExtra(into, at + 46, entry, zip64);
    },
  };
}

function endRecords(count: number, directoryStart: number, directoryEnd: number): Metadata[] {
  const directorySize = directoryEnd - directoryStart;
  const end: Metadata = {
    length: 22,
    write(into, at) {
      into.writeUInt32LE(END_SIGNATURE, at);
      into.writeUInt16LE(Math.min(count, MAX_16), at + 8);
      into.writeUInt16LE(Math.min(count, MAX_16), at + 10);
      into.writeUInt32LE(Math.min(directorySize, MAX_32), at + 12);
      into.writeUInt32LE(Math.min(directoryStart, MAX_32), at + 16);
    },
  };
  if (count < MAX_16 && directoryEnd < MAX_32) return [end];
  const end64: Metadata = {
    length: 56,
    write(into, at) {
      into.writeUInt32LE(ZIP64_END_SIGNATURE, at);
      writeUInt64(into, at + 4, 44); // The bytes that follow in this record.
      into.writeUInt16LE(MADE_ON_UNIX, at + 12);
      into.writeUInt16LE(VERSION_ZIP64, at + 14);
      writeUInt64(into, at + 24, count);
      writeUInt64(into, at + 32, count);
      writeUInt64(into, at + 40, directorySize);
      writeUInt64(into, at + 48, directoryStart);
    },
  };
  const locator: Metadata = {
    length: 20,
    write(into, at) {
      into.writeUInt32LE(ZIP64_LOCATOR_SIGNATURE, at);
      writeUInt64(into, at + 8, directoryEnd);
      into.writeUInt32LE(1, at + 16); // The number of disks.
    },
  };
  return [end64, locator, end];
}

/** The values for a ZIP64 field: the size, and the size as stored. */
function zip64Sizes({ size }: Member): number[] {
  return size >= MAX_32 ? [size, size] : [];
}

function extraLength(zip64: number[]): number {
  return TIME_FIELD_BYTES + (zip64.length > 0 ? 4 + 8 * zip64.length : 0);
}

/** The fields that the local and the central header have in common. */
function writeSharedFields(into: Buffer, at: number, member: Member, crc: number, zip64: number[]): void {
  const { entry, size, content } = member;
  into.writeUInt16LE(zip64.length > 0 ? VERSION_ZIP64 : VERSION_PLAIN, at);
  into.writeUInt16LE((content ? FLAG_DESCRIPTOR : 0) | encodingFlag(entry.name), at + 2);
  into.writeUInt32LE(dosTime(entry.mtimeMs), at + 6);
  into.writeUInt32LE(crc, at + 10);
  // Sizes are given even with a descriptor: a reader that cannot seek has no other way to find the end of stored data.
  into.writeUInt32LE(Math.min(size, MAX_32), at + 14);
  into.writeUInt32LE(Math.min(size, MAX_32), at + 18);
  into.writeUInt16LE(entry.name.length, at + 22);
  into.writeUInt16LE(extraLength(zip64), at + 24);
}

function writeNameAndExtra(into: Buffer, at: number, entry: ScannedEntry, zip64: number[]): void {
  at += into.write(entry.name, at, "latin1");
  if (zip64.length > 0) {
    into.writeUInt16LE(ZIP64_FIELD_ID, at);
    into.writeUInt16LE(8 * zip64.length, at + 2);
    zip64.forEach((value, index) => writeUInt64(into, at + 4 + 8 * index, value));
    at += 4 + 8 * zip64.length;
  }
  // Info-ZIP's extended timestamp is in UTC and to the second, where the DOS time is local and to two seconds.
  into.writeUInt16LE(TIME_FIELD_ID, at);
  into.writeUInt16LE(TIME_FIELD_BYTES - 4, at + 2);
  into[at + 4] = TIME_FIELD_HAS_MTIME;
  const seconds = Math.max(Math.floor(entry.mtimeMs / 1000), 0);
  into.writeUInt32LE(Math.min(seconds, MAX_32), at + 5);
}

function encodingFlag(name: ByteString): number {
  return isValidUtf8(name) ? FLAG_UTF8 : 0;
}

function dosTime(milliseconds: number): number {
  let time = new Date(milliseconds);
  if (time.getFullYear() < FIRST_DOS_YEAR) time = new Date(FIRST_DOS_YEAR, 0, 1);
  else if (!(time.getFullYear() <= LAST_DOS_YEAR)) time = new Date(LAST_DOS_YEAR, 11, 31);
  const day = ((time.getFullYear() - FIRST_DOS_YEAR) << 9) | ((time.getMonth() + 1) << 5) | time.getDate();
  const timeOfDay = (time.getHours() << 11) | (time.getMinutes() << 5) | (time.getSeconds() >> 1);
  return day * 0x10000 + timeOfDay;
}

function writeUInt64(into: Buffer, at: number, value: number): void {
  into.writeBigUInt64LE(BigInt(value), at);
}
