import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { CONNECTION } from "../../transfer/connection.ts";
import { after, deferred } from "../../lib/timers.ts";
import { reasonOf } from "../io/system-error.ts";
import { listen, type Listener, type ListenOptions } from "./listener.ts";
import { addressOf, ServedRequest } from "./served-request.ts";

/** Options of {@link serve}. */
export interface ServeOptions extends ListenOptions {
  /** Serve HTTPS with this certificate and key, in PEM. */
  tls?: { cert: string; key: string };
  /** Told of each new connection: its IP address and port, or nothing for a UNIX socket or a pipe. */
  onConnection?(peer?: { address: string; port: number }): void;
  /** Told of an error that the handler throws; the client gets a plain 500. Default: `console.error`. */
  onError?(error: unknown): void;
}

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

/** Milliseconds for a connection to bring a request's headers. There is no limit on the rest of a request. */
const HEADERS_TIMEOUT = 30_000;
/** Milliseconds that a closing server gives refused clients to read their reply. */
const LAST_CALL = 2000;

interface Peer {
  requests: Set<ServedRequest>;
  /** The request whose reply was written last. */
  answered?: ServedRequest;
  refused?: boolean;
  cancelTimer(): void;
}

/**
 * Runs a Fetch handler on Node, Deno or Bun, and resolves once it listens. Unlike a runtime's own server, it tells
 * pipedrop's handlers whether each reply was delivered.
 */
