import type { IncomingMessage, ServerResponse } from "node:http";
import type { Socket } from "node:net";
import process from "node:process";
import { CONNECTION, type Connection, type Hasher } from "../../transfer/connection.ts";
import { borrow, pullStream } from "../../lib/lending.ts";
import { disconnected } from "../../lib/transfer-error.ts";
import { deferred } from "../../lib/timers.ts";
import { fromReadable, type ReadableProducer } from "../io/readable.ts";
import { restrainBody } from "../runtime/bun.ts";
import { confirm, isBroken, linger, reset } from "./delivery.ts";
import { type SendQueue, sendQueueOf } from "./send-queue.ts";

/** A FIN this soon after a request's last byte is a client that has only closed its sending side, as `nc -N` does. */
const HALF_CLOSE_WITHIN = 250;
/** How long a refused client may go on sending before it is cut off. */
const DRAIN_TIME = 30_000;
const MIN_PATIENCE = 2000;
/** What socket buffers can hold, and the slowest client to wait for while it empties them, in bytes a millisecond. */
const MAX_IN_FLIGHT = 12 * 1024 * 1024,
  SLOW_CLIENT = 100;

let RequestClass: (new (url: string, init: RequestInit, served: ServedRequest) => Request) | undefined;

/** Defined on first use, since touching `Request` makes Node load its whole fetch implementation. */
function requestClass() {
  return (RequestClass ??= class extends Request {
    readonly [CONNECTION]: ServedRequest;

    constructor(url: string, init: RequestInit, served: ServedRequest) {
      super(url, init);
      this[CONNECTION] = served;
    }

    override get signal(): AbortSignal {
      return this[CONNECTION]?.signal ?? super.signal;
    }
  });
}

/** A client's IP address, with IPv4 in its usual form. */
export function addressOf(socket: Socket): string | undefined {
  return socket.remoteFamily ? socket.remoteAddress?.replace(/^::ffff:(?=\d+\.)/, "") || undefined : undefined;
}

/** One request on `node:http`: makes its Request, writes its Response, and follows it until it is delivered or lost. */
export class ServedRequest implements Connection {
  readonly address?: string;
  stalled = false;
  readonly #incoming: IncomingMessage;
  readonly #outgoing: ServerResponse;
  readonly #socket: Socket;
  readonly #secure: boolean;
  readonly #delivered = deferred<boolean>();
  #body?: ReadableProducer;
  #reader?: ReadableStreamDefaultReader<Uint8Array>;
  #abort?: AbortController;
  #failWrite?: (error: unknown) => void;
  #lastInput = Date.now();
  #confirmWithin?: number;
  #sent = 0;
  /** Whether the reply's last byte has been handed to the socket. */
  #written = false;
  #lost = false;
  #closing = false;
  #endsAtEof = false;

