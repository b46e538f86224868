import type { Source } from "../../../transfer/source.ts";
import { systemError } from "../../io/system-error.ts";
import type { ArchiveFormat, ArchiveOptions } from "./archive-source.ts";
import type { EntryTable } from "./entry-table.ts";
import { layoutStream } from "./layout-stream.ts";
import type { Layout } from "./layout.ts";
import { archiveStem, nameRoots } from "./roots.ts";
import { scan } from "./scan.ts";

interface Format {
  type: string;
  layOut(entries: EntryTable): Promise<Layout>;
  compress?(stream: ReadableStream<Uint8Array>): ReadableStream<Uint8Array>;
}

const FORMATS: Record<ArchiveFormat, () => Promise<Format>> = {
  "zip": async () => ({ type: "application/zip", layOut: (await import("./zip.ts")).zipLayout }),
  "tar": async () => ({ type: "application/x-tar", layOut: (await import("./tar.ts")).tarLayout }),
  "tar.gz": async () => ({
    ...await FORMATS.tar(),
    type: "application/gzip",
    compress: (await import("./gzip.ts")).gzip,
  }),
};

/** Scans the paths for the first time, and returns a Source that can scan them again. */
export async function openArchive(paths: string[], options: ArchiveOptions): Promise<Source> {
  const { format = "zip", onSkip, bareContents = false } = options;
  if (!Object.hasOwn(FORMATS, format)) {
    throw new TypeError(`Cannot make a "${format}" archive: the formats are zip, tar and tar.gz`);
  }
  if (paths.length === 0) throw new TypeError("Cannot make an archive: no path was given");
  const { type, layOut, compress } = await FORMATS[format]();
  const roots = nameRoots(paths, bareContents);
  const name = options.name ?? `${archiveStem(paths)}.${format}`;

  let latest: Source | undefined;
  let reported = new Map<string, string>();
  let scanning: Promise<Source> | undefined;

  async function describe(): Promise<Source> {
    const { entries, skipped } = await scan(roots);
    for (const [path, reason] of skipped) {
      if (!reported.has(path)) onSkip?.(path, reason);
    }
    reported = skipped;

    // Zip headers hold local times, so the same tree gives other bytes in another zone.
    const version = await entries.digest(`${format} ${new Date(entries.newest).getTimezoneOffset()}`);
    // An unchanged tree keeps its layout, and with it the checksums that make resuming a zip cheap.
    if (latest?.version === version) return latest;
    const layout = await layOut(entries);
    return latest = {
      name,
      type,
      size: compress ? undefined : layout.size,
      modified: new Date(entries.newest),
      version,
      stream: (range) => compress ? compress(layoutStream(layout)) : layoutStream(layout, range),
      refresh,
    };
  }

  function refresh(): Promise<Source> {
    return scanning ??= describe().catch((error) => {
      // This message reaches a client, who is not to learn the paths.
      throw systemError(`Cannot send "${name}"`, error?.cause ?? error);
    }).finally(() => scanning = undefined);
  }

  return describe();
}
