/** The POSIX pax format: ustar headers, each preceded by an extended header where a value does not fit. */
import type { Buffer } from "node:buffer";
import { type ByteString, isAscii, isValidUtf8 } from "./byte-string.ts";
import type { EntryTable, ScannedEntry } from "./entry-table.ts";
import { type Layout, layOut, type Metadata, type Segment } from "./layout.ts";

const BLOCK = 512;
const NAME_BYTES = 100;
const LARGEST_NUMBER = 8 ** 11 - 1;
const TYPE_FLAGS = { file: "0", link: "2", folder: "5" };
const MAGIC_AND_VERSION = "ustar\x0000";
const DIGIT_ZERO = 0x30;

// Where the fields of a ustar header lie. The name comes first, and those after the version stay zero.
const MODE = 100;
const OWNER = 108;
const GROUP = 116;
const SIZE = 124;
const MTIME = 136;
const CHECKSUM = 148;
const MAGIC = 257;
const USED_BYTES = 265;

interface PackHeader {
  flag: string;
  name: ByteString;
  link: ByteString;
  mode: number;
  size: number;
  mtime: number;
}

export function tarLayout(entries: EntryTable): Promise<Layout> {
  const end = [{ length: 2 * BLOCK }];
  return layOut(entries.length + 1, (record) => (record < entries.length ? segmentsOf(entries.at(record)) : end));
}

function segmentsOf(entry: ScannedEntry): Segment[] {
  const { kind, name, mode, size } = entry;
  const link = kind === "link" ? entry.target : "";
  const header = { flag: TYPE_FLAGS[kind], name, link, mode, size, mtime: Math.floor(entry.mtimeMs / 1000) };
  const segments: Segment[] = [...extendedHeader(header), headerBlock(header)];
  if (kind === "file") segments.push({ length: size, file: entry }, { length: padding(size) });
  return segments;
}

function extendedHeader({ name, link, size, mtime }: PackHeader): Metadata[] {
  let records = "";
  if (!textFits(name)) records += paxRecord("path", name);
  if (!textFits(link)) records += paxRecord("linkpath", link);
  if (!numberFits(size)) records += paxRecord("size", String(size));
  if (!numberFits(mtime)) records += paxRecord("mtime", String(mtime));
  if (!records) return [];
  return [
    headerBlock({ flag: "x", name: "PaxHeader", link: "", mode: 0o644, size: records.length, mtime }),
    { length: records.length + padding(records.length), write: (into, at) => into.write(records, at, "latin1") },
  ];
}

/** Only an extended header marks a name as UTF-8. So a UTF-8 name goes there, and other bytes only if too long. */
function textFits(text: ByteString): boolean {
  return text.length <= NAME_BYTES && (isAscii(text) || !isValidUtf8(text));
}

function numberFits(value: number): boolean {
  return value >= 0 && value <= LARGEST_NUMBER;
}

function paxRecord(key: string, value: ByteString): ByteString {
  const rest = ` ${key}=${value}\n`;
  // The length counts its own digits, which can make it one digit longer.
  const estimate = rest.length + String(rest.length).length;
  return `${rest.length + String(estimate).length}${rest}`;
}

function headerBlock({ flag, name, link, mode, size, mtime }: PackHeader): Metadata {
  return {
    length: BLOCK,
    write(into, at) {
      into.write(name, at, NAME_BYTES, "latin1");
      writeOctal(into, at + MODE, 7, mode);
      writeOctal(into, at + OWNER, 7, 0);
      writeOctal(into, at + GROUP, 7, 0);
      writeOctal(into, at + SIZE, 11, numberFits(size) ? size : 0);
      writeOctal(into, at + MTIME, 11, numberFits(mtime) ? mtime : 0);
      // The checksum is taken with its own field as spaces. The flag and the link follow that field.
      into.write(`        ${flag}${link}`, at + CHECKSUM, 9 + NAME_BYTES, "latin1");
      into.write(MAGIC_AND_VERSION, at + MAGIC, "latin1");
      let sum = 0;
      for (let index = at; index < at + USED_BYTES; index++) sum += into[index]!;
      writeOctal(into, at + CHECKSUM, 6, sum);
    },
  };
}

function writeOctal(into: Buffer, at: number, digits: number, value: number): void {
  into[at + digits] = 0;
  let rest = value;
  for (let index = at + digits - 1; index >= at; index--) {
    into[index] = DIGIT_ZERO + (rest % 8);
    rest = Math.floor(rest / 8);
  }
}

function padding(size: number): number {
  return (BLOCK - (size % BLOCK)) % BLOCK;
}
