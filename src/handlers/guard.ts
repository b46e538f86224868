import { cors } from "hono/cors";
import { Hono } from "hono/tiny";
import type { Client } from "../gate/gate.ts";
import { LocalGate } from "../gate/local-gate.ts";
import { connectionOf, runtimeAddress } from "../http/connection.ts";
import { percentBytes } from "../http/header-value.ts";
import { linkPath } from "../http/link-path.ts";
import { asTransferError, notFound } from "../http/transfer-error.ts";
import { basicAuth, sameSecret, unauthorised } from "./auth.ts";
import type { Exchange, Handler, HandlerOptions, Route } from "./exchange.ts";
import { checkOrigin } from "./origin.ts";
import { problem } from "./replies.ts";

/** Settings that only the command uses. */
export interface GuardOptions extends HandlerOptions {
  /** Serve browser requests from every origin, without telling the browser that it may read the reply. */
  anyOrigin?: boolean;
  /** Told of each request with wrong credentials. */
  onWrongPassword?: () => void;
}

const DEFAULT_STALL_TIMEOUT = 120_000;

/** Headers that a page on an allowed origin may read. */
const EXPOSED = [
  ...["Content-Disposition", "Content-Range", "Accept-Ranges", "ETag", "Location", "Retry-After"],
  ...["Tus-Resumable", "Tus-Version", "Tus-Extension", "Tus-Max-Size", "Pipedrop-Name", "Pipedrop-Reply"],
  ...["Upload-Offset", "Upload-Length", "Upload-Defer-Length", "Upload-Metadata", "Upload-Expires"],
];

/** Puts a route behind the link's path, the origin check and the password, in that order, and answers its errors. */
export function guard(route: Route, options: GuardOptions): Handler {
  const gate = options.gate ?? new LocalGate({ count: Infinity, jobs: Infinity });
  const prefix = options.path === undefined ? undefined : linkPath(options.path).split("/").slice(0, -1);
  const corsOrigins = [options.cors ?? []].flat();
  const origins = options.publicUrl ? [...corsOrigins, new URL(options.publicUrl).origin] : corsOrigins;
  const protect = options.user !== undefined || options.password !== undefined ? basicAuth(options) : undefined;
  const app = new Hono<{ Bindings: { exchange: Exchange; peer: string } }>();

  if (corsOrigins.length > 0) {
    const anyone = corsOrigins.includes("*");
    const allow = cors({ origin: anyone ? "*" : corsOrigins, credentials: !anyone, exposeHeaders: EXPOSED });
    app.use((c, next) => {
      // A preflight carries no credentials. Any other OPTIONS is the route's, as tus needs.
      const preflight = c.req.header("access-control-request-method") !== undefined;
      if (c.req.method !== "OPTIONS") return allow(c, next);
      if (!preflight) return next();
      checkOrigin(c.req.raw, c.env.exchange.url, origins);
      return allow(c, next);
    });
  }
  app.all("*", async ({ env: { exchange, peer } }) => {
    const { request } = exchange;
    try {
      if (!options.anyOrigin) checkOrigin(request, exchange.url, origins);
      // Browsers ask without credentials first; that is no attempt.
      if (protect && !request.headers.has("authorization")) throw unauthorised();
      if (protect && !await protect(request, peer)) {
        options.onWrongPassword?.();
        throw unauthorised();
      }
      return await route(exchange);
    } catch (error) {
      return await problem(request, asTransferError(error));
    }
  });
  app.onError((error, c) => problem(c.req.raw, asTransferError(error)));

  return async (request: Request, extra?: unknown) => {
    const url = new URL(request.url);
    const path = pathBelow(url.pathname, prefix);
    if (path === undefined) return await problem(request, notFound());
    const connection = connectionOf(request, extra);
    const peer = (connection ? connection.address : runtimeAddress(request, extra)) ?? "";
    const forwarded = forwardedFor(request);
    const exchange: Exchange = {
      request,
      url,
      path,
      client: new RequestClient(request, forwarded && peer ? `${forwarded} via ${peer}` : forwarded ?? peer),
      proxied: forwarded !== undefined || options.publicUrl !== undefined,
      connection,
      gate,
      stallTimeout: (options.stallTimeout ?? DEFAULT_STALL_TIMEOUT) || Infinity,
      options,
    };
    return await app.fetch(request, { exchange, peer });
  };
}

function pathBelow(pathname: string, prefix: string[] | undefined): string | undefined {
  const segments = pathname.split("/");
  // Under an unknown prefix only the end of the path can be told to be ours.
  if (!prefix) return segments.slice(segments.at(-2) === ".tus" ? -2 : -1).join("/");
  const asked = segments.slice(0, prefix.length).join("/");
  return sameSecret(percentBytes(asked), percentBytes(prefix.join("/")))
    ? segments.slice(prefix.length).join("/")
    : undefined;
}

/** The client that the nearest proxy names; empty where a proxy shows itself but names none. */
function forwardedFor({ headers }: Request): string | undefined {
  const named = headers.get("x-forwarded-for") ?? headers.get("x-real-ip") ?? headers.get("forwarded");
  return named?.split(",").pop()?.trim().slice(0, 100) ?? (headers.has("via") ? "" : undefined);
}

class RequestClient implements Client {
  readonly address: string;
  readonly #request: Request;

  constructor(request: Request, address: string) {
    this.#request = request;
    this.address = address;
  }

  /** Runtimes make a request's signal on first use, and most requests never wait. */
  get signal(): AbortSignal {
    return this.#request.signal;
  }
}
