import type { Middleware } from "../../app/context.ts";
import type { FolderCapabilities, PlainLink } from "../../app/presentation.ts";
import { visitorOf } from "../../app/visitor.ts";
import { firstThatFit, FOLDER_HEADER, folderHeader, UNREADABLE_HEADER } from "../../http/folder-header.ts";
import { Download } from "../../transfer/download.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import type { Scans } from "./scan.ts";

/** Serves the archive to a client that will unpack it. If it is a zip, that client gets the same entries as a tar. */
export function folderRoute(scans: Scans, folder: FolderCapabilities, link: PlainLink): Middleware {
  let download: Promise<Download> | undefined;

  function describe(_: Source, { request, gate }: Exchange): Record<string, string> {
    const unreadable = request.method === "GET" ? firstThatFit(folder.unreadable()) : [];
    return {
      // A strict link must not reveal its file names, since a HEAD could get them without using the link up.
      [FOLDER_HEADER]: folderHeader(gate.strict ? [] : folder.names),
      ...unreadable.length > 0 && { [UNREADABLE_HEADER]: folderHeader(unreadable) },
    };
  }

  async function openDownload(): Promise<Download> {
    const tar = await folder.tar(link.download.name);
    const options = tar ? { grace: link.options.grace } : link.options;
    return new Download(tar ?? scans.latest().source, { ...options, describe });
  }

  return async ({ env: exchange }, next) => {
    const { method, headers } = exchange.request;
    const isAsked = headers.has(FOLDER_HEADER) && (method === "GET" || method === "HEAD");
    if (!isAsked || !link.isForTheFile(exchange) || visitorOf(exchange) !== "ready") return await next();
    download ??= openDownload();
    return await (await download).answer(exchange);
  };
}
