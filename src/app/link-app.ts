import { cors as honoCors } from "hono/cors";
import type { Context } from "hono";
import { Hono } from "hono/tiny";
import { LocalGate } from "../gate/local-gate.ts";
import { asTransferError, notFound } from "../lib/transfer-error.ts";
import { markAsOwn } from "../transfer/connection.ts";
import type { Exchange, Handler, HandlerOptions } from "../transfer/exchange.ts";
import { type Env, exchanges, type Middleware } from "./context.ts";
import type { LinkPathOptions } from "./link-path.ts";
import { checkOrigin, sameOrigin } from "./middleware/origin.ts";
import { password } from "./middleware/password.ts";
import { probes } from "./middleware/probes.ts";
import { only } from "./middleware/request-line.ts";
import { refuseSeenKey } from "./middleware/seen-key.ts";
import { type PageForGet, problem } from "./replies.ts";
import { pageVisit, refusedVisit, type Visit } from "./visits.ts";

/** Headers that a page on an allowed origin may read. */
const EXPOSED = [
  ...["Content-Disposition", "Content-Range", "Accept-Ranges", "ETag", "Location", "Retry-After"],
  ...["Tus-Resumable", "Tus-Version", "Tus-Extension", "Tus-Max-Size"],
  ...["Pipedrop-Name", "Pipedrop-Reply", "Pipedrop-Queue", "Pipedrop-Spent", "Pipedrop-Encrypted"],
  ...["Upload-Offset", "Upload-Length", "Upload-Defer-Length", "Upload-Metadata", "Upload-Expires"],
];

/** A handler's options, with those that only the command uses. */
export interface LinkOptions extends HandlerOptions, Pick<LinkPathOptions, "anyCase">, Pick<Exchange, "nameless"> {
  /** Serve browser requests from every origin, without telling the browser that it may read the reply. */
  anyOrigin?: boolean;
  /** Called for each request with wrong credentials. */
  onWrongPassword?: () => void;
  /** Called when a client opens the page, or uses a wrong path or a wrong password. */
  onVisit?: (visit: Visit) => void;
  /**
   * Makes the problem page that tries again by itself. Its retry counts as a previewer's request, so set this only where
   * a previewer cannot spend the link.
   */
  pageForGet?: PageForGet;
}

/** The Hono app behind a link. Its routes see the path below the link's. */
export type LinkApp = Hono<Env>;

/**
 * Makes a handler out of a Hono app whose routes stand behind the guards: the link's path, the origin check and the
 * password, in that order.
 *
 * @example
 * ```ts
 * const handler = linkHandler({ path: "/secret/" }, (app) => app.get("/", (c) => c.text("Hello")));
 * ```
 */
export function linkHandler(options: LinkOptions, addRoutes: (app: LinkApp) => void): Handler {
  const corsOrigins = [options.cors ?? []].flat();
  const origins = options.publicUrl ? [...corsOrigins, new URL(options.publicUrl).origin] : corsOrigins;

  const { onVisit } = options;
  function reportVisit(visit: Visit | undefined): void {
    if (visit) onVisit?.(visit);
  }
  function refuse(error: unknown, c: Context<Env>): Promise<Response> {
    if (onVisit) reportVisit(refusedVisit(c.env, asTransferError(error)));
    return problem(c.env, asTransferError(error), options.pageForGet);
  }

  const app = new Hono<Env>({ getPath: (_, context) => `/${context!.env!.path}` });
  app.use(only((exchange) => exchange.onLink));
  if (options.nameless) app.use(refuseSeenKey);
  if (corsOrigins.length > 0) app.use(cors(corsOrigins, origins));
  if (!options.anyOrigin) app.use(sameOrigin(origins));
  if (options.user !== undefined || options.password !== undefined) app.use(password(options));
  app.use(probes);
  app.notFound((c) => refuse(notFound(), c));
  app.onError(refuse);
  addRoutes(app);

  const exchangeOf = exchanges(options, options.gate ?? new LocalGate({ count: Infinity, jobs: Infinity }));
  async function handler(request: Request, extra?: unknown): Promise<Response> {
    const exchange = exchangeOf(request, extra);
    try {
      const response = await app.fetch(request, exchange);
      if (onVisit) reportVisit(pageVisit(exchange, response));
      return response;
    } catch (thrown) {
      // Hono lets through whatever is not an Error, and a gate or source may throw anything.
      return await problem(exchange, asTransferError(thrown));
    }
  }
  return markAsOwn(handler);
}

/** The reply to whatever a route or a guard has thrown. */
export function answerError(error: unknown, c: Context<Env>): Promise<Response> {
  return problem(c.env, asTransferError(error));
}

/**
 * Lets pages on `origins` read replies, and answers preflights. A preflight is refused unless its origin is `admitted`.
 */
function cors(origins: string[], admitted: string[]): Middleware {
  const anyone = origins.includes("*");
  const allow = honoCors({ origin: anyone ? "*" : origins, credentials: !anyone, exposeHeaders: EXPOSED });
  return (c, next) => {
    if (c.req.method !== "OPTIONS") return allow(c, next);
    // A preflight carries no credentials. Any other OPTIONS is the route's, as tus needs.
    if (c.req.header("access-control-request-method") === undefined) return next();
    checkOrigin(c.env, admitted);
    return allow(c, next);
  };
}
