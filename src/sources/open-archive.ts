import {
  type FolderCapabilities,
  type FolderListing,
  type Presenter,
  sourceCapabilities,
} from "../app/presentation.ts";
import { BoundedMap } from "../lib/bounded-map.ts";
import { type Chunks, toStream } from "../lib/chunks.ts";
import { sending } from "../lib/transfer-error.ts";
import { systemError } from "../system/io/system-error.ts";
import type { Source } from "../transfer/source.ts";
import { toText } from "./archive/byte-string.ts";
import type { EntryTable } from "./archive/entry-table.ts";
import { layoutChunks } from "./archive/layout-chunks.ts";
import type { Layout } from "./archive/layout.ts";
import { archiveStem, nameRoots } from "./archive/roots.ts";
import { type Excludes, scan, type ScannedArchive, type Tree } from "./archive/scan.ts";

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

/** The scans whose files can still be asked for. A client with the manifest of an earlier one reads a new manifest. */
const MAX_LISTINGS = 4;

interface Format {
  type: string;
  layOut(entries: EntryTable): Promise<Layout>;
  compress?(chunks: Chunks): Chunks;
}

async function loadFormat(format: ArchiveFormat): Promise<Format> {
  switch (format) {
    case "zip": {
      const { zipLayout } = await import("./archive/zip.ts");
      return { type: "application/zip", layOut: zipLayout };
    }
    case "tar": {
      const { tarLayout } = await import("./archive/tar.ts");
      return { type: "application/x-tar", layOut: tarLayout };
    }
    case "tar.gz": {
      const { tarLayout } = await import("./archive/tar.ts");
      const { gzip } = await import("./archive/gzip.ts");
      return { type: "application/gzip", layOut: tarLayout, compress: gzip };
    }
    default:
      throw new TypeError(`Cannot make a "${format}" archive: the formats are zip, tar and tar.gz`);
  }
}

/** Scans the paths for the first time, and returns a Source that can scan them again. */
export async function openArchive(paths: string[], options: ArchiveOptions, excludes?: Excludes): Promise<Source> {
  const { format = "zip", onSkip, bareContents = false } = options;
  const { type, layOut, compress } = await loadFormat(format);
  if (paths.length === 0) throw new TypeError("Cannot make an archive: no path was given");
  const roots = nameRoots(paths, bareContents);
  const name = options.name ?? `${archiveStem(paths)}.${format}`;
  const offeredAt = Date.now();

  let latest: ScannedArchive | undefined;
  let tree: Tree | undefined;
  const listings = new BoundedMap<string, FolderListing | undefined>(MAX_LISTINGS);
  let scanning: Promise<Source> | undefined;

  async function describe(): Promise<Source> {
    const { entries, omissions } = await scan(roots, offeredAt, excludes);
    const reported = new Set(tree?.omissions.map(({ shown }) => shown));
    for (const { shown, reason } of omissions) {
      if (!reported.has(shown)) onSkip?.(shown, reason);
    }

    // Zip headers hold local times, so the same tree gives other bytes in another zone.
    const version = await entries.digest(`${format} ${new Date(entries.newest).getTimezoneOffset()}`);
    // An unchanged tree keeps its layout, and with it the checksums that make resuming a zip cheap.
    if (latest?.source.version === version) {
      tree = { entries: latest.entries, omissions };
      return latest.source;
    }
    const layout = await layOut(entries);
    const source: Source = {
      name,
      type,
      size: compress ? undefined : layout.size,
      modified: new Date(entries.newest),
      version,
      stream: (range) => toStream(compress ? compress(layoutChunks(layout)) : layoutChunks(layout, range)),
      refresh,
    };
    const isLoneFile = entries.length === 1 && entries.at(0).kind === "file";
    if (!isLoneFile) sourceCapabilities.declare(source, { presenter: listFiles, folder });
    latest = { source, entries };
    tree = { entries, omissions };
    return source;
  }

  const scans = { latest: () => latest!, rescan: refresh };
  const folder: FolderCapabilities = {
    names: roots.map((root) => toText(root.name)),
    tar: async (name) => format === "zip" ? (await import("./archive/as-tar.ts")).asTar(scans, name) : undefined,
    unreadable: () => tree!.omissions.filter(({ isLoss }) => isLoss).map(({ name }) => toText(name)),
    async list() {
      const [{ listFolder }] = await Promise.all([import("./archive/folder-listing.ts"), refresh()]);
      const version = latest!.source.version!;
      const listing = listFolder(tree!, version);
      listings.set(version, listing);
      return listing;
    },
    listed: (scan) => listings.get(scan),
  };

  const listFiles: Presenter = async (link) => {
    const { listingRoutes } = await import("./listing/routes.ts");
    const { folderRoute } = await import("./archive/folder-route.ts");
    return listingRoutes(scans, link, folderRoute(scans, folder, link));
  };

  /** Requests that come during a scan share it. */
  function refresh(): Promise<Source> {
    scanning ??= rescan();
    return scanning;
  }

  async function rescan(): Promise<Source> {
    try {
      return await describe();
    } catch (error) {
      // This message reaches a client, who is not to learn the paths.
      throw systemError(sending(name), (error as Error | undefined)?.cause ?? error);
    } finally {
      scanning = undefined;
    }
  }

  return describe();
}
