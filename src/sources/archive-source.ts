import type { Source } from "../transfer/source.ts";
import type { ArchiveOptions } from "./open-archive.ts";

/**
 * Presents folders and files as one streamed archive, each path at its root. The paths themselves are followed if they
 * are symbolic links; a link inside a folder is stored as a link.
 *
 * Rejects with a TransferError if one of the paths is missing or unreadable. A stream fails with one if a file is no
 * longer as the scan found it; `refresh()` scans again.
 */
export async function archiveSource(paths: string | string[], options: ArchiveOptions = {}): Promise<Source> {
  const { openArchive } = await import("./open-archive.ts");
  return openArchive([paths].flat(), options);
}
