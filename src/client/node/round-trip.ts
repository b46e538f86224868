/** One request and its reply on `node:http`. */
import { type Agent, type ClientRequest, type IncomingMessage, request as httpRequest } from "node:http";
import type { Socket } from "node:net";
import { type HttpReply, type HttpRequest, TransientError } from "../../http/client.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { deferred } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { reset } from "../../server/delivery.ts";
import { ReadableChunks } from "../../system/io/node-streams.ts";
import { codeOf, reasonOf } from "../../system/io/system-error.ts";
import { Refusal } from "../../system/network/dial.ts";
import { whenWritten } from "../../system/runtime/bun.ts";
import { neverRepeat } from "../../system/runtime/deno.ts";
import { restrain } from "../../system/runtime/memory.ts";
import { endedByReset } from "../../system/runtime/node.ts";

/** How a request gets to its server. */
export interface Route {
  agent: Agent;
  /** What the request line asks for. */
  target: string;
  /** The server or proxy, as messages name it. */
  peer: string;
  headers: Record<string, string>;
}

/** Sends a request, and resolves at the head of its reply. */
export function roundTrip(request: HttpRequest, route: Route): Promise<HttpReply> {
  request.signal?.throwIfAborted();
  return new RoundTrip(request, route).reply;
}

class RoundTrip {
  readonly #request: HttpRequest;
  readonly #route: Route;
  readonly #outgoing: ClientRequest;
  readonly #reply = deferred<HttpReply>();
  #socket?: Socket;
  #incoming?: IncomingMessage;
  #received?: ReadableChunks;
  #firstRead?: Promise<Uint8Array | undefined>;
  /** Undoes `holdOpen`. Set only for a request with `hold`. */
  #release?: () => void;
  #bodyUnsent: boolean;
  #failure?: { reason: unknown };
  #over = false;

  constructor(request: HttpRequest, route: Route) {
    const { method = "GET", body, signal } = request;
    const headers = { ...route.headers, ...request.headers };
    if (body && !headers["content-length"]) headers["transfer-encoding"] = "chunked";
    this.#request = request;
    this.#route = route;
    this.#bodyUnsent = body !== undefined;
    this.#outgoing = httpRequest({ agent: route.agent, method, path: route.target, headers, setHost: false });
    this.#outgoing.on("error", (error) => this.#onError(error));
    this.#outgoing.on("response", (incoming) => this.#onResponse(incoming));
    this.#outgoing.on("upgrade", () => this.#fail(this.#badReply("it switches to another protocol")));
    this.#outgoing.on("socket", (socket) => {
      this.#socket = socket;
      neverRepeat(this.#outgoing);
      request.monitor?.begin(request.url, (reason) => this.#fail(reason));
      // Only once connected, so that a failure to connect consumes nothing of a body that cannot be read twice.
      if (body) this.#send(body).catch((error) => this.#isRefused || this.#fail(error));
    });
    signal?.addEventListener("abort", this.#onAbort);
    if (!body) this.#outgoing.end();
  }

  get reply(): Promise<HttpReply> {
    return this.#reply.promise;
  }

  /** A reply of success may begin while the body is still being read, as a program's output does. */
  get #isRefused(): boolean {
    return this.#incoming !== undefined && this.#incoming.statusCode! >= 300;
  }

