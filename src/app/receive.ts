import { conditionsOf } from "../transfer/conditions.ts";
import { checkUnspent, type Exchange, type Handler, type HandlerOptions, PRIVATE } from "../transfer/exchange.ts";
import type { FileFinder } from "../transfer/incoming.ts";
import { archiveLimits, DEFAULT_MAX_FILES, type UploadLimits } from "../transfer/limits.ts";
import type { Sink } from "../transfer/sink.ts";
import { upload } from "../transfer/upload.ts";
import { isTus, refuseStrayTus, tusApp } from "../tus/app.ts";
import { manifestSupport } from "../tus/manifests.ts";
import type { ResumableStore } from "../tus/store.ts";
import type { ResumableOptions } from "../tus/uploads.ts";
import { linkOf } from "./download-routes.ts";
import { RECEIVE, type ReceiveEncryption } from "./encryption.ts";
import { linkHandler } from "./link-app.ts";
import { allowMethods } from "./middleware/request-line.ts";
import { ownPage, pages, receiptReply } from "./replies.ts";

/** Options of {@link receive}. */
export interface ReceiveOptions extends HandlerOptions, UploadLimits {
  /** Take only a form's parts of this name. Default: all. */
  field?: string;
  /** HTML to serve in place of the upload page. */
  page?: string | Uint8Array<ArrayBuffer>;
  /** Where partial tus uploads are kept. Default: the sink is held open between requests. */
  resumable?: ResumableStore;
  /** Milliseconds after its last request at which an unfinished tus upload is discarded. Default: 24 hours. */
  expiry?: number;
  /** Take only age files for this key, and decrypt them. A sink's reply goes back in clear. Default: none. */
  encrypt?: ReceiveEncryption;
}

interface PageOptions {
  /** Whether the sink answers with content, which the page's curl line must then save. */
  replies?: boolean;
}

/** Resumable.js and Flow.js ask whether a chunk exists before sending it, and would take the page's 200 for a yes. */
const ASKS_FOR_CHUNK = /[?&](resumable|flow)?ChunkNumber=/i;

/**
 * A handler that takes forms, plain bodies and tus uploads into a sink, and shows browsers an upload page.
 *
 * @example
 * ```ts
 * const handler = receive(directorySink("inbox"), { resumable: directoryStore("inbox"), maxSize: 1e9 });
 * ```
 */
export function receive(sink: Sink, options: ReceiveOptions = {}): Handler {
  return receiveAndUnpack(sink, { ...options, unpack: undefined });
}

/** {@link receive}, with the options that only the command has. */
export function receiveAndUnpack(sink: Sink, options: ReceiveOptions & ResumableOptions & PageOptions): Handler {
  const { field, maxSize, maxTotal, maxFiles = DEFAULT_MAX_FILES, page, unpack } = options;
  const limits = { maxSize, maxTotal, maxFiles };
  const take = sink.single ? "first-file" : "files";
  const rules = { ...unpack ? archiveLimits(limits) : limits, field, take } as const;
  const filesPerTransfer = sink.single ? 1 : maxFiles;
  const encrypted = options.encrypt?.[RECEIVE];
  const tusOptions = {
    ...options,
    maxFiles: filesPerTransfer,
    decoder: encrypted?.decoder,
    encryption: encrypted?.forManifests,
  };
  let find: FileFinder | undefined;

  /** Loaded with the first upload, so that the link is shown sooner. */
  async function loadFinder(): Promise<FileFinder> {
    const { decodedFiles } = await import("../transfer/decoded-files.ts");
    return encrypted?.files(decodedFiles({ ...rules, maxSize: undefined }), rules) ?? decodedFiles(rules);
  }

  async function store(exchange: Exchange): Promise<Response> {
    find ??= await loadFinder();
    const reply = await upload(exchange, sink, { ...limits, find, unpack, conditions: conditionsOf(exchange.request) });
    return reply ?? await receiptReply(exchange);
  }

  async function uploadPage(exchange: Exchange): Promise<Response> {
    await checkUnspent(exchange);
    if (ASKS_FOR_CHUNK.test(exchange.url.search)) return new Response(null, { status: 204, headers: PRIVATE });
    if (page !== undefined) return ownPage(page);
    const render = encrypted?.page ?? (await pages()).uploadPage;
    return await render({
      field: field ?? "file",
      // The page cannot recognise an archive, which may be larger than any file in it.
      maxSize: unpack ? undefined : maxSize,
      maxFiles: filesPerTransfer,
      replies: options.replies,
      manifests: manifestSupport(tusOptions),
      ...linkOf(exchange),
    });
  }

  return linkHandler({ ...options, nameless: encrypted !== undefined }, (app) => {
    if (encrypted) app.use(encrypted.routes);
    app.put("*", (c, next) => isTus(c.req.raw) ? next() : store(c.env));
    app.route("/.tus", tusApp(sink, tusOptions));
    app.use(refuseStrayTus);
    app.use(allowMethods("GET", "HEAD", "POST", "PUT"));
    app.post("*", (c) => store(c.env));
    app.get("/", (c) => uploadPage(c.env));
  });
}
