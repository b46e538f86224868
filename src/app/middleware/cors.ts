import { cors } from "hono/cors";
import { Hono } from "hono/tiny";
import { asTransferError } from "../../lib/transfer-error.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import { checkOrigin } from "./origin.ts";
import { problem } from "../replies.ts";

/** Headers that a page on an allowed origin may read. */
const EXPOSED = [
  ...["Content-Disposition", "Content-Range", "Accept-Ranges", "ETag", "Location", "Retry-After"],
  ...["Tus-Resumable", "Tus-Version", "Tus-Extension", "Tus-Max-Size", "Pipedrop-Name", "Pipedrop-Reply"],
  ...["Upload-Offset", "Upload-Length", "Upload-Defer-Length", "Upload-Metadata", "Upload-Expires"],
];

/** Answers a preflight, and adds the CORS headers to what `answer` gives for any other request. */
export type Cors = (exchange: Exchange, answer: () => Promise<Response>) => Response | Promise<Response>;

/** Lets pages on some origins read replies. A preflight from an origin that is not `admitted` is refused. */
export function allowing(origins: string[], admitted: string[]): Cors {
  const anyone = origins.includes("*");
  const allow = cors({ origin: anyone ? "*" : origins, credentials: !anyone, exposeHeaders: EXPOSED });
  const app = new Hono<{ Bindings: { url: URL; answer(): Promise<Response> } }>();
  app.use((c, next) => {
    if (c.req.method !== "OPTIONS") return allow(c, next);
    // A preflight carries no credentials. Any other OPTIONS is the route's, as tus needs.
    if (c.req.header("access-control-request-method") === undefined) return next();
    checkOrigin(c.req.raw, c.env.url, admitted);
    return allow(c, next);
  });
  app.all("*", (c) => c.env.answer());
  app.onError((error, c) => problem(c.req.raw, asTransferError(error)));
  return ({ request, url }, answer) => app.fetch(request, { url, answer });
}
