import { STEP_HEADER, UNSEALED } from "../http/download-steps.ts";
import { FOLDER_HEADER, folderHeader } from "../http/folder-header.ts";
import { decodePath } from "../http/header-value.ts";
import type { Landing } from "../pages/download-page.ts";
import { Download, type DownloadOptions } from "../transfer/download.ts";
import type { Exchange, Handler, HandlerOptions } from "../transfer/exchange.ts";
import { type Source, toSource } from "../transfer/source.ts";
import type { Middleware } from "./context.ts";
import { addDownloadGuards, currentSize, isPathOf, linkOf } from "./download-routes.ts";
import { SEND, type SendEncryption } from "./encryption.ts";
import { describeFile, getRoutes } from "./get-routes.ts";
import { linkHandler } from "./link-app.ts";
import { type Presenter, sourceCapabilities } from "./presentation.ts";
import { pages } from "./replies.ts";
import { type Visitor, wantsIcon } from "./visitor.ts";

/** Options of {@link send}. */
export interface SendOptions extends HandlerOptions, DownloadOptions {
  /** Send an age file, whose key is in the link. `inline` has no effect then. Default: no encryption. */
  encrypt?: SendEncryption;
}

/**
 * A handler that sends one file. At the link, tools get the bytes and browsers a landing page; the link followed by
 * the file's name is the direct download. The page of an `archiveSource` also lists its files.
 *
 * @example
 * ```ts
 * const handler = send(new File(["One free coffee\n"], "voucher.txt"), { gate: once(), path: "/secret/" });
 * ```
 */
export function send(content: Source | Blob, options: SendOptions = {}): Handler {
  const source = toSource(content);
  const encrypted = options.encrypt?.[SEND](source, options);
  if (encrypted) return encrypted;
  const download = new Download(source, { ...options, describe: describeFile });
  const isDownloadPath = (path: string) => isPathOf(download.name, path);

  function isForTheFile(exchange: Exchange): boolean {
    // The file may be named like a favicon, and a browser's automatic request for one must not spend the link.
    if (wantsIcon(exchange) && exchange.request.headers.get("accept")?.startsWith("image/")) return false;
    return isDownloadPath(decodePath(exchange.path));
  }

  function getsLandingPage(visitor: Visitor, { path }: Exchange): boolean {
    if (visitor === "browser") return path === "" && !options.inline;
    return visitor === "previewer";
  }

  function landingFor(exchange: Exchange): Landing {
    return { name: download.name, size: source.size, ...linkOf(exchange) };
  }

  async function landingPage(exchange: Exchange): Promise<Response> {
    return await (await pages()).downloadPage({ ...landingFor(exchange), size: await currentSize(source) });
  }

  /** Loads a presenter's routes for the first request. */
  function routesOf(presenter: Presenter): Middleware {
    let routes: Promise<Middleware> | undefined;
    return async (c, next) => {
      routes ??= presenter({ download, options, isDownloadPath, isForTheFile, getsLandingPage, landingFor });
      return await (await routes)(c, next);
    };
  }

  return linkHandler(options, (app) => {
    const { presenter, folder } = sourceCapabilities.of(source);
    app.use(getRoutes({
      download,
      folder,
      sealer: UNSEALED,
      isForTheFile,
      wantsManifest: (headers) => headers.get(STEP_HEADER) === "manifest",
      describeFolder: (names) => ({ [FOLDER_HEADER]: folderHeader(names) }),
    }));
    addDownloadGuards(app, { isForTheFile, getsLandingPage, landingPage, routes: presenter && routesOf(presenter) });
    app.get("*", (c) => download.answer(c.env));
  });
}
