import type { Socket } from "node:net";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { allowTlsPause } from "../system/runtime/deno.ts";
import { Connections, type Upgrades } from "./connections.ts";
import { listen, type ListenOptions } from "./listener.ts";
import { addressOf, type ServedRequest } from "./served-request.ts";

/** Options of {@link serve}. */
export interface ServeOptions extends ListenOptions {
  /** Serve HTTPS with this certificate and key, in PEM. */
  tls?: { cert: string; key: string };
  /** Told of each new connection: its IP address and port, or nothing for a UNIX socket or a pipe. */
  onConnection?(peer?: { address: string; port: number }): void;
  /**
   * Told of an error that the handler throws; the client gets a plain 500. Also told, at most once a minute, that
   * connections are being closed to make room. Default: `console.error`.
   */
  onError?(error: unknown): void;
}

type WatchedOptions = ServeOptions & { onWrongScheme?(address: string): void };

/** A running server. */
export interface Server {
  /** The bound TCP address and port; absent on other listeners. */
  readonly host?: string;
  readonly port?: number;
  /** Resolves once the server has closed. Under `inetd` that is when its connection ends. */
  readonly closed: Promise<void>;
  /** Stops listening, and resolves once every reply under way has been flushed. With `force`, breaks them instead. */
  close(options?: { force?: boolean }): Promise<void>;
}

/** How a handshake fails where the client sent a plain request. Runtimes differ. */
const NOT_TLS = ["ERR_SSL_HTTP_REQUEST", "ERR_SSL_WRONG_VERSION_NUMBER"];

/**
 * Runs a Fetch handler on Node, Deno or Bun, and resolves once it listens. Unlike a runtime's own server, it tells
 * pipedrop's handlers whether each reply was delivered.
 *
 * @example
 * ```ts
 * const server = await serve((request) => new Response(request.url), { host: "127.0.0.1", port: 0 });
 * await server.close();
 * ```
 */
export function serve(
  handler: (request: Request) => Response | Promise<Response>,
  options: ServeOptions = {},
): Promise<Server> {
  return serveAndWatch(handler, options);
}

/** {@link serve} for the command, which is also told who speaks HTTPS to an HTTP port, or the reverse. */
export async function serveAndWatch(
  handler: (request: Request) => Response | Promise<Response>,
  options: WatchedOptions,
): Promise<Server> {
  const { inetd = false, onError = console.error } = options;

  // The adapter brings in all of Node's Fetch API, which takes longer than the rest of start-up.
  let loading: Promise<void> | undefined;
  let answer: ((served: ServedRequest) => void) | undefined;
  function loadAdapter(): Promise<void> {
    loading ??= import("./adapter.ts").then(({ adapter }) => void (answer = adapter(handler, onError)));
    return loading;
  }
  function answerOnceLoaded(served: ServedRequest): void {
    if (answer) return answer(served);
    loadAdapter().then(() => answer!(served), (error) => {
      onError(error);
      served.destroy();
    });
  }
  // Under inetd the request has arrived already, and its connection could end before the adapter had loaded.
  if (inetd) await loadAdapter();
  return await serveRequests(answerOnceLoaded, options);
}

/** Listens, and leaves each request to `answer`. */
export async function serveRequests(
  answer: (served: ServedRequest) => void,
  options: WatchedOptions & { upgrades?: Upgrades },
): Promise<Server> {
  const { tls, inetd = false, onConnection, onError: onFull = console.error, upgrades } = options;
  const onWrongScheme = (socket: Socket) => options.onWrongScheme?.(addressOf(socket) ?? "");
  const secure = tls !== undefined;
  const connections = new Connections({ secure, inetd, answer, onTlsAttempt: onWrongScheme, onFull, upgrades });
  const add = (socket: Socket) => connections.parse(socket);
  function onTlsRefused(error: Error, socket: Socket): void {
    if (NOT_TLS.includes(codeOf(error))) onWrongScheme(socket);
    socket.destroy();
    if (inetd) connections.close(false);
  }
  const accept = tls ? await terminateTls(tls, add, onTlsRefused) : add;
  const listener = await listen(options, (socket) => {
    const address = addressOf(socket);
    onConnection?.(address === undefined ? undefined : { address, port: socket.remotePort! });
    if (connections.accept(socket)) accept(socket);
  });

  return {
    host: listener.tcp?.address,
    port: listener.tcp?.port,
    closed: connections.closed,
    close({ force = false } = {}) {
      if (!connections.closing) listener.close();
      connections.close(force);
      return connections.closed;
    },
  };
}

async function terminateTls(
  credentials: NonNullable<ServeOptions["tls"]>,
  add: (socket: Socket) => void,
  onRefused: (error: Error, socket: Socket) => void,
): Promise<(socket: Socket) => void> {
  const { createServer } = await import("node:tls");
  const { createPrivateKey, X509Certificate } = await import("node:crypto");
  try {
    // Not every runtime checks this, and one that does not would fail each handshake.
    if (!new X509Certificate(credentials.cert).checkPrivateKey(createPrivateKey(credentials.key))) {
      throw new Error("the key does not belong to the certificate");
    }
    const settings = { allowHalfOpen: true, ALPNProtocols: ["http/1.1"] };
    const server = createServer({ ...credentials, ...settings }, (socket) => {
      allowTlsPause(socket);
      add(socket);
    });
    server.on("tlsClientError", onRefused);
    return (socket) => void server.emit("connection", socket);
  } catch (cause) {
    throw new Error(`Cannot use the TLS certificate and key: ${reasonOf(cause)}`, { cause });
  }
}
