import type { Middleware } from "../../../app/context.ts";
import type { PlainLink } from "../../../app/presentation.ts";
import { visitorOf } from "../../../app/visitor.ts";
import { FOLDER_HEADER, folderHeader } from "../../../http/folder-header.ts";
import { toStream } from "../../../lib/chunks.ts";
import { Download } from "../../../transfer/download.ts";
import type { Source } from "../../../transfer/source.ts";
import type { Scans, Snapshot } from "../listing/members.ts";
import { layoutChunks } from "./layout-chunks.ts";
import { tarLayout } from "./tar.ts";

/** What the route needs to know of an archive. */
interface Archive {
  scans: Scans;
  isZip: boolean;
  /** The names at its top. */
  names: string[];
}

/** The archive for a client that will unpack it. In place of a zip, that gets the same entries as a tar. */
export function folderRoute({ scans, isZip, names }: Archive, link: PlainLink): Middleware {
  const tars = new WeakMap<Snapshot, Promise<Source>>();
  let download: Promise<Download> | undefined;

  function latestTar(): Promise<Source> {
    const snapshot = scans.latest();
    if (!tars.has(snapshot)) tars.set(snapshot, tarOf(snapshot));
    return tars.get(snapshot)!;
  }

  async function tarOf({ source, entries }: Snapshot): Promise<Source> {
    const layout = await tarLayout(entries);
    return {
      name: `${link.download.name.replace(/\.zip$/i, "")}.tar`,
      type: "application/x-tar",
      size: layout.size,
      modified: source.modified,
      version: `${source.version}.tar`,
      stream: (range) => toStream(layoutChunks(layout, range)),
      refresh: () => scans.rescan().then(latestTar),
    };
  }

  async function openDownload(): Promise<Download> {
    return isZip ? new Download(await latestTar(), { grace: link.options.grace }) : link.download;
  }

  return async ({ env: exchange }, next) => {
    const { request: { method, headers }, options, gate } = exchange;
    const isAsked = headers.has(FOLDER_HEADER) && (method === "GET" || method === "HEAD");
    if (!isAsked || !link.isForTheFile(exchange) || visitorOf(exchange) !== "ready") return await next();
    const added = new Headers(options.headers);
    // HEAD spends nothing, and a strict link tells nothing of its files.
    added.set(FOLDER_HEADER, folderHeader(gate.strict ? [] : names));
    download ??= openDownload();
    return await (await download).answer({ ...exchange, options: { ...options, headers: added } });
  };
}
