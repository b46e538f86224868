/** The POSIX pax format: ustar headers, each preceded by an extended header where a value does not fit. */
import type { Buffer } from "node:buffer";
import { type ByteString, isAscii, isText } from "./byte-string.ts";
import type { Entry, EntryTable } from "./entry-table.ts";
import { type Layout, layOut, type Metadata, type Piece } from "./layout.ts";

const BLOCK = 512;
const NAME_BYTES = 100;
const LARGEST_NUMBER = 8 ** 11 - 1;
const TYPE_FLAGS = { file: "0", link: "2", folder: "5" };

interface Header {
  flag: string;
  name: ByteString;
  link: ByteString;
  mode: number;
  size: number;
  mtime: number;
}

/** Lays the entries out as a tar archive. */
export function tarLayout(entries: EntryTable): Promise<Layout> {
  const end = [{ length: 2 * BLOCK }];
  return layOut(entries.length + 1, (record) => (record < entries.length ? piecesOf(entries.at(record)) : end));
}

function piecesOf(entry: Entry): Piece[] {
  const { kind, name, mode, size } = entry;
  const link = kind === "link" ? entry.target : "";
  const header = { flag: TYPE_FLAGS[kind], name, link, mode, size, mtime: Math.floor(entry.mtimeMs / 1000) };
  const pieces: Piece[] = [...extendedHeader(header), headerBlock(header)];
  if (kind === "file") pieces.push({ length: size, file: entry }, { length: padding(size) });
  return pieces;
}

function extendedHeader({ name, link, size, mtime }: Header): Metadata[] {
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

/** Only an extended header says that a name is UTF-8. For the same reason, other bytes stay out of it if they can. */
function textFits(text: ByteString): boolean {
  return text.length <= NAME_BYTES && (isAscii(text) || !isText(text));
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

function headerBlock({ flag, name, link, mode, size, mtime }: Header): Metadata {
  return {
    length: BLOCK,
    write(into, at) {
      into.write(name, at, NAME_BYTES, "latin1");
      writeOctal(into, at + 100, 7, mode);
      writeOctal(into, at + 108, 7, 0); // Owner.
      writeOctal(into, at + 116, 7, 0); // Group.
      writeOctal(into, at + 124, 11, numberFits(size) ? size : 0);
      writeOctal(into, at + 136, 11, numberFits(mtime) ? mtime : 0);
      // The checksum is taken with its own field as spaces.
      into.write(`        ${flag}${link}`, at + 148, 9 + NAME_BYTES, "latin1");
      into.write("ustar\x0000", at + 257, "latin1");
      let sum = 0;
      for (let index = at; index < at + 265; index++) sum += into[index]!;
      writeOctal(into, at + 148, 6, sum);
    },
  };
}

function writeOctal(into: Buffer, at: number, digits: number, value: number): void {
  into[at + digits] = 0;
  for (let index = at + digits - 1; index >= at; index--, value = Math.floor(value / 8)) into[index] = 48 + (value % 8);
}

function padding(size: number): number {
  return (BLOCK - (size % BLOCK)) % BLOCK;
}
