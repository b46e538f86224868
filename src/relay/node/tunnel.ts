import { X509Certificate } from "node:crypto";
import type { TLSSocket } from "node:tls";
import { baseUrl } from "../../http/request.ts";
import { easyText } from "../../lib/random.ts";
import { backOff } from "../../lib/retry.ts";
import { deadline, deferred, within } from "../../lib/timers.ts";
import type { FetchHandler } from "../../server/call-handler.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import { tunnelName } from "../admission.ts";
import type { Channel } from "../channel.ts";
import type { Frame } from "../frames.ts";
import { type Hello, parseHello, parseRequest } from "../heads.ts";
import { CLOSE } from "../wire.ts";
import { connect, type DialCredentials, RelayRefusal } from "./connect.ts";
import { RelayedRequest } from "./relayed-request.ts";
import { channelOver } from "./socket-wire.ts";

export interface TunnelOptions {
  token: string;
  /** The link's path, whose first segment names the tunnel. */
  path: string;
  fingerprint?: string;
  /** Told of an error that the handler throws. */
  onError(error: unknown): void;
  /** Told why the relay is out of reach, whenever that changes, and with nothing once it is back. */
  onTrouble?(reason?: string): void;
}

/** Milliseconds between attempts to reconnect: they double from the first to the last. */
const FIRST_DELAY = 100;
const LAST_DELAY = 3000;
/** Milliseconds for one try, from dialling to the relay's hello. */
const TRY_FOR = 30_000;
/** A connection that has lasted for so many milliseconds starts the delays anew. */
const STEADY_AFTER = 1000;
const HOLDER_LENGTH = 26;

/** A command's end of its tunnel, through any number of connections. */
export class Tunnel {
  /** The relay's certificate, if it is pinned by its fingerprint. */
  certificate?: { cert: string; fingerprint: string };
  readonly #relay: URL;
  readonly #handler: FetchHandler;
  readonly #options: TunnelOptions;
  readonly #credentials: DialCredentials;
  readonly #requests = new Set<RelayedRequest>();
  readonly #closing = deferred();
  readonly #closed = deferred<Error | undefined>();
  /** Where visitors reach the relay. */
  #base: URL;
  #channel?: Channel;
  /** Ends the try that is under way. */
  #attempt?: AbortController;
  #isClosing = false;

  /** Resolves once visitors can come, and throws where the first try fails. */
  static async open(relay: URL, handler: FetchHandler, options: TunnelOptions): Promise<Tunnel> {
    const tunnel = new Tunnel(relay, handler, options);
    const channel = await tunnel.#connect().catch((cause) => Promise.reject(tunnel.#explain(cause)));
    tunnel.#stayConnected(channel).then(tunnel.#closed.resolve);
    return tunnel;
  }

  private constructor(relay: URL, handler: FetchHandler, options: TunnelOptions) {
    const { token, path, fingerprint } = options;
    const name = tunnelName(path);
    if (name === undefined) throw new TypeError(`Cannot use the path "${path}" at a relay: it must begin with a name`);
    this.#relay = this.#base = baseUrl(relay);
    this.#handler = handler;
    this.#options = options;
    this.#credentials = { name, holder: easyText(HOLDER_LENGTH), token, fingerprint };
  }

  /** The link. */
  get url(): string {
    return this.#base.href + this.#options.path.slice(1);
  }

  /** Resolves once the tunnel has ended: with an error if the relay refused a reconnection. */
  get closed(): Promise<Error | undefined> {
    return this.#closed.promise;
  }

  /** Ends it once the replies under way are out, or with `force` at once. Visitors are told if the link is `spent`. */
  async close({ force = false, spent = false } = {}): Promise<void> {
    this.#isClosing = true;
    this.#closing.resolve();
    this.#attempt?.abort();
    if (!force) await Promise.all([...this.#requests].map((request) => request.delivered));
    if (spent) this.#channel?.close(CLOSE.spent, "the link is spent");
    else this.#channel?.close(CLOSE.done, "the command has ended");
    await this.closed;
  }

  async #stayConnected(first: Channel): Promise<Error | undefined> {
    const { onTrouble } = this.#options;
    let channel: Channel | undefined = first;
    let waits = 0;
    let trouble: string | undefined;
    const tell = (reason?: string) => reason !== trouble && !this.#isClosing && onTrouble?.(trouble = reason);
    for (;;) {
      if (channel) {
        const began = Date.now();
        tell((await channel.closed).reason);
        if (Date.now() - began > STEADY_AFTER) waits = 0;
      }
      await within(backOff(waits++, FIRST_DELAY, LAST_DELAY), this.#closing.promise);
      if (this.#isClosing) return undefined;
      try {
        channel = await this.#connect();
        tell(undefined);
      } catch (error) {
        if (error instanceof RelayRefusal) return this.#explain(error);
        channel = undefined;
        tell(reasonOf(error));
      }
    }
  }

  async #connect(): Promise<Channel> {
    const attempt = this.#attempt = new AbortController();
    const cancelTimer = deadline(TRY_FOR, () => attempt.abort(new Error("it did not answer")));
    const greeted = deferred();
    try {
      const channel: Channel = await connect(this.#relay, this.#credentials, attempt.signal, (socket, connection) => {
        if (this.#credentials.fingerprint) this.certificate = certificateOf(connection as TLSSocket);
        let hello: Hello = {};
        const onOpening = (frame: Frame) => {
          if (frame.type === "request") return this.#answer(opened, frame, hello);
          hello = parseHello(frame.payload);
          this.#base = baseUrl(new URL(hello.url ?? this.#relay));
          greeted.resolve();
        };
        const opened = channelOver(socket, connection, { side: "command", onOpening });
        return opened;
      });
      const closing = await Promise.race([greeted.promise, channel.closed]);
      attempt.signal.throwIfAborted();
      if (closing) throw new Error(closing.reason);
      return this.#channel = channel;
    } catch (error) {
      attempt.abort();
      throw error;
    } finally {
      cancelTimer();
      this.#attempt = undefined;
    }
  }

  #answer(channel: Channel, { id, payload }: Frame, { queues = false }: Hello): void {
    const { onError } = this.#options;
    const head = parseRequest(payload);
    const prefix = this.#base.pathname.slice(0, -1);
    const request = new RelayedRequest(channel.openStream(id), head, { prefix, queues });
    this.#requests.add(request);
    request.delivered.then(() => this.#requests.delete(request));
    request.answer(this.#handler, onError).catch((error) => {
      onError(error);
      request.destroy();
    });
  }

  #explain(cause: unknown): Error {
    return new Error(`Cannot use the relay at ${this.#relay.href}: ${reasonOf(cause)}`, { cause });
  }
}

function certificateOf(connection: TLSSocket): Tunnel["certificate"] {
  const certificate = new X509Certificate(connection.getPeerCertificate().raw);
  return { cert: certificate.toString(), fingerprint: certificate.fingerprint256 };
}
