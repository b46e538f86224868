import { notFound } from "../lib/transfer-error.ts";
import { checkMethod, checkUnspent, type Handler, type HandlerOptions, type Route } from "../transfer/exchange.ts";
import { guard } from "./link-app.ts";
import { anyFiles } from "../transfer/incoming.ts";
import { intake } from "../transfer/upload.ts";
import { DEFAULT_MAX_FILES, type UploadLimits } from "../transfer/limits.ts";
import { pages } from "./replies.ts";
import type { ResumableStore } from "../tus/store.ts";
import type { Sink } from "../transfer/sink.ts";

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
}

/** A handler that takes forms, plain bodies and tus uploads into a sink, and shows browsers an upload page. */
export function receive(sink: Sink, options: ReceiveOptions = {}): Handler {
  const { field, maxSize, maxFiles = DEFAULT_MAX_FILES, page } = options;
  const find = anyFiles({ field, maxSize, maxFiles, take: sink.single ? "first-file" : "files" });
  const store = intake(sink, { find, maxSize });
  let tus: Route | undefined;

  return guard(async (exchange) => {
    const { request, path } = exchange;
    if (/^\.tus(\/|$)/.test(path) && request.method !== "PUT") {
      const { tusRoute } = await import("../tus/app.ts");
      tus ??= tusRoute(sink, { ...options, maxFiles: sink.single ? 1 : maxFiles });
      return await tus(exchange);
    }
    const answer = checkMethod(request.method, ["GET", "HEAD", "POST", "PUT"]);
    if (answer) return answer;
    if (request.method === "POST" || request.method === "PUT") return await store(exchange);
    if (path !== "") throw notFound();
    await checkUnspent(exchange);
    if (page !== undefined) return ownPage(page);
    return (await pages()).uploadPage({
      field: field ?? "file",
      maxSize,
      maxFiles: sink.single ? 1 : maxFiles,
      link: options.publicUrl ?? new URL(exchange.url.pathname, exchange.url).href,
      needsPassword: request.headers.has("authorization"),
    });
  }, options);
}

/** A page that the user wrote. One that is not UTF-8 must be left to declare its own encoding. */
export function ownPage(html: string | Uint8Array<ArrayBuffer>): Response {
  const utf8 = typeof html === "string" || !new TextDecoder().decode(html).includes("\ufffd");
  return new Response(html, {
    headers: { "content-type": utf8 ? "text/html; charset=utf-8" : "text/html", "cache-control": "no-store" },
  });
}