  constructor(incoming: IncomingMessage, outgoing: ServerResponse, secure: boolean) {
    this.#incoming = incoming;
    this.#outgoing = outgoing;
    this.#socket = incoming.socket;
    this.#secure = secure;
    this.address = addressOf(this.#socket);
  }

  get port(): number | undefined {
    return this.#socket.remotePort;
  }

  get localPort(): number | undefined {
    return this.#socket.localPort;
  }

  get target(): string {
    return this.#incoming.url!;
  }

  get protocol(): string {
    return `HTTP/${this.#incoming.httpVersion}`;
  }

  get delivered(): Promise<boolean> {
    return this.#delivered.promise;
  }

  /** Whether some of the request's body has yet to arrive. */
  get incomplete(): boolean {
    return this.#body !== undefined && !this.#incoming.complete;
  }

  get replying(): boolean {
    return this.#outgoing.headersSent;
  }

  /** Whether the reply is out and a refused body is merely being thrown away. */
  get draining(): boolean {
    return this.#closing && this.#confirmWithin === undefined;
  }

  get signal(): AbortSignal {
    this.#abort ??= new AbortController();
    if (this.#lost) this.#abort.abort(disconnected());
    return this.#abort.signal;
  }

  confirmDelivery(stallTimeout: number): void {
    this.#confirmWithin = stallTimeout;
  }

  async sha256(): Promise<Hasher> {
    return (await import("node:crypto")).createHash("sha256");
  }

  destroy(): void {
    // Where the end of the connection is the end of the reply, only a reset says that it is cut short.
    if (this.#endsAtEof) reset(this.#socket);
    else this.#socket.destroy();
    this.lose();
  }

  /** The Fetch API's view. Throws for a target, host or method that it cannot express. */
  toRequest(expectsContinue: boolean): Request {
    const {
      method,
      rawHeaders,
      headers: { host, "content-length": length, "transfer-encoding": coding },
    } = this.#incoming;
    if (host && !/^[\w.:%[\]-]+$/.test(host)) throw new TypeError("Invalid host");
    const origin = `${this.#secure ? "https" : "http"}://${host || "localhost"}`;
    const headers: [string, string][] = [];
    for (let index = 0; index < rawHeaders.length; index += 2) {
      headers.push([rawHeaders[index]!, rawHeaders[index + 1]!]);
    }
    const init: RequestInit & { duplex?: "half" } = { method, headers };
    if (coding || Number(length) > 0) {
      if (process.versions.bun) restrainBody(this.#incoming);
      const body = (this.#body = fromReadable(this.#incoming));
      const stream = pullStream({
        next: (lent) => {
          // The first read shows that the request has passed its checks.
          if (expectsContinue && !this.#outgoing.headersSent) this.#outgoing.writeContinue();
          expectsContinue = false;
          return body.next(lent);
        },
        cancel: body.cancel,
      });
      this.#incoming.once("end", () => (this.#lastInput = Date.now()));
      if (method !== "GET" && method !== "HEAD") Object.assign(init, { body: stream, duplex: "half" });
    }
    // Some clients put a file's name into the target as raw bytes.
    const target = this.target.replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16)}`);
    return new (requestClass())(target.startsWith("/") ? origin + target : target, init, this);
  }

  /** Writes the reply. A body that fails breaks the connection, so that the client never takes it for whole. */
  async respond(response: Response, lastOnConnection: boolean): Promise<void> {
    const outgoing = this.#outgoing;
    const reader = (this.#reader = response.body ? borrow(response.body) : undefined);
    try {
      const queue = this.#confirmWithin === undefined ? undefined : await sendQueueOf(this.#socket);
      if (this.#lost) return void (await reader?.cancel(disconnected()));
      const headers = [...response.headers].flat();
      const declared = response.headers.get("content-length");
      const hasContent = reader && this.#incoming.method !== "HEAD";
      if (!response.body && declared === null && response.status >= 200 && ![204, 304].includes(response.status)) {
        if (this.#incoming.method !== "HEAD") headers.push("content-length", "0");
      }
      if (lastOnConnection || this.incomplete || this.#confirmWithin !== undefined) headers.push("connection", "close");
      this.#endsAtEof = Boolean(hasContent) && declared === null && this.#incoming.httpVersion === "1.0";
      outgoing.writeHead(response.status, headers);
      // Headers go out with the first chunk, unless the body's length is unknown and so it may be slow in coming.
      if (hasContent && declared === null) outgoing.flushHeaders();
      for (let chunk; hasContent && (chunk = (await reader.read()).value);) {
        this.#sent += chunk.length;
        this.#written = declared !== null && this.#sent >= Number(declared);
        await this.#write(chunk);
      }
      if (this.#lost || (hasContent && declared !== null && this.#sent !== Number(declared))) throw disconnected();
      if (!hasContent) reader?.cancel().catch(() => {});
      this.#written = true;
      if (!this.#incoming.readableEnded) this.#body?.cancel(disconnected());
      if (this.#confirmWithin === undefined) outgoing.end(() => queueMicrotask(() => this.#flushed()));
      else this.#confirm(this.#confirmWithin, queue);
    } catch {
      this.destroy();
    }
  }

  /** The client has sent its FIN. */
  onFin(): void {
    const halfClosed = Date.now() - this.#lastInput < HALF_CLOSE_WITHIN ||
      (this.#body && !this.#incoming.readableEnded);
    if (!this.#written && !halfClosed) this.destroy();
  }

  /** The connection is gone. */
  lose(): void {
    this.#lost = true;
    this.#abort?.abort(disconnected());
    this.#body?.fail(disconnected());
    this.#reader?.cancel(disconnected()).catch(() => {});
    this.#failWrite?.(disconnected());
    if (!this.#closing) this.#delivered.resolve(false);
  }

  /** Ends the connection after this, its last reply. */
  close(): void {
    if (this.#closing) return;
    this.#closing = true;
    this.#flushed();
    linger(this.#socket, this.#incoming.complete ? MIN_PATIENCE : DRAIN_TIME);
  }

  #flushed(): void {
    this.#delivered.resolve(!this.#lost && !isBroken(this.#socket));
  }

  async #confirm(stallTimeout: number, queue: SendQueue | undefined): Promise<void> {
    this.#closing = true;
    const patience = Math.min(MIN_PATIENCE + Math.min(this.#sent, MAX_IN_FLIGHT) / SLOW_CLIENT, stallTimeout);
    const waitsForEof = this.#incoming.httpVersion === "1.0" || /close/i.test(this.#incoming.headers.connection ?? "");
    // A TLS client that closes without reading our close_notify resets the connection, though it has everything.
    const closeAfter = this.#endsAtEof ? 0 : this.#secure ? Infinity : waitsForEof ? 0 : 500;
    const fate = await confirm(this.#outgoing, this.#socket, { queue, stallTimeout, closeAfter, patience });
    this.stalled = fate === "stalled";
    this.#delivered.resolve(fate === "read");
  }

  /** Resolves once the socket is done with the chunk, so that its producer may fill it again. */
  #write(chunk: Uint8Array): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#lost) return reject(disconnected());
      this.#failWrite = reject;
      const settle = (error?: Error | null) => error ? reject(error) : resolve();
      this.#outgoing.write(chunk, (error) => {
        // Bun calls back as soon as there is room for more, when a small chunk may still be waiting in the socket.
        if (!error && this.#socket.writableLength > 0) this.#socket.write(new Uint8Array(0), settle);
        else settle(error);
      });
    });
  }
}
