import { checkUnspent, type Exchange, type Handler, type HandlerOptions, replyHeaders } from "../transfer/exchange.ts";
import { Transfer } from "../transfer/transfer.ts";
import { type LinkApp, linkHandler } from "./link-app.ts";
import { askFirst } from "./middleware/ask-first.ts";
import { allowMethods, only } from "./middleware/request-line.ts";

/** Options of {@link redirect}. */
export interface RedirectOptions extends HandlerOptions {
  /** The status, from 300 to 399. Default: 303. */
  status?: number;
}

/**
 * A handler that sends its client to another address.
 *
 * @example
 * ```ts
 * const handler = redirect("https://example.com/a/long/address", { gate: once() });
 * ```
 */
export function redirect(url: string | URL, options: RedirectOptions = {}): Handler {
  const { status = 303 } = options;
  if (!(status >= 300 && status <= 399)) throw new RangeError("Cannot redirect: the status must be from 300 to 399");
  return linkHandler(options, (app) => {
    app.use(only(({ path }) => path === ""), askFirst((visitor) => visitor === "previewer"));
    addRedirect(app, String(url), status);
  });
}

/** Adds the route that redirects, whoever asks. */
export function addRedirect(app: LinkApp, target: string, status: number): void {
  app.use(allowMethods("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"));
  const location = target.replace(/[^\x21-\x7e]+/g, encodeURIComponent);

  async function answer(exchange: Exchange): Promise<Response> {
    if (exchange.request.method === "HEAD") {
      // The target URL is the secret, and HEAD spends nothing, so its reply has no Location.
      await checkUnspent(exchange);
      return new Response(null, { headers: { "cache-control": "no-store" } });
    }
    const headers = replyHeaders(exchange, { location, "referrer-policy": "no-referrer" });
    const response = new Response(null, { status, headers });
    const transfer = new Transfer();
    await transfer.enter(exchange);
    const item = await transfer.add(exchange, { name: target, hashed: false });
    item.start();
    await transfer.sendHead(exchange, item);
    return response;
  }

  app.all("/", (c) => answer(c.env));
}
