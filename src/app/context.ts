import type { MiddlewareHandler } from "hono";
import type { Client, Gate } from "../gate/gate.ts";
import { linkPath } from "../http/request.ts";
import { cloudflareAddress, connectionOf, DEFAULT_STALL_TIMEOUT, runtimeAddress } from "../transfer/connection.ts";
import type { Exchange, HandlerOptions } from "../transfer/exchange.ts";
import { linkMatcher, type LinkPathOptions } from "./link-path.ts";

/** An exchange, with what only the guards need. Routes and middleware have it as `c.env`. */
export interface GuardedExchange extends Exchange {
  /** Whether the request's path starts with the link's. */
  readonly onLink: boolean;
  /** The address at the other end of the socket, which no header can change. */
  readonly peer: string;
}

export type Env = { Bindings: GuardedExchange };
export type Middleware = MiddlewareHandler<Env>;

const MAX_ADDRESS_LENGTH = 100;
const FORWARDING_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded"];

/** Makes the function that describes each request to a handler. `extra` is a runtime's second argument. */
export function exchanges(
  options: HandlerOptions & LinkPathOptions & Pick<Exchange, "nameless">,
  gate: Gate,
): (request: Request, extra: unknown) => GuardedExchange {
  const pathBelow = linkMatcher(options);
  const stallTimeout = (options.stallTimeout ?? DEFAULT_STALL_TIMEOUT) || Infinity;
  return (request, extra) => {
    const url = new URL(request.url);
    const path = pathBelow(url);
    const connection = connectionOf(request, extra);
    connection?.limitStall?.(stallTimeout);
    const peer = (connection ? connection.address : runtimeAddress(request, extra)) ?? "";
    const relay = connection?.relay;
    const forwarded = relay ? undefined : forwardedFor(request);
    const address = forwarded && peer ? `${forwarded} via ${peer}` : forwarded ?? peer;
    const proxied = !relay && (forwarded !== undefined || options.publicUrl !== undefined);
    return {
      request,
      url,
      path: path ?? "",
      onLink: path !== undefined,
      peer,
      client: new RequestClient(request, address),
      proxied,
      anonymous: proxied ? !forwarded : !peer || relay?.anonymous === true,
      connection,
      gate,
      stallTimeout,
      options: relay?.prefix ? { ...options, publicUrl: linkBelow(relay.prefix, url, path) } : options,
      nameless: options.nameless,
      receipt: { files: [], skipped: [] },
    };
  };
}

/** The link as visitors have it, where a relay has taken a prefix off each path. */
function linkBelow(prefix: string, { origin, pathname }: URL, path = ""): string {
  return origin + linkPath(prefix + pathname.slice(0, pathname.length - path.length));
}

/** The client that the nearest proxy names; empty where a proxy shows itself but names none. */
function forwardedFor(request: Request): string | undefined {
  // Cloudflare may repeat the client's own address in these headers, and is no proxy in front of its Workers.
  const own = cloudflareAddress(request);
  for (const name of FORWARDING_HEADERS) {
    const named = request.headers.get(name);
    if (named !== null && named !== own) return named.split(",").at(-1)!.trim().slice(0, MAX_ADDRESS_LENGTH);
  }
  return request.headers.has("via") ? "" : undefined;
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
