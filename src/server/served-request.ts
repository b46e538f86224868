import { Buffer } from "node:buffer";
import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { setImmediate } from "node:timers";
import { type Chunks, fromStream, likeStream, toStream } from "../lib/chunks.ts";
import { chunksOf, limit, pipe } from "../lib/stages.ts";
import { after, deferred } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { ReadableChunks } from "../system/io/node-streams.ts";
import { nativeSha256 } from "../system/io/sha256.ts";
import { restrainBody, whenWritten } from "../system/runtime/bun.ts";
import { restrainSecureBody } from "../system/runtime/deno.ts";
import type { Connection, LightReply } from "../transfer/connection.ts";
import { confirm, isBroken, isStuck, linger, reset } from "./delivery.ts";
import { followPage } from "./follow-page.ts";
import { type SendQueue, sendQueueOf } from "./send-queue.ts";
import { StallWatch } from "./stall-watch.ts";

/** A FIN this soon after a request's last byte is a client that has only closed its sending side, as `nc -N` does. */
const HALF_CLOSE_WITHIN = 250;
/** How long a refused client may go on sending before it is cut off. */
const DRAIN_TIME = 30_000;
const MIN_PATIENCE = 2000;
/** What socket buffers can hold, and the slowest client to wait for while it empties them, in bytes a millisecond. */
const MAX_IN_FLIGHT = 12 * 1024 * 1024;
const SLOW_CLIENT = 100;
/** Milliseconds that a client has to close first, which shows for certain that it has read the reply. */
const CLIENT_CLOSES_WITHIN = 500;

type Header = [name: string, value: string];

/** The server's state, as a request sees it. */
export interface Serving {
  secure: boolean;
  /** Whether the server is shutting down, so that no connection is kept alive. */
  closing: boolean;
  /** Told of each piece of a body that comes before anything reads it. */
  onUnread(bytes: number): void;
}

/** A client's IP address, with IPv4 in its usual form. */
export function addressOf(socket: Socket): string | undefined {
  if (!socket.remoteFamily) return undefined;
  return socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") || undefined;
}

