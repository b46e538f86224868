import { decodeByteString } from "../../http/header-value.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { safeName } from "../../lib/file-name.ts";
import { collect, prepend } from "../../lib/stages.ts";
import { saving } from "../../lib/transfer-error.ts";
import { systemError } from "../../system/io/system-error.ts";
import { describeUpload, type IncomingFile } from "../../transfer/incoming.ts";
import type { ArchiveEntry, Unpacker } from "../../transfer/saver.ts";
import { type DirectoryOptions, folderDestination } from "../destination.ts";
import { gunzip, gunzipStart, isGzip } from "./gunzip.ts";
import { BLOCK, cannotUnpack, isTarHeader, type TarHeader, TarReader } from "./tar-reader.ts";

/** Bytes needed to recognise an archive: a gzip header can hold 64 KiB of extra fields before the first data. */
export const SNIFF_BYTES = 72 * 1024;

/** A folder whose entry has come, and whose content may still be coming. */
interface OpenFolder {
  name: string;
  modified?: Date;
  empty: boolean;
}

/** Makes a folder of an archive, and gives its name as it turned out. */
type FolderMaker = (folder: OpenFolder) => Promise<string>;

/** Recognises tar and tar.gz uploads by content. Give it the same folder and options as the sink for their files. */
export function unpacker(path: string, options: DirectoryOptions): Unpacker {
  const destination = folderDestination(path, options);
  return unpackerWith(({ name, modified }) =>
    destination.placeFolder(name, modified)
      .catch((error) => Promise.reject(systemError(saving(name), error)))
  );
}

/** Like {@link unpacker}, for a destination that is not on disk. */
export function unpackerWith(makeFolder: FolderMaker): Unpacker {
  return async (file) => {
    let start = await collect(file.content, BLOCK);
    const compressed = isCompressed(start);
    if (compressed) start = await collect(prepend(start, file.content), SNIFF_BYTES);
    const content = prepend(start, file.content);
    if (!isArchive(start)) return { ...file, content };
    return entriesOf(file, compressed ? gunzip(content, file.name) : content, makeFolder);
  };
}

/** Whether a file that starts with these bytes is a tar or a tar.gz. */
export function isArchive(start: Uint8Array): boolean {
  return isTarHeader(isCompressed(start) ? gunzipStart(start.subarray(0, SNIFF_BYTES), BLOCK) : start);
}

function isCompressed(start: Uint8Array): boolean {
  return isGzip(start) && !isTarHeader(start);
}

async function* entriesOf(archive: IncomingFile, tar: Chunks, makeFolder: FolderMaker): AsyncGenerator<ArchiveEntry> {
  const reader = new TarReader(tar, archive.name);
  /** Where the archive itself would have been stored. */
  const base = archive.name.slice(0, archive.name.lastIndexOf("/") + 1);
  /** From the outermost in. Archives list a folder's content right after it, so no more need be remembered. */
  const folders: OpenFolder[] = [];

  function* closeFoldersOutside(name: string): Generator<ArchiveEntry> {
    while (folders.length > 0 && !name.startsWith(`${folders.at(-1)!.name}/`)) {
      const folder = folders.pop()!;
      if (folder.empty) reader.allowMoreHeaders();
      yield { kind: "folder", empty: folder.empty, make: () => makeFolder(folder) };
    }
  }

  try {
    for (let header = await reader.next(); header; header = await reader.next()) {
      const kind = kindOf(header, archive.name);
      const ownName = safeName(header.pax?.path ?? decodeByteString(header.name));
      // The entry `./`, which stands for the destination itself.
      if (kind === "folder" && !ownName) continue;
      const { name, type } = describeUpload(ownName && base + ownName, undefined);
      const modified = timeOf(header);
      yield* closeFoldersOutside(name);
      if (kind !== "folder") reader.allowMoreHeaders();
      if (kind === "skipped") {
        yield { kind, name };
        continue;
      }
      if (folders.length > 0) folders.at(-1)!.empty = false;
      if (kind === "folder") {
        folders.push({ name, modified, empty: true });
        continue;
      }
      const executable = (header.mode & 0o100) !== 0;
      const { field } = archive;
      yield { kind, file: { name, type, size: header.size, modified, executable, field, content: reader } };
    }
    yield* closeFoldersOutside("");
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
  return type === "file" || type === "contiguous-file" ? "file" : "skipped";
}

function timeOf({ mtime, pax }: TarHeader): Date | undefined {
  const time = pax?.mtime === undefined ? mtime : new Date(Number(pax.mtime) * 1000);
  // No runtime sets a time before 1970.
  return time.getTime() >= 0 ? time : undefined;
}
