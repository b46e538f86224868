/** Stores what an uploaded archive holds, as a tree. */
import { TransferError } from "../lib/transfer-error.ts";
import { describeUpload, type IncomingFile } from "./incoming.ts";
import type { Saver } from "./saver.ts";
import type { SinkTree } from "./sink.ts";
import type { TreeEntry, TreeLink } from "./tree.ts";

/** What an archive holds, in its order. */
export type ArchiveEntry =
  | { kind: "file" } & IncomingFile
  | { kind: "folder"; isEmpty: boolean } & TreeEntry
  /** A hard link to an earlier file. */
  | { kind: "copy"; original: string } & TreeEntry
  | { kind: "link" | "skipped" } & TreeLink;

/** Inspects the start of a file. Returns an archive's entries, or any other file with its content intact. */
export type Unpacker = (
  file: IncomingFile & { /** Set where all of it has arrived, and is read from a store. */ isStored?: boolean },
) => Promise<IncomingFile | AsyncIterable<ArchiveEntry>>;

/** Folders are remembered until the archive's end, and only the empty ones count as files. */
const MAX_FOLDERS = 200_000;

/**
 * Gives an archive's entries to a saver, whose `commit` finishes them. As in a form, everything but a folder with
 * content counts as a file. `scope` tells the archive from any other in the tree.
 */
export async function saveArchive(
  saver: Saver,
  entries: AsyncIterable<ArchiveEntry>,
  tree: SinkTree,
  scope = "",
): Promise<void> {
  const folders: TreeEntry[] = [];
  const links: TreeLink[] = [];
  const copies: (TreeEntry & { original: string })[] = [];
  await tree.begin();
  try {
    for await (const entry of entries) {
      if (entry.kind === "file") {
        const { kind: _, ...file } = entry;
        await saver.save({ ...file, scope }, { sink: tree.sink });
      } else if (entry.kind === "folder") {
        const folder = { ...entry, scope };
        if (folders.push(folder) > MAX_FOLDERS) throw tooManyFolders();
        await saver.saveFolder(folder, entry.isEmpty, () => tree.placeFolder(folder, entry.isEmpty));
      } else {
        saver.quota.countFile();
        if (entry.kind === "copy") copies.push({ ...entry, scope });
        else if (entry.kind === "link") links.push({ ...entry, scope });
        else saver.skip(entry.name);
      }
    }
  } catch (error) {
    throw await saver.firstFailure(error);
  }

  saver.afterCommit(async () => {
    for (const { original, name, mode, modified } of copies) {
      const file = await tree.read?.({ name: original, scope });
      if (!file) saver.skip(name);
      else {
        const copy = { ...describeUpload(name, undefined), ...file, scope, mode, modified };
        await saver.save(copy, { sink: tree.sink, isCounted: true }).finally(() => file.content.cancel?.(undefined));
      }
    }
  });
  saver.afterCommit(async () => {
    const problems = await tree.finish(folders, links);
    for (const [index, { name }] of links.entries()) if (problems[index]) saver.skip(name);
  });
}

function tooManyFolders(): TransferError {
  return new TransferError(413, "too_many_files", `Cannot save the upload: it has over ${MAX_FOLDERS} folders`);
}
