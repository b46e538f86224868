import { decodePath } from "../http/header-value.ts";
import { notFound } from "../lib/transfer-error.ts";
import { download, type DownloadOptions } from "../transfer/download.ts";
import { checkMethod, checkUnspent, type Handler, type HandlerOptions } from "../transfer/exchange.ts";
import { guard } from "./link-app.ts";
import { pages } from "./replies.ts";
import { type Source, toSource } from "../transfer/source.ts";
import { visitorOf, wantsIcon } from "./middleware/visitor.ts";

/** Options of {@link send}. */
export interface SendOptions extends HandlerOptions, DownloadOptions {}

/**
 * A handler that sends one file. At the link, tools get the bytes and browsers a landing page; the link followed by
 * the file's name is the direct download.
 */
export function send(content: Source | Blob, options: SendOptions = {}): Handler {
  const source = toSource(content);
  const name = options.name ?? source.name;
  const bytes = download(source, options);
  return guard(async (exchange) => {
    const { request, path } = exchange;
    const icon = wantsIcon(exchange) && request.headers.get("accept")?.startsWith("image/");
    if (path !== "" && decodePath(path) !== name || icon) throw notFound();
    const answer = checkMethod(request.method, ["GET", "HEAD"]);
    if (answer) return answer;
    const visitor = visitorOf(exchange);
    if (visitor === "ready" || visitor === "browser" && (path !== "" || options.inline)) return await bytes(exchange);
    await checkUnspent(exchange);
    return (await pages()).downloadPage({
      name,
      size: source.size,
      link: options.publicUrl ?? new URL(path === "" ? exchange.url.pathname : ".", exchange.url).href,
      needsPassword: request.headers.has("authorization"),
    });
  }, options);
}
