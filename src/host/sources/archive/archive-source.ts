import type { Source } from "../../../transfer/source.ts";

/** The kinds of archive that {@link archiveSource} writes. */
export type ArchiveFormat = "zip" | "tar" | "tar.gz";

/** Options for {@link archiveSource}. */
export interface ArchiveOptions {
  /** Default: `zip`. Only `tar.gz` is compressed, and only it has no size and cannot be resumed. */
  format?: ArchiveFormat;
  /** The file name offered to the client, as it is. Default: `d.zip` for one path `d`, and `files.zip` for several. */
  name?: string;
  /**
   * Told of each socket, FIFO, device and unreadable file or folder that is left out: before `archiveSource` resolves,
   * and during a later scan for those that are new.
   */
  onSkip?: (path: string, reason: string) => void;
  /** A lone folder spelled `d/` or `.` gives its contents with no top folder. Default: false. */
  bareContents?: boolean;
}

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
