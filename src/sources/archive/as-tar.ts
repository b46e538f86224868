import { toStream } from "../../lib/chunks.ts";
import type { Source } from "../../transfer/source.ts";
import { layoutChunks } from "./layout-chunks.ts";
import type { ScannedArchive, Scans } from "./scan.ts";
import { tarLayout } from "./tar.ts";

/** The entries of a zip that is offered under some name, as a tar. */
export function asTar(scans: Scans, zipName: string): Promise<Source> {
  const tars = new WeakMap<ScannedArchive, Promise<Source>>();

  function latestTar(): Promise<Source> {
    const scanned = scans.latest();
    if (!tars.has(scanned)) tars.set(scanned, tarOf(scanned));
    return tars.get(scanned)!;
  }

  async function tarOf({ source, entries }: ScannedArchive): Promise<Source> {
    const layout = await tarLayout(entries);
    return {
      name: `${zipName.replace(/\.zip$/i, "")}.tar`,
      type: "application/x-tar",
      size: layout.size,
      modified: source.modified,
      version: `${source.version}.tar`,
      stream: (range) => toStream(layoutChunks(layout, range)),
      refresh: () => scans.rescan().then(latestTar),
    };
  }

  return latestTar();
}
