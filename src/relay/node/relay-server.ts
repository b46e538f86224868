/** The relay on Node, Deno and Bun. */
import type { Buffer } from "node:buffer";
import { type IncomingMessage, STATUS_CODES } from "node:http";
import { isIP, type Socket } from "node:net";
import type { WebSocketServer } from "ws";
import { linkPath } from "../../http/request.ts";
import { deadline } from "../../lib/timers.ts";
import type { TransferError } from "../../lib/transfer-error.ts";
import { urlOf } from "../../server/request-url.ts";
import { type ServeOptions, type Server, serveRequests } from "../../server/serve.ts";
import { addressOf, type ServedRequest } from "../../server/served-request.ts";
import { isLoopback } from "../../system/network/addresses.ts";
import { DEFAULT_STALL_TIMEOUT } from "../../transfer/connection.ts";
import { checkDial, HOST_HEADER, isDial, tunnelName } from "../admission.ts";
import type { Channel, Closing } from "../channel.ts";
import { forward, type VisitorRequest } from "../forward.ts";
import { SUBPROTOCOL } from "../frames.ts";
import type { Header } from "../heads.ts";
import { refusal, refusalReply, replyToVisitor } from "../refusals.ts";
import { Budget } from "../window.ts";
import { channelOver, loadWs, SOCKET_OPTIONS } from "./socket-wire.ts";
import { Tunnels } from "./tunnels.ts";

const FORWARDING_HEADERS = ["x-forwarded-for", "x-real-ip", "forwarded", "via"];

/** What a relay's operator is told. A tunnel's name is its link's secret, so it goes by a number. */
export type RelayEvent =
  | { event: "opened"; id: number; peer: string }
  | ({ event: "closed"; id: number; peer: string } & Closing)
  | { event: "refused"; peer: string; code: string; message: string };

export interface RelayServerOptions {
  token: string;
  /** Where visitors reach the relay, through a proxy. */
  publicUrl?: URL;
  maxTunnels?: number;
  /** Requests that each tunnel works on at once. */
  maxRequests?: number;
  /** Bytes that all tunnels' windows may add up to, beyond their bases. */
  maxBuffer?: number;
  onEvent(event: RelayEvent): void;
  onError(error: unknown): void;
}

const DEFAULT_MAX_TUNNELS = 4096;
const DEFAULT_MAX_BUFFER = 128 * 1024 * 1024;
/** Milliseconds that a refused command has to read the reason. */
const REFUSAL_PATIENCE = 2000;

/** The tunnels and visitors of any number of listeners. */
export class Relay {
  readonly #options: RelayServerOptions;
  readonly #sockets: WebSocketServer;
  readonly #tunnels: Tunnels;
  readonly #budget: Budget;
  /** The public URL's path, without its last slash. */
  readonly #prefix: string;
  /** The tunnels whose visitors no proxy names. */
  readonly #unnamed = new WeakSet<Channel>();
  #hasWarned = false;
  #opened = 0;

  static async create(options: RelayServerOptions): Promise<Relay> {
    const { WebSocketServer } = await loadWs();
    const settings = { noServer: true, clientTracking: false, handleProtocols: () => SUBPROTOCOL };
    return new Relay(options, new WebSocketServer({ ...SOCKET_OPTIONS, ...settings }));
  }

  private constructor(options: RelayServerOptions, sockets: WebSocketServer) {
    this.#options = options;
    this.#sockets = sockets;
    this.#tunnels = new Tunnels(options.maxTunnels ?? DEFAULT_MAX_TUNNELS);
    this.#budget = new Budget(options.maxBuffer ?? DEFAULT_MAX_BUFFER);
    this.#prefix = linkPath(options.publicUrl?.pathname ?? "/").slice(0, -1);
  }