/** One request on `node:http`: supplies its body, writes its content, and follows it until it is delivered or lost. */
export class ServedRequest implements Connection {
  readonly incoming: IncomingMessage;
  readonly outgoing: ServerResponse;
  readonly address?: string;
  readonly target: string;
  readonly sha256 = nativeSha256;
  readonly followPage = followPage;
  stalled = false;
  presumed = false;
  readonly #socket: Socket;
  readonly #server: Serving;
  readonly #delivered = deferred<boolean>();
  readonly #received?: ReadableChunks;
  readonly #watch = new StallWatch(() => {
    this.stalled = true;
    reset(this.#socket);
    this.lose();
  });
  #body?: ReadableStream<Uint8Array>;
  #content?: Chunks;
  #abort?: AbortController;
  #failWrite?: (error: unknown) => void;
  #owesContinue: boolean;
  #mayHalfClose = true;
  #cancelHalfClose = () => {};
  /** Set where delivery is to be confirmed. */
  #stallTimeout?: number;
  #queue?: SendQueue;
  #abandoned = false;
  #sent = 0;
  /** Whether the reply's last byte has been handed to the socket. */
  #written = false;
  #lost = false;
  #closing = false;
  #endsAtEof = false;

  constructor(incoming: IncomingMessage, outgoing: ServerResponse, server: Serving, expectsContinue: boolean) {
    this.incoming = incoming;
    this.outgoing = outgoing;
    this.target = incoming.url!;
    this.#socket = incoming.socket;
    this.#server = server;
    this.#owesContinue = expectsContinue;
    this.address = addressOf(this.#socket);
    if (incoming.headers["transfer-encoding"] || Number(incoming.headers["content-length"]) > 0) {
      restrainBody(incoming);
      if (server.secure) restrainSecureBody(incoming);
      this.#received = new ReadableChunks(incoming);
      const push = incoming.push.bind(incoming);
      incoming.push = (chunk: Uint8Array | null) => {
        const hasRoom = push(chunk);
        if (chunk && incoming.readableFlowing === null) server.onUnread(chunk.length);
        return hasRoom;
      };
      incoming.once("end", () => this.#allowHalfClose());
    } else {
      this.#allowHalfClose();
    }
  }

  get secure(): boolean {
    return this.#server.secure;
  }

  get port(): number | undefined {
    return this.#socket.remotePort;
  }

  get localPort(): number | undefined {
    return this.#socket.localPort;
  }

  get protocol(): string {
    return `HTTP/${this.incoming.httpVersion}`;
  }

  get delivered(): Promise<boolean> {
    return this.#delivered.promise;
  }

  /** Whether some of the request's body has yet to arrive. */
  get incomplete(): boolean {
    return this.#received !== undefined && !this.incoming.complete;
  }

  /** The bytes of the body that are held before anything reads it. */
  get unread(): number {
    return this.incoming.readableFlowing === null ? this.incoming.readableLength : 0;
  }

  /** Whether the connection ends with this reply. */
  get isLast(): boolean {
    return this.#closing;
  }

  /** Whether the reply is out and a refused body is merely being thrown away. */
  get draining(): boolean {
    return this.#closing && this.#stallTimeout === undefined;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#lost) this.#abort.abort(disconnected());
    return this.#abort.signal;
  }

  get chunks(): Chunks | undefined {
    const received = this.#received;
    if (!received || this.incoming.method === "GET" || this.incoming.method === "HEAD") return undefined;
    return this.#watch.body({
      read: () => {
        // The first read shows that the request has passed its checks.
        if (this.#owesContinue && !this.outgoing.headersSent) this.outgoing.writeContinue();
        this.#owesContinue = false;
        return received.read();
      },
      cancel: (reason) => received.cancel(reason),
    });
  }

  /** The request's body as a web stream. */
  get body(): ReadableStream<Uint8Array> | null {
    if (this.#body) return this.#body;
    const { chunks } = this;
    if (!chunks) return null;
    this.#body = toStream(chunks);
    return this.#body;
  }

  confirmDelivery(stallTimeout: number): void {
    this.#stallTimeout = stallTimeout;
  }

  limitStall(stallTimeout: number): void {
    this.#watch.limit(stallTimeout);
  }

  destroy(): void {
    // Where the end of the connection is the end of the reply, only a reset says that it is cut short.
    if (this.#endsAtEof) reset(this.#socket);
    else this.#socket.destroy();
    this.lose();
  }

  async abandon(): Promise<void> {
    if (this.#abandoned) return;
    this.#abandoned = true;
    if (this.#written && !await isStuck(this.#socket, this.#queue)) return;
    // After a plain close the system would go on sending what it holds.
    reset(this.#socket);
    this.lose();
  }

  /** Prepares for `@hono/node-server` to write an in-memory reply. False if it must go through `respond` instead. */
  preparePlainReply({ status, headers, body }: Response): boolean {
    if (!this.#mayBePlain) return false;
    const hasContent = body !== null || headers.has("content-length");
    for (const [name, value] of this.#framingHeaders(status, hasContent)) this.outgoing.setHeader(name, value);
    // The body follows at once, so the headers need no packet of their own.
    this.outgoing.flushHeaders = () => {};
    this.#onWritten();
    return true;
  }

  respond({ status, headers, body }: Response): Promise<void> {
    return this.send(status, [...headers], body ? fromStream(body) : undefined);
  }

  /** Writes a reply without making a Response. */
  respondLightly({ status, headers, content }: LightReply): void {
    const list = Object.entries(headers);
    // The connection's end cancels the content, which must not undo a reply that has been written whole.
    if (typeof content !== "string") return void this.send(status, list, likeStream(content));
    if (!this.#mayBePlain) return void this.send(status, list, chunksOf(Buffer.from(content)));
    this.#writeHead(status, list, true);
    this.#onWritten();
    this.outgoing.end(content);
  }

  /** Writes a reply. If the content fails, the connection is broken, so that the client never takes it for whole. */
  async send(status: number, headers: Header[], content: Chunks | undefined): Promise<void> {
    const stallTimeout = this.#stallTimeout;
    const declared = headers.find(([name]) => name === "content-length");
    const length = declared && Number(declared[1]);
    this.#content = content;
    try {
      const queue = this.#queue = stallTimeout === undefined ? undefined : await sendQueueOf(this.#socket);
      if (this.#lost) return await content?.cancel?.(disconnected());
      this.#writeHead(status, headers, content !== undefined || length !== undefined);
      if (content && this.incoming.method !== "HEAD") await this.#writeContent(content, length);
      else content?.cancel?.(undefined);
      if (this.#lost) throw disconnected();
      this.#onWritten();
      if (stallTimeout === undefined) this.outgoing.end();
      else this.#confirm(stallTimeout, queue);
    } catch {
      this.destroy();
    }
  }

  /** The client has sent its FIN. */
  onFin(): void {
    const bodyUnread = this.#received !== undefined && !this.incoming.readableEnded;
    const halfClosed = bodyUnread || this.#mayHalfClose;
    if (!this.#written && !halfClosed) this.destroy();
  }

  /** The connection is gone. */
  lose(): void {
    this.#lost = true;
    this.#watch.stop();
    this.#abort?.abort(disconnected());
    this.#received?.fail(disconnected());
    this.#content?.cancel?.(disconnected());
    this.#failWrite?.(disconnected());
    if (!this.#closing) this.#delivered.resolve(false);
  }

  /** Ends the connection, whose last reply this is. */
  close(): void {
    if (this.#closing) return;
    this.#closing = true;
    this.#onFlushed();
    linger(this.#socket, this.incoming.complete ? MIN_PATIENCE : DRAIN_TIME);
  }

  /** A busy event loop sees a FIN late, so the time runs out only after the sockets have been polled once more. */
  #allowHalfClose(): void {
    this.#cancelHalfClose();
    if (this.#written) return;
    this.#mayHalfClose = true;
    const timeUp = () => setImmediate(() => this.#mayHalfClose = false);
    this.#cancelHalfClose = after(HALF_CLOSE_WITHIN, timeUp, { background: true });
  }

  /** Whether a reply can be written and ended in one step. */
  get #mayBePlain(): boolean {
    return !this.#lost && this.#stallTimeout === undefined;
  }

  #writeHead(status: number, headers: Header[], hasContent: boolean): void {
    this.outgoing.writeHead(status, [...headers, ...this.#framingHeaders(status, hasContent)].flat());
  }

  /** The headers that say where the reply ends, and whether the connection does too. */
  #framingHeaders(status: number, hasContent: boolean): Header[] {
    const framing: Header[] = [];
    const mayHaveBody = this.incoming.method !== "HEAD" && status >= 200 && status !== 204 && status !== 304;
    if (mayHaveBody && !hasContent) framing.push(["content-length", "0"]);
    if (this.#server.closing || this.incomplete || this.#stallTimeout !== undefined) {
      framing.push(["connection", "close"]);
    }
    return framing;
  }

  async #writeContent(content: Chunks, length: number | undefined): Promise<void> {
    this.#endsAtEof = length === undefined && this.incoming.httpVersion === "1.0";
    // Headers go out with the first chunk, unless the body's length is unknown and so it may be slow in coming.
    if (length === undefined) this.outgoing.flushHeaders();
    const counted = limit(this.#watch.content(content), (sent) => {
      this.#sent = sent;
      this.#written = length !== undefined && sent >= length;
    });
    await pipe(counted, { write: (chunk) => this.#write(chunk) });
    if (length !== undefined && this.#sent !== length) throw disconnected();
  }

  /** Resolves once the socket is done with the chunk, so that its producer may fill it again. */
  #write(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#lost) return reject(disconnected());
      this.#failWrite = reject;
      const settle = (error?: Error | null) => error ? reject(error) : resolve();
      this.outgoing.write(chunk, (error) => error ? reject(error) : whenWritten(this.#socket, settle));
    });
  }

  /** Nothing but the reply's end is still to be written. */
  #onWritten(): void {
    this.#written = true;
    this.#cancelHalfClose();
    if (!this.incoming.readableEnded) this.#received?.cancel(disconnected());
    if (this.#stallTimeout !== undefined) return;
    this.#watch.awaitFlush();
    this.outgoing.once("finish", () => queueMicrotask(() => this.#onFlushed()));
  }

  #onFlushed(): void {
    this.#watch.stop();
    this.#delivered.resolve(!this.#lost && !isBroken(this.#socket));
  }

  async #confirm(stallTimeout: number, queue: SendQueue | undefined): Promise<void> {
    this.#closing = true;
    const patience = Math.min(MIN_PATIENCE + Math.min(this.#sent, MAX_IN_FLIGHT) / SLOW_CLIENT, stallTimeout);
    const terms = { queue, stallTimeout, closeAfter: this.#closeAfter(), patience };
    const outcome = await confirm(this.outgoing, this.#socket, terms);
    this.stalled = outcome === "stalled";
    this.presumed = outcome === "presumed";
    this.#delivered.resolve(outcome === "read" || this.presumed);
  }

  /** Milliseconds after which we close our side, unless the client has closed first. */
  #closeAfter(): number {
    if (this.#endsAtEof) return 0;
    // A TLS client that closes without reading our close_notify resets the connection, though it has everything.
    if (this.secure) return Infinity;
    const waitsForEof = this.incoming.httpVersion === "1.0" || /close/i.test(this.incoming.headers.connection ?? "");
    return waitsForEof ? 0 : CLIENT_CLOSES_WITHIN;
  }
}
