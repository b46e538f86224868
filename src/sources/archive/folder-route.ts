import type { Middleware } from "../../app/context.ts";
import type { PlainLink } from "../../app/presentation.ts";
import { visitorOf } from "../../app/visitor.ts";
import { FOLDER_HEADER, folderHeader } from "../../http/folder-header.ts";
import { Download } from "../../transfer/download.ts";
import { asTar } from "./as-tar.ts";
import type { Scans } from "./scan.ts";

interface Archive {
  scans: Scans;
  isZip: boolean;
  /** The archive's top-level names. */
  names: string[];
}

/** Serves the archive to a client that will unpack it. If it is a zip, that client gets the same entries as a tar. */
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
    // A strict link must not reveal its file names, since a HEAD could get them without using the link up.
    added.set(FOLDER_HEADER, folderHeader(gate.strict ? [] : names));
    download ??= openDownload();
    return await (await download).answer({ ...exchange, options: { ...options, headers: added } });
  };
}
