import type { Client } from "../gate/gate.ts";
import { LocalGate } from "../gate/local-gate.ts";
import { connectionOf, runtimeAddress } from "../transfer/connection.ts";
import { percentBytes } from "../http/header-value.ts";
import { linkPath } from "../http/link-path.ts";
import { asTransferError, notFound } from "../lib/transfer-error.ts";
import { basicAuth, sameSecret, unauthorised } from "./middleware/password.ts";
import type { Cors } from "./middleware/cors.ts";
import type { Exchange, Handler, HandlerOptions, Route } from "../transfer/exchange.ts";
import { checkOrigin } from "./middleware/origin.ts";
import { problem } from "./replies.ts";

/** Settings that only the command uses. */
export interface GuardOptions extends HandlerOptions {
  /** Serve browser requests from every origin, without telling the browser that it may read the reply. */
  anyOrigin?: boolean;
  /** Told of each request with wrong credentials. */
  onWrongPassword?: () => void;
}

const DEFAULT_STALL_TIMEOUT = 120_000;

/** Puts a route behind the link's path, the origin check and the password, in that order, and answers its errors. */
export function guard(route: Route, options: GuardOptions): Handler {
  const gate = options.gate ?? new LocalGate({ count: Infinity, jobs: Infinity });
  const prefix = options.path === undefined ? undefined : linkPath(options.path).split("/").slice(0, -1);
  const corsOrigins = [options.cors ?? []].flat();
  const origins = options.publicUrl ? [...corsOrigins, new URL(options.publicUrl).origin] : corsOrigins;
  const protect = options.user !== undefined || options.password !== undefined ? basicAuth(options) : undefined;
  let cors: Cors | undefined;

  async function answer(exchange: Exchange, peer: string): Promise<Response> {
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
  }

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
    // Loaded on first use, so that a run without CORS starts faster.
    if (corsOrigins.length > 0) cors ??= (await import("./middleware/cors.ts")).allowing(corsOrigins, origins);
    const response = await (cors ? cors(exchange, () => answer(exchange, peer)) : answer(exchange, peer));
    return request.method === "HEAD" ? new Response(null, response) : response;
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
