import zlib from "node:zlib";

let table: Int32Array | undefined;

/** CRC-32 in plain JavaScript, for Node before 20.15. */
export function portableCrc32(bytes: Uint8Array, previous = 0): number {
  table ??= Int32Array.from({ length: 256 }, (_, value) => {
    for (let bit = 0; bit < 8; bit++) {
      value = value & 1 ? 0xedb88320 ^ (value >>> 1) : value >>> 1;
    }
    return value;
  });
  let crc = ~previous;
  for (let index = 0; index < bytes.length; index++) {
    crc = table[(crc ^ bytes[index]!) & 0xff]! ^ (crc >>> 8);
  }
  return ~crc >>> 0;
}

/** The CRC-32 of `bytes`, continuing from that of the bytes before them. */
export const crc32: (bytes: Uint8Array, previous?: number) => number = zlib.crc32 ?? portableCrc32;
