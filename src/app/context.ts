import type { MiddlewareHandler } from "hono";
import type { Client, Gate } from "../gate/gate.ts";
import { percentBytes } from "../http/header-value.ts";
import { linkPath } from "../http/request.ts";
import { sameSecret } from "../lib/same-secret.ts";
import { connectionOf, runtimeAddress } from "../transfer/connection.ts";
import type { Exchange, HandlerOptions } from "../transfer/exchange.ts";

/** An exchange, with what only the guards need. Routes and middleware have it as `c.env`. */
export interface GuardedExchange extends Exchange {
  /** Whether the request's path starts with the link's. */
  readonly onLink: boolean;
  /** The address at the other end of the socket, which no header can change. */
  readonly peer: string;
}

export type Env = { Bindings: GuardedExchange };
export type Middleware = MiddlewareHandler<Env>;

const DEFAULT_STALL_TIMEOUT = 120_000;
const MAX_ADDRESS_LENGTH = 100;

/** Makes the function that describes each request to a handler. `extra` is a runtime's second argument. */
export function exchanges(options: HandlerOptions, gate: Gate): (request: Request, extra: unknown) => GuardedExchange {
  const prefix = options.path === undefined ? undefined : linkPath(options.path).split("/").slice(0, -1);
  const stallTimeout = (options.stallTimeout ?? DEFAULT_STALL_TIMEOUT) || Infinity;
  return (request, extra) => {
    const url = new URL(request.url);
    const path = pathBelow(url.pathname, prefix);
    const connection = connectionOf(request, extra);
    const peer = (connection ? connection.address : runtimeAddress(request, extra)) ?? "";
    const forwarded = forwardedFor(request);
    const address = forwarded && peer ? `${forwarded} via ${peer}` : forwarded ?? peer;
    return {
      request,
      url,
      path: path ?? "",
      onLink: path !== undefined,
      peer,
      client: new RequestClient(request, address),
      proxied: forwarded !== undefined || options.publicUrl !== undefined,
      connection,
      gate,
      stallTimeout,
      options,
      receipt: { files: [], skipped: [] },
    };
  };
}

function pathBelow(pathname: string, prefix: string[] | undefined): string | undefined {
  const segments = pathname.split("/");
  // Under an unknown prefix only the end of the path can be told to be ours.
  if (!prefix) return segments.slice(segments.at(-2) === ".tus" ? -2 : -1).join("/");
  const asked = segments.slice(0, prefix.length).join("/");
  if (!sameSecret(percentBytes(asked), percentBytes(prefix.join("/")))) return undefined;
  return segments.slice(prefix.length).join("/");
}

/** The client that the nearest proxy names; empty where a proxy shows itself but names none. */
function forwardedFor({ headers }: Request): string | undefined {
  const named = headers.get("x-forwarded-for") ?? headers.get("x-real-ip") ?? headers.get("forwarded");
  if (named !== null) return named.split(",").at(-1)!.trim().slice(0, MAX_ADDRESS_LENGTH);
  return headers.has("via") ? "" : undefined;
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
