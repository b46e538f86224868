import zlib from "node:zlib";

const POLYNOMIAL = 0xedb88320;

let table: Int32Array | undefined;

/** CRC-32 in plain JavaScript, for Node before 20.15. */
export function portableCrc32(bytes: Uint8Array, previous = 0): number {
  table ??= Int32Array.from({ length: 256 }, (_, byte) => tableEntry(byte));
  let crc = ~previous;
  for (let index = 0; index < bytes.length; index++) {
    crc = table[(crc ^ bytes[index]!) & 0xff]! ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

function tableEntry(byte: number): number {
  let value = byte;
  for (let bit = 0; bit < 8; bit++) {
    value = value & 1 ? POLYNOMIAL ^ (value >>> 1) : value >>> 1;
  }
  return value;
}

/** The CRC-32 of `bytes`, continuing from that of the bytes before them. */
export const crc32: (bytes: Uint8Array, previous?: number) => number = zlib.crc32 ?? portableCrc32;