  /** Whether nothing but the connection's end says where the reply ends. */
  get #endsAtClose(): boolean {
    const { headers, statusCode } = this.#incoming!;
    return !headers["content-length"] && !headers["transfer-encoding"] && statusCode !== 204;
  }

  async #send(body: Chunks): Promise<void> {
    const length = Number(this.#request.headers?.["content-length"] ?? Infinity);
    let sent = 0;
    // The server may refuse, or queue us, while the first chunk is slow in coming.
    if (length === Infinity) this.#outgoing.flushHeaders();
    while (!this.#isRefused && !this.#over) {
      this.#request.monitor?.excuse(true);
      const chunk = await body.read();
      this.#request.monitor?.excuse(false);
      if (this.#isRefused || this.#over) return;
      if (!chunk && sent < length && length < Infinity) throw new Error("The body is shorter than its stated length");
      if (!chunk) {
        this.#bodyUnsent = false;
        return void this.#outgoing.end();
      }
      sent += chunk.length;
      this.#request.onProgress?.(sent, 0);
      // A failed write is reported by the request's own error, or explained by a reply that is still to be read.
      if (!await this.#write(chunk)) return;
    }
  }

  /** Resolves once the socket is done with the chunk, so that its producer may fill it again. */
  #write(chunk: Uint8Array): Promise<boolean> {
    return new Promise((resolve) => {
      const settle = (error?: Error | null) => resolve(!error);
      this.#outgoing.write(chunk, (error) => error ? settle(error) : whenWritten(this.#socket!, settle));
    });
  }

  #onResponse(incoming: IncomingMessage): void {
    this.#incoming = incoming;
    restrain(incoming);
    this.#received = new ReadableChunks(incoming);
    if (this.#request.hold) this.#release = holdOpen(this.#outgoing, incoming);
    this.#reply.resolve({
      status: incoming.statusCode!,
      headers: headersOf(incoming),
      url: this.#request.url,
      body: { read: () => this.#read(), cancel: (reason) => this.#fail(reason) },
      accept: () => this.#accept(),
    });
    // Read at once: a broken connection discards unread data, and the caller may never read an empty body.
    this.#firstRead = this.#next();
    this.#firstRead.catch(() => {});
  }

  #read(): Promise<Uint8Array | undefined> {
    if (this.#failure) return Promise.reject(this.#failure.reason);
    const reading = this.#firstRead ?? this.#next();
    this.#firstRead = undefined;
    return reading;
  }

  async #next(): Promise<Uint8Array | undefined> {
    try {
      const chunk = await this.#received!.read();
      if (!chunk && this.#release && this.#endsAtClose && endedByReset(this.#socket!)) throw new Error("It was reset");
      if (!chunk && !this.#release) this.#end();
      return chunk;
    } catch (error) {
      this.#fail(this.#explain(error));
      throw this.#failure!.reason;
    }
  }

  #accept(): Promise<void> {
    if (this.#over || !this.#release || !this.#incoming!.complete) return Promise.resolve();
    const socket = this.#socket!;
    this.#end();
    return new Promise((resolve) => {
      if (socket.destroyed) resolve();
      else socket.once("close", () => resolve()).end(() => socket.destroy());
    });
  }

  readonly #onAbort = (): void => this.#fail(this.#request.signal!.reason);

  #onError(error: unknown): void {
    // The part of a reply that has arrived is still read. A reset must not look like the end of an unsized reply.
    if (!this.#received) this.#fail(this.#explain(error));
    else if (!this.#incoming!.complete) this.#received.fail(error);
  }

  #explain(cause: unknown): Error {
    const { peer } = this.#route;
    const unreachable = `Cannot connect to ${peer}: ${reasonOf(cause)}`;
    if (cause instanceof Refusal) return new TransferError(502, "refused", unreachable, { cause });
    if (!this.#socket) return new TransientError(unreachable, { cause, code: "unreachable" });
    if (codeOf(cause).startsWith("HPE_") && !this.#incoming) return this.#badReply("it is not valid HTTP", cause);
    return new TransientError(`The connection to ${peer} broke`, { cause });
  }

  #badReply(reason: string, cause?: unknown): Error {
    return new TransferError(502, "bad_reply", `Cannot read the reply of ${this.#route.peer}: ${reason}`, { cause });
  }

  #fail(reason: unknown): void {
    if (this.#over) return;
    this.#failure = { reason };
    this.#end();
    this.#reply.reject(reason);
    this.#received?.cancel(reason);
    // Whatever has silenced one connection, such as a change of network, has probably silenced the idle ones too.
    if (reason instanceof TransientError && reason.code === "stalled") {
      for (const idle of Object.values(this.#route.agent.freeSockets).flat()) idle?.destroy();
    }
    // A connection whose reply has been read may be another request's by now.
    const isReused = this.#incoming?.readableEnded && !this.#request.hold;
    if (isReused) return;
    if (this.#socket) reset(this.#socket);
    this.#outgoing.destroy();
  }

  #end(): void {
    if (this.#over) return;
    this.#over = true;
    this.#release?.();
    this.#request.signal?.removeEventListener("abort", this.#onAbort);
    if (this.#bodyUnsent && !this.#failure) this.#outgoing.destroy();
  }
}

function headersOf({ rawHeaders }: IncomingMessage): Headers {
  const headers = new Headers();
  for (let index = 0; index < rawHeaders.length; index += 2) headers.append(rawHeaders[index]!, rawHeaders[index + 1]!);
  return headers;
}

/**
 * Keeps `node:http` from closing or reusing a connection once its reply is complete: a server takes a clean close as
 * proof of delivery, and the last bytes have yet to be stored. Returns the function that undoes this.
 */
function holdOpen(outgoing: ClientRequest, incoming: IncomingMessage): () => void {
  const { socket } = incoming;
  const { end, destroy } = socket;
  outgoing.shouldKeepAlive = false;
  // A socket that is not writable is taken to have been ended already.
  Object.assign(socket, { writable: false, allowHalfOpen: true });
  socket.end = () => socket;
  socket.destroy = (error) => error || !incoming.complete ? destroy.call(socket, error) : socket;
  return () => Object.assign(socket, { writable: true, end, destroy });
}
