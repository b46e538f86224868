import type { Middleware } from "../../app/context.ts";
import type { PlainLink } from "../../app/presentation.ts";
import { visitorOf } from "../../app/visitor.ts";
import { FOLDER_HEADER, folderHeader } from "../../http/folder-header.ts";
import { Download } from "../../transfer/download.ts";
import { asTar } from "./as-tar.ts";
import type { Scans } from "./scan.ts";

/** What the route needs to know of an archive. */
interface Archive {
  scans: Scans;
  isZip: boolean;
  /** The names at its top. */
  names: string[];
}

/** The archive for a client that will unpack it. In place of a zip, that gets the same entries as a tar. */
export function folderRoute({ scans, isZip, names }: Archive, link: PlainLink): Middleware {
  let download: Promise<Download> | undefined;

  async function openDownload(): Promise<Download> {
    if (!isZip) return link.download;
    return new Download(await asTar(scans, link.download.name), { grace: link.options.grace });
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
