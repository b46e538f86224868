import type { Buffer } from "node:buffer";
import type { IncomingMessage, Server, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import process from "node:process";
import { setImmediate } from "node:timers";
import { networkOf, noteShortage } from "../lib/shares.ts";
import { deadline, deferred } from "../lib/timers.ts";
import { allowKeepAlive } from "../system/runtime/deno.ts";
import { stopParsing, upgradingOnly } from "../system/runtime/node.ts";
import { ConnectionRoom, type Occupant } from "./connection-room.ts";
import { addressOf, ServedRequest, type Serving } from "./served-request.ts";

/** Milliseconds for a connection to finish a TLS handshake, and to bring a request's headers. */
const HEADERS_TIMEOUT = 30_000;
/** Requests that a connection may have unanswered. A runtime parses all that it reads, so more cannot be held back. */
const MAX_PIPELINED = 16;
/** A TLS connection takes about this many times the memory of a plain one. */
const TLS_WEIGHT = 4;
/** Milliseconds between two reports that connections are closed to make room. */
const REPORT_EVERY = 60_000;
/** Milliseconds that a refused client has to take its reply, if it broke the protocol or the server is closing. */
const CLOSING_GRACE = 2000;
/** The first byte of a TLS handshake. */
const TLS_HANDSHAKE = 0x16;

type TlsSocket = Socket & { _parent?: Socket | null };

const room = new ConnectionRoom();

/** What is to be done for requests that were pipelined. */
const pipelined = new Set<() => void>();

/** Runs one such step for each round of the event loop, so that pipelining gets nobody ahead of other connections. */
function inTurn(step: () => void): void {
  if (pipelined.add(step).size === 1) setImmediate(nextPipelined);
}

function nextPipelined(): void {
  const [step] = pipelined;
  pipelined.delete(step!);
  if (pipelined.size > 0) setImmediate(nextPipelined);
  step!();
}

interface Peer extends Occupant {
  /** Under TLS, it is replaced once the handshake is done. */
  socket: Socket;
  /** Those that are unanswered, in order. Only the first has been given to the handler. */
  requests: Set<ServedRequest>;
  /** The request whose reply was written last. */
  answered?: ServedRequest;
  refused?: boolean;
  /** How many requests came after the last that could be answered. */
  ignored?: number;
  cancelTimer(): void;
}

export interface ConnectionOptions {
  secure: boolean;
  /** Whether there is just one connection, which may be a pair of pipes. */
  inetd: boolean;
  answer(served: ServedRequest): void;
  /** Told of a connection that began a TLS handshake where none is expected. */
  onTlsAttempt(socket: Socket): void;
  /** Told now and then while connections are closed to make room. */
  onFull(warning: Error): void;
  upgrades?: Upgrades;
}

/** Takes over the connections that ask to change their protocol at certain targets. */
export interface Upgrades {
  wanted(target: string): boolean;
  /** `head` is what has been read beyond the request. Until `keep` is called, the connection counts as an idle one. */
  take(incoming: IncomingMessage, socket: Socket, head: Buffer, keep: () => void): void;
}

/** The open connections of one server: has `node:http` parse their requests, and ends them when they are done. */
export class Connections implements Serving {
  readonly secure: boolean;
  closing = false;
  readonly #options: ConnectionOptions;
  readonly #peers = new Map<Socket, Peer>();
  readonly #closed = deferred();
  #http?: Server;
  #nextReport = 0;

  constructor(options: ConnectionOptions) {
    this.secure = options.secure;
    this.#options = options;
  }

  /** Resolves once `close` has been called and every connection has ended. Under inetd: when the only one ends. */
  get closed(): Promise<void> {
    return this.#closed.promise;
  }

  /** Takes a new connection. False if there is no room for it, and it has been closed. */
  accept(socket: Socket): boolean {
    const peer: Peer = {
      socket,
      network: networkOf(addressOf(socket)),
      weight: this.secure ? TLS_WEIGHT : 1,
      requests: new Set(),
      cancelTimer() {},
      unread: () => [...peer.requests].reduce((sum, served) => sum + served.unread, 0),
      evict: () => this.#evict(peer),
    };
    this.#track(peer);
    room.enter(peer);
    return !socket.destroyed;
  }

  /** Reads requests from a connection that has been accepted, or from the TLS socket over one. */
  parse(socket: Socket): void {
    const { inetd } = this.#options;
    // A TLS socket over a pair of pipes has no parent.
    const [peer] = inetd ? this.#peers.values() : [this.#peers.get((socket as TlsSocket)._parent ?? socket)];
    if (!peer) return void socket.destroy();
    if (peer.socket !== socket) {
      this.#peers.delete(peer.socket);
      peer.socket = socket;
      this.#track(peer);
    }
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
    this.#http ??= this.#createParser();
    this.#http.emit("connection", socket);
  }

  /** Ends each connection once its replies have been flushed, or with `force` at once. */
  close(force: boolean): void {
    this.closing = true;
    for (const peer of this.#peers.values()) {
      if (force) peer.requests.forEach((served) => served.destroy());
      else if (peer.requests.size > 0) continue;
      this.#destroyAfter(!force && peer.answered?.draining ? CLOSING_GRACE : 0, peer);
    }
    if (this.#peers.size === 0) this.#closed.resolve();
  }

  #track(peer: Peer): void {
    const { socket } = peer;
    this.#peers.set(socket, peer);
    this.#awaitRequest(peer);
    socket.on("close", () => {
      if (!this.#peers.delete(socket)) return;
      peer.cancelTimer();
      room.leave(peer);
      peer.requests.forEach((served) => served.lose());
      if (this.#options.inetd || (this.closing && this.#peers.size === 0)) this.#closed.resolve();
    });
  }

  #evict(peer: Peer): void {
    this.#drop(peer);
    if (Date.now() < this.#nextReport) return;
    this.#nextReport = Date.now() + REPORT_EVERY;
    const client = peer.network || "a local client";
    this.#options.onFull(new Error(`Too many connections; closing some from ${client}, which has most`));
  }

  #drop({ socket, requests }: Peer): void {
    noteShortage();
    stopParsing(socket);
    requests.forEach((served) => served.destroy());
    socket.destroy();
  }

  onUnread(bytes: number): void {
    room.onUnread(bytes);
  }

  /** Loads `node:http` only for the first connection, so that the link is shown sooner. */
  #createParser(): Server {
    const { createServer } = process.getBuiltinModule("node:http");
    const { upgrades } = this.#options;
    const IncomingMessage = upgrades && upgradingOnly(upgrades.wanted);
    const http = createServer({ requestTimeout: 0, headersTimeout: 0, requireHostHeader: false, IncomingMessage });
    if (upgrades) {
      http.on("upgrade", (incoming, socket: Socket, head) => {
        const peer = this.#peers.get(socket);
        if (!peer || peer.requests.size > 0) return void socket.destroy();
        upgrades.take(incoming, socket, head, () => {
          peer.cancelTimer();
          room.keep(peer);
        });
      });
    }
    Object.assign(http, { httpAllowHalfOpen: true, keepAliveTimeout: HEADERS_TIMEOUT });
    allowKeepAlive(http);
    // We end idle connections ourselves. With a listener here, no runtime's own timer ends one.
    http.on("timeout", () => {});
    http.on("request", (incoming, outgoing) => this.#onRequest(incoming, outgoing, false));
    http.on("checkContinue", (incoming, outgoing) => this.#onRequest(incoming, outgoing, true));
    // The runtime's own 417 would have no deadline, and would not count as unanswered.
    http.on("checkExpectation", (incoming) => this.#refuse(incoming.socket, "417 Expectation Failed"));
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
    if (!peer || socket.destroyed) return;
    if (peer.requests.size >= MAX_PIPELINED) return this.#drop(peer);
    // What follows a connection's last reply can get none, and so must have no effect.
    if (peer.refused || peer.answered?.isLast) return this.#ignore(peer);
    const served = new ServedRequest(incoming, outgoing, this, expectsContinue);
    outgoing.prependListener("finish", () => peer.answered = served);
    if (peer.requests.add(served).size > 1) return;
    peer.cancelTimer();
    room.work(peer);
    this.#answer(peer, served);
  }

  #ignore(peer: Peer): void {
    peer.ignored = (peer.ignored ?? 0) + 1;
    if (peer.ignored > MAX_PIPELINED) this.#drop(peer);
  }

  /** Answers one request at a time, so that a connection holds at most one turn, slot or unread reply. */
  #answer(peer: Peer, served: ServedRequest): void {
    served.delivered.then((delivered) => {
      const { requests, socket } = peer;
      requests.delete(served);
      if (!this.#peers.has(socket) || peer.refused) return;
      if (!delivered || served.isLast) requests.clear();
      const [next] = requests;
      if (next) return inTurn(() => socket.destroyed || peer.refused || this.#answer(peer, next));
      room.rest(peer);
      if (!served.draining) this.#awaitRequest(peer);
      else if (this.closing) this.#destroyAfter(CLOSING_GRACE, peer);
    });
    this.#options.answer(served);
  }

  #awaitRequest(peer: Peer): void {
    this.#destroyAfter(this.closing ? 0 : HEADERS_TIMEOUT, peer);
  }

  #destroyAfter(ms: number, peer: Peer): void {
    peer.cancelTimer();
    peer.cancelTimer = deadline(ms, () => peer.socket.destroy());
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
    this.#destroyAfter(CLOSING_GRACE, peer);
  }
}