export async function serve(
  handler: (request: Request) => Response | Promise<Response>,
  options: ServeOptions = {},
): Promise<Server> {
  const { tls, inetd, onConnection, onError = console.error } = options;
  const peers = new Map<Socket, Peer>();
  const closed = deferred();
  let closing = false;

  const http = createServer({ requestTimeout: 0, headersTimeout: 0, requireHostHeader: false });
  Object.assign(http, { httpAllowHalfOpen: true, keepAliveTimeout: HEADERS_TIMEOUT });
  // Deno keeps no connection alive for a server that does not itself listen.
  Object.defineProperty(http, "listening", { value: true });
  // Idle connections are ours to end. With a listener here, no runtime's own timer ends one.
  http.on("timeout", () => {});
  http.on("request", (incoming, outgoing) => answer(incoming, outgoing, false));
  http.on("checkContinue", (incoming, outgoing) => answer(incoming, outgoing, true));
  http.on("clientError", (error: NodeJS.ErrnoException, socket: Socket) => {
    if (!error.code?.startsWith("HPE_")) socket.destroy();
    else refuse(socket, error.code === "HPE_HEADER_OVERFLOW" ? "431 Request Header Fields Too Large" : undefined);
  });

  /** Ends a connection that broke the protocol, with a reason if no reply has begun. */
  function refuse(socket: Socket, status = "400 Bad Request"): void {
    const peer = peers.get(socket);
    if (!peer || peer.refused) return;
    peer.refused = true;
    const requests = [...peer.requests];
    if (!socket.writable || requests.some((served) => served.replying)) return void socket.destroy();
    for (const served of requests) served.lose();
    const text = "Cannot read the request: it is malformed or cut off\n";
    const head = `HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: ${text.length}\r\n\r\n`;
    socket.end(head + text, () => socket.destroy());
  }

  function awaitRequest(socket: Socket, peer: Peer): void {
    peer.cancelTimer = after(closing ? 0 : HEADERS_TIMEOUT, () => socket.destroy());
  }

  function attach(socket: Socket): void {
    const peer: Peer = { requests: new Set(), cancelTimer() {} };
    peers.set(socket, peer);
    awaitRequest(socket, peer);
    // node:http calls this after a connection's last reply, and would close without waiting for the client.
    socket.destroySoon = () => (peer.answered ? peer.answered.close() : void socket.destroy());
    socket.on("end", () => {
      // Deno's parser does not report a body that ends early.
      if ([...peer.requests].some((served) => served.incomplete)) return refuse(socket);
      // A pipe's end says nothing about whether the other direction is still read.
      if (socket.remoteAddress !== undefined || !inetd) peer.requests.forEach((served) => served.onFin());
    });
    socket.on("close", () => {
      peer.cancelTimer();
      peer.requests.forEach((served) => served.lose());
      peers.delete(socket);
      if (inetd || (closing && peers.size === 0)) closed.resolve();
    });
    http.emit("connection", socket);
  }

  async function answer(incoming: IncomingMessage, outgoing: ServerResponse, expectsContinue: boolean): Promise<void> {
    const { socket } = incoming;
    const peer = peers.get(socket);
    if (!peer) return;
    const served = new ServedRequest(incoming, outgoing, tls !== undefined);
    peer.cancelTimer();
    peer.requests.add(served);
    outgoing.prependListener("finish", () => (peer.answered = served));
    served.delivered.then(() => {
      peer.requests.delete(served);
      if (!peers.has(socket) || peer.requests.size > 0) return;
      if (!served.draining) awaitRequest(socket, peer);
      else if (closing) {
        peer.cancelTimer = after(LAST_CALL, () => socket.destroy());
      }
    });
    await served.respond(await responseTo(served, expectsContinue), closing);
  }

  async function responseTo(served: ServedRequest, expectsContinue: boolean): Promise<Response> {
    let request: Request;
    try {
      request = served.toRequest(expectsContinue);
    } catch {
      return new Response("Cannot read the request: its method, target or host is not valid\n", { status: 400 });
    }
    try {
      const call = handler as (request: Request, extra: unknown) => Response | Promise<Response>;
      const response = await call(request, { [CONNECTION]: served });
      if (response.body?.locked) throw new TypeError("Cannot send a response whose body has been read");
      return response;
    } catch (error) {
      if (!served.signal.aborted) onError(error);
      return new Response("The server failed\n", { status: 500 });
    }
  }

  const accept = tls ? await terminateTls(tls, attach, () => inetd && closed.resolve()) : attach;
  const listener: Listener = await listen(options, (socket) => {
    const address = addressOf(socket);
    onConnection?.(address === undefined ? undefined : { address, port: socket.remotePort! });
    accept(socket);
  });

  return {
    host: listener.tcp?.address,
    port: listener.tcp?.port,
    closed: closed.promise,
    close({ force = false } = {}) {
      if (!closing) listener.close();
      closing = true;
      for (const [socket, peer] of peers) {
        if (force) peer.requests.forEach((served) => served.destroy());
        if (peer.requests.size > 0 && !force) continue;
        peer.cancelTimer();
        peer.cancelTimer = after(!force && peer.answered?.draining ? LAST_CALL : 0, () => socket.destroy());
      }
      if (peers.size === 0) closed.resolve();
      return closed.promise;
    },
  };
}

async function terminateTls(
  credentials: NonNullable<ServeOptions["tls"]>,
  attach: (socket: Socket) => void,
  onRefused: () => void,
): Promise<(socket: Socket) => void> {
  const { createServer } = await import("node:tls");
  const { createPrivateKey, X509Certificate } = await import("node:crypto");
  try {
    // Deno would accept anything here, and then fail each handshake.
    if (!new X509Certificate(credentials.cert).checkPrivateKey(createPrivateKey(credentials.key))) {
      throw new Error("the key does not belong to the certificate");
    }
    const settings = { allowHalfOpen: true, handshakeTimeout: HEADERS_TIMEOUT, ALPNProtocols: ["http/1.1"] };
    const server = createServer({ ...credentials, ...settings }, attach);
    server.on("tlsClientError", (_, socket) => {
      socket.destroy();
      onRefused();
    });
    return (socket) => void server.emit("connection", socket);
  } catch (cause) {
    throw new Error(`Cannot use the TLS certificate and key: ${reasonOf(cause)}`, { cause });
  }
}
