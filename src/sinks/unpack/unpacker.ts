import { decodeByteString } from "../../http/header-value.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { safeName } from "../../lib/file-name.ts";
import { collect, prepend } from "../../lib/stages.ts";
import { describeUpload, type IncomingFile } from "../../transfer/incoming.ts";
import type { ArchiveEntry, Unpacker } from "../../transfer/archive.ts";
import type { TreeEntry } from "../../transfer/tree.ts";
import { gunzip, gunzipStart, isGzip } from "./gunzip.ts";
import { BLOCK, cannotUnpack, isTarHeader, type TarHeader, TarReader } from "./tar-reader.ts";

/** Bytes needed to recognise an archive: a gzip header can hold 64 KiB of extra fields before the first data. */
export const SNIFF_BYTES = 72 * 1024;

/** Recognises tar and tar.gz uploads by content. */
export const unpack: Unpacker = async (file) => {
  let start = await collect(file.content, BLOCK);
  const compressed = isCompressed(start);
  if (compressed) start = await collect(prepend(start, file.content), SNIFF_BYTES);
  const content = prepend(start, file.content);
  if (!isArchive(start)) return { ...file, content };
  return entriesOf(file, compressed ? gunzip(content, file.name) : content);
};

/** Whether a file that starts with these bytes is a tar or a tar.gz. */
export function isArchive(start: Uint8Array): boolean {
  return isTarHeader(isCompressed(start) ? gunzipStart(start.subarray(0, SNIFF_BYTES), BLOCK) : start);
}

function isCompressed(start: Uint8Array): boolean {
  return isGzip(start) && !isTarHeader(start);
}

async function* entriesOf(archive: IncomingFile, tar: Chunks): AsyncGenerator<ArchiveEntry> {
  const reader = new TarReader(tar, archive.name);
  /** Where the archive itself would have been stored. */
  const base = archive.name.slice(0, archive.name.lastIndexOf("/") + 1);
  /** The last entry, if it was a folder. Archives list a folder's content right after it. */
  let folder: TreeEntry | undefined;

  function* endFolder(next: string): Generator<ArchiveEntry> {
    if (!folder) return;
    const isEmpty = !next.startsWith(`${folder.name}/`);
    if (isEmpty) reader.allowMoreHeaders();
    yield { kind: "folder", ...folder, isEmpty };
    folder = undefined;
  }

  try {
    for (let header = await reader.next(); header; header = await reader.next()) {
      const kind = kindOf(header, archive.name);
      const ownName = safeName(header.pax?.path ?? decodeByteString(header.name));
      // The entry `./`, which stands for the destination itself.
      if (kind === "folder" && !ownName) continue;
      const { name, type } = describeUpload(ownName && base + ownName, undefined);
      const entry = { name, modified: timeOf(header), mode: header.mode & 0o777 };
      const target = header.pax?.linkpath ?? decodeByteString(header.linkname ?? "");
      yield* endFolder(name);
      if (kind === "folder") {
        folder = entry;
        continue;
      }
      reader.allowMoreHeaders();
      if (kind === "file") yield { kind, ...entry, type, size: header.size, field: archive.field, content: reader };
      else if (kind === "copy") yield { kind, ...entry, original: base + safeName(target) };
      else yield { kind, ...entry, target };
    }
    yield* endFolder("");
  } finally {
    reader.close();
  }
}

/** Throws for a sparse or unknown member, whose bytes in the archive may not be the file's content. */
function kindOf({ type, name, pax }: TarHeader, archive: string): ArchiveEntry["kind"] {
  const sparse = Object.keys(pax ?? {}).some((key) => key.startsWith("GNU.sparse."));
  if (sparse || type === null) {
    const member = pax?.["GNU.sparse.name"] ?? decodeByteString(name);
    throw cannotUnpack(archive, "is a sparse file, or of a kind that is not known", { member: safeName(member) });
  }
  // Before ustar, only a trailing slash marked a folder.
  if (type === "directory" || (type === "file" && name.endsWith("/"))) return "folder";
  if (type === "symlink") return "link";
  if (type === "link") return "copy";
  return type === "file" || type === "contiguous-file" ? "file" : "skipped";
}

function timeOf({ mtime, pax }: TarHeader): Date | undefined {
  const time = pax?.mtime === undefined ? mtime : new Date(Number(pax.mtime) * 1000);
  // No runtime sets a time before 1970.
  return time.getTime() >= 0 ? time : undefined;
}
