import { linkPath } from "../../http/request.ts";
import { secretPath } from "../../lib/random.ts";

/** Options of {@link serveThrough}. */
export interface ServeThroughOptions {
  /** The relay's token. */
  token: string;
  /** The link's path. The handler gets every request whose path has the same first segment. Default: a random one. */
  path?: string;
}

/** A handler that is served through a relay. */
export interface RelayedServer {
  /** The link. */
  readonly url: string;
  /** Resolves once it has closed. Rejects if the connection was lost and the relay refuses another. */
  readonly closed: Promise<void>;
  /** Leaves the relay once every reply under way is out. With `force`, breaks them instead. */
  close(options?: { force?: boolean }): Promise<void>;
}

/**
 * Runs a Fetch handler behind a relay, and resolves once visitors can come. It dials out, so it needs no open port, and
 * reconnects by itself.
 *
 * @example
 * ```ts
 * const server = await serveThrough("https://relay.example.com", () => new Response("Hello"), { token });
 * console.log(server.url);
 * ```
 */
export async function serveThrough(
  url: string | URL,
  handler: (request: Request) => Response | Promise<Response>,
  options: ServeThroughOptions,
): Promise<RelayedServer> {
  const { token, path } = options;
  const relay = new URL(url);
  if (!/^https?:$/.test(relay.protocol)) throw new TypeError("Cannot use the relay: its URL must be http or https");
  if (!token) throw new TypeError("Cannot use the relay: the token is missing");
  const { Tunnel } = await import("./tunnel.ts");
  const settings = { token, path: path === undefined ? secretPath() : linkPath(path), onError: console.error };
  const tunnel = await Tunnel.open(relay, handler, settings);
  return {
    url: tunnel.url,
    closed: tunnel.closed.then((error) => error && Promise.reject(error)),
    close: ({ force } = {}) => tunnel.close({ force }),
  };
}
