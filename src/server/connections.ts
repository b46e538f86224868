import type { Buffer } from "node:buffer";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import process from "node:process";
import { after, deferred } from "../lib/timers.ts";
import { allowKeepAlive } from "../system/runtime/deno.ts";
import { upgradingOnly } from "../system/runtime/node.ts";
import { ServedRequest, type Serving } from "./served-request.ts";

/** Milliseconds for a connection to bring a request's headers. There is no limit on the rest of a request. */
export const HEADERS_TIMEOUT = 30_000;
/** Milliseconds that a closing server gives refused clients to read their reply. */
const CLOSING_GRACE = 2000;
/** The first byte of a TLS handshake. */
const TLS_HANDSHAKE = 0x16;

interface Peer {
  requests: Set<ServedRequest>;
  /** The request whose reply was written last. */
  answered?: ServedRequest;
  refused?: boolean;
  cancelTimer(): void;
}

export interface ConnectionOptions {
  secure: boolean;
  /** Whether there is just one connection, which may be a pair of pipes. */
  inetd: boolean;
  answer(served: ServedRequest): void;
  /** Told of a connection that began a TLS handshake where none is expected. */
  onTlsAttempt(socket: Socket): void;
  upgrades?: Upgrades;
}

/** Takes over the connections that ask to change their protocol at certain targets. */
export interface Upgrades {
  wanted(target: string): boolean;
  /** `head` is what has been read beyond the request. */
  take(incoming: IncomingMessage, socket: Socket, head: Buffer): void;
}

/** The open connections of one server: has `node:http` parse their requests, and ends them when they are done. */
export class Connections implements Serving {
  readonly secure: boolean;
  closing = false;
  readonly #options: ConnectionOptions;
  readonly #peers = new Map<Socket, Peer>();
  readonly #closed = deferred();
  #http?: Server;

  constructor(options: ConnectionOptions) {
    this.secure = options.secure;
    this.#options = options;
  }

  /** Resolves once `close` has been called and every connection has ended. Under inetd: when the only one ends. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  add(socket: Socket): void {
    const { inetd } = this.#options;
    const peer: Peer = { requests: new Set(), cancelTimer() {} };
    this.#peers.set(socket, peer);
    this.#awaitRequest(socket, peer);
    // node:http calls this after a connection's last reply, and would close without waiting for the client.
    socket.destroySoon = () => {
      if (peer.answered) peer.answered.close();
      else socket.destroy();
    };
    socket.on("end", () => {
      // Not every runtime's parser reports a body that ends early.
      if ([...peer.requests].some((served) => served.incomplete)) return this.#refuse(socket);
      // A pipe's end says nothing about whether the other direction is still read.
      if (socket.remoteAddress !== undefined || !inetd) peer.requests.forEach((served) => served.onFin());
    });
    socket.on("close", () => {
      peer.cancelTimer();
      peer.requests.forEach((served) => served.lose());
      this.#peers.delete(socket);
      if (inetd || (this.closing && this.#peers.size === 0)) this.#closed.resolve();
    });
    this.#http ??= this.#createParser();
    this.#http.emit("connection", socket);
  }

  /** Ends each connection once its replies have been flushed, or with `force` at once. */
  close(force: boolean): void {
    this.closing = true;
    for (const [socket, peer] of this.#peers) {
      if (force) peer.requests.forEach((served) => served.destroy());
      else if (peer.requests.size > 0) continue;
      this.#destroyAfter(!force && peer.answered?.draining ? CLOSING_GRACE : 0, socket, peer);
    }
    if (this.#peers.size === 0) this.#closed.resolve();
  }

  /** Loads `node:http` only for the first connection, so that the link is shown sooner. */
  #createParser(): Server {
    const { createServer } = process.getBuiltinModule("node:http");
    const { upgrades } = this.#options;
    const IncomingMessage = upgrades && upgradingOnly(upgrades.wanted);
    const http = createServer({ requestTimeout: 0, headersTimeout: 0, requireHostHeader: false, IncomingMessage });
    if (upgrades) {
      http.on("upgrade", (incoming, socket: Socket, head) => {
        this.#peers.get(socket)?.cancelTimer();
        upgrades.take(incoming, socket, head);
      });
    }
    Object.assign(http, { httpAllowHalfOpen: true, keepAliveTimeout: HEADERS_TIMEOUT });
    allowKeepAlive(http);
    // We end idle connections ourselves. With a listener here, no runtime's own timer ends one.
    http.on("timeout", () => {});
    http.on("request", (incoming, outgoing) => this.#onRequest(incoming, outgoing, false));
    http.on("checkContinue", (incoming, outgoing) => this.#onRequest(incoming, outgoing, true));
    http.on("clientError", (error: NodeJS.ErrnoException & { rawPacket?: Uint8Array }, socket: Socket) => {
      if (error.rawPacket?.[0] === TLS_HANDSHAKE) this.#options.onTlsAttempt(socket);
      if (error.code === "HPE_HEADER_OVERFLOW") this.#refuse(socket, "431 Request Header Fields Too Large");
      else if (error.code?.startsWith("HPE_")) this.#refuse(socket);
      else socket.destroy();
    });
    return http;
  }

  #onRequest(incoming: IncomingMessage, outgoing: ServerResponse, expectsContinue: boolean): void {
    const { socket } = incoming;
    const peer = this.#peers.get(socket);
    if (!peer) return;
    const served = new ServedRequest(incoming, outgoing, this, expectsContinue);
    peer.cancelTimer();
    peer.requests.add(served);
    outgoing.prependListener("finish", () => peer.answered = served);
    served.delivered.then(() => {
      peer.requests.delete(served);
      if (!this.#peers.has(socket) || peer.requests.size > 0) return;
      if (!served.draining) this.#awaitRequest(socket, peer);
      else if (this.closing) this.#destroyAfter(CLOSING_GRACE, socket, peer);
    });
    this.#options.answer(served);
  }

  #awaitRequest(socket: Socket, peer: Peer): void {
    this.#destroyAfter(this.closing ? 0 : HEADERS_TIMEOUT, socket, peer);
  }

  #destroyAfter(ms: number, socket: Socket, peer: Peer): void {
    peer.cancelTimer();
    peer.cancelTimer = after(ms, () => socket.destroy());
  }

  /** Ends a connection that broke the protocol, with a reason if no reply has begun. */
  #refuse(socket: Socket, status = "400 Bad Request"): void {
    const peer = this.#peers.get(socket);
    if (!peer || peer.refused) return;
    peer.refused = true;
    const requests = [...peer.requests];
    if (!socket.writable || requests.some((served) => served.outgoing.headersSent)) return void socket.destroy();
    for (const served of requests) served.lose();
    const text = "Cannot read the request: it is malformed or cut off\n";
    const head = `HTTP/1.1 ${status}\r\nconnection: close\r\ncontent-length: ${text.length}\r\n\r\n`;
    socket.end(head + text, () => socket.destroy());
  }
}