  listen(options: ServeOptions): Promise<Server> {
    const { onError } = this.#options;
    const upgrades = {
      wanted: (target: string) => isDial(this.#below(target)),
      take: (incoming: IncomingMessage, socket: Socket, head: Buffer, keep: () => void) =>
        void this.#admit(incoming, socket, head, keep).catch(onError),
    };
    return serveRequests((served) => void this.#answer(served).catch(onError), { ...options, onError, upgrades });
  }

  /** Ends every tunnel. Their commands try to come back. */
  close(): void {
    this.#tunnels.close();
  }

  /** A proxy may pass the prefix on, or take it off. */
  #below(path: string): string {
    return path.startsWith(`${this.#prefix}/`) ? path.slice(this.#prefix.length) : path;
  }

  async #answer(served: ServedRequest): Promise<void> {
    let stallTimeout = DEFAULT_STALL_TIMEOUT;
    // While bodies move, the command and `forward` do the timing.
    served.limitStall(Infinity);
    const url = urlOf(served);
    try {
      if (!url) throw refusal("malformed");
      const pathname = this.#below(url.pathname);
      if (isDial(pathname)) throw refusal("upgrade");
      const channel = this.#tunnels.find(tunnelName(pathname));
      const visit = this.#visitOf(served, url, channel);
      const { reply, close } = forward(channel, visit);
      served.delivered.then((delivered) => {
        if (delivered) close(served.presumed ? "presumed" : "delivered");
        else close(served.stalled ? "stalled" : "broken");
      });
      const { status, headers, content, confirm, ...answer } = await reply;
      stallTimeout = answer.stallTimeout;
      if (visit.confirms && confirm) served.confirmDelivery(stallTimeout);
      // Otherwise nginx would buffer a whole download in a file of its own.
      if (this.#options.publicUrl) headers.push(["x-accel-buffering", "no"]);
      await served.send(status, headers, content);
    } catch (error) {
      const { method, headers: given } = served.incoming;
      const headers = { get: (name: string) => given[name]?.toString() ?? null };
      served.respondLightly(await replyToVisitor(error, { method: method!, url: url?.href, headers }));
    }
    served.limitStall(stallTimeout);
  }

  #visitOf(served: ServedRequest, url: URL, channel: Channel): VisitorRequest {
    const { incoming } = served;
    const { publicUrl } = this.#options;
    const named = publicUrl && !this.#unnamed.has(channel) ? namedIn(incoming, served.address) : undefined;
    // A header that does not count still shows that the socket may be a proxy's.
    const direct = !publicUrl && !FORWARDING_HEADERS.some((name) => name in incoming.headers);
    return {
      method: incoming.method!,
      url: (publicUrl ?? url).origin + this.#below(url.pathname) + url.search,
      target: this.#below(served.target),
      protocol: served.protocol,
      headers: headersOf(incoming),
      address: named ?? served.address ?? "",
      named: named !== undefined,
      port: direct ? served.port : undefined,
      confirms: direct,
      body: served.chunks,
      onAbort: () => served.destroy(),
      onAbandon: () => served.abandon(),
    };
  }

  async #admit(incoming: IncomingMessage, socket: Socket, head: Buffer, keep: () => void): Promise<void> {
    const { token, publicUrl, maxRequests, onEvent } = this.#options;
    const named = publicUrl && namedIn(incoming, addressOf(socket));
    const peer = named ?? addressOf(socket) ?? "";
    socket.on("error", () => socket.destroy());
    try {
      const claim = checkDial(this.#below(incoming.url!), (name) => incoming.headers[name]?.toString(), token);
      await this.#tunnels.claim(claim, () => {
        let channel: Channel | undefined;
        // `handleUpgrade` calls back synchronously, unless it has refused the handshake itself.
        this.#sockets.handleUpgrade(incoming, socket, head, (accepted) => {
          keep();
          channel = channelOver(accepted, socket, { side: "relay", budget: this.#budget, slots: maxRequests });
          channel.greet(publicUrl?.href);
          this.#report(channel, peer);
          if (publicUrl && !named && dialledHost(incoming) === publicUrl.host) this.#distrust(channel);
        });
        return channel;
      });
    } catch (error) {
      refuse(socket, error);
      const { code, message } = error as TransferError;
      onEvent({ event: "refused", peer, code, message });
    }
  }

  /**
   * A proxy that sets X-Forwarded-For does so for every request. So if a command came through it without that header,
   * any that a visitor has is the visitor's own.
   */
  #distrust(channel: Channel): void {
    this.#unnamed.add(channel);
    if (this.#hasWarned) return;
    this.#hasWarned = true;
    this.#options.onError(
      new Error("No proxy on this machine sets X-Forwarded-For, so visitors behind one share its address"),
    );
  }

  #report(channel: Channel, peer: string): void {
    const { onEvent } = this.#options;
    const id = ++this.#opened;
    onEvent({ event: "opened", id, peer });
    channel.closed.then((closing) => onEvent({ event: "closed", id, peer, ...closing }));
  }
}

function headersOf({ rawHeaders }: IncomingMessage): Header[] {
  const headers: Header[] = [];
  for (let at = 0; at < rawHeaders.length; at += 2) headers.push([rawHeaders[at]!.toLowerCase(), rawHeaders[at + 1]!]);
  return headers;
}

/** Answers on a socket that `node:http` has let go of. */
function refuse(socket: Socket, error: unknown): void {
  socket.once("close", deadline(REFUSAL_PATIENCE, () => socket.destroy()));
  const { status, headers, content } = refusalReply(error);
  const lines = Object.entries({ ...headers, connection: "close" }).map(([name, value]) => `${name}: ${value}\r\n`);
  socket.resume().end(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\n${lines.join("")}\r\n${content}`);
}

/** The address that a proxy gives. Anyone can send X-Forwarded-For, so it counts only from this machine. */
function namedIn({ headers }: IncomingMessage, peer: string | undefined): string | undefined {
  const named = String(headers["x-forwarded-for"]).split(",").at(-1)!.trim();
  return (peer === undefined || isLoopback(peer)) && isIP(named) ? named : undefined;
}

/** Where a command dialled. An older one says so only in Host, which a proxy may replace. */
function dialledHost({ headers }: IncomingMessage): string | undefined {
  return headers[HOST_HEADER]?.toString() ?? headers.host;
}
