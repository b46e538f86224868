import type { Chunks } from "../../lib/chunks.ts";
import { limit } from "../../lib/stages.ts";
import { Spool } from "../../system/io/spool.ts";
import { archiveLimits, checkSize, type UploadLimits } from "../../transfer/limits.ts";
import type { ArchiveEntry, Unpacker } from "../../transfer/archive.ts";

/** Spools an archive that is still arriving before unpacking it, for uploads that are verified only at their end. */
export function wholeFirst(unpack: Unpacker, limits: UploadLimits): Unpacker {
  const bounds = archiveLimits(limits);
  return async (file) => {
    if (file.isStored) return await unpack(file);
    let rest: Chunks = file.content;
    const found = await unpack({ ...file, content: { read: () => rest.read() } });
    if (!(Symbol.asyncIterator in found)) return found;

    async function* afterTheEnd(entries: AsyncIterable<ArchiveEntry>): AsyncGenerator<ArchiveEntry> {
      const spool = new Spool();
      try {
        await spool.fill(limit(rest, (size) => checkSize(file.name, size, bounds)), () => false);
        spool.end();
        rest = spool.chunks();
        yield* entries;
      } finally {
        spool.close();
      }
    }
    return afterTheEnd(found);
  };
}
