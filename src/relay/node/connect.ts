/** A command's handshake with a relay. */
import type { IncomingMessage } from "node:http";
import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { RELAY_HEADER } from "../../http/relay.ts";
import { printable } from "../../lib/file-name.ts";
import { collect } from "../../lib/stages.ts";
import { ReadableChunks } from "../../system/io/node-streams.ts";
import { isLoopback } from "../../system/network/addresses.ts";
import { dial } from "../../system/network/dial.ts";
import { proxyFor } from "../../system/network/proxy.ts";
import { dialRequest, HOST_HEADER, type TunnelClaim } from "../admission.ts";
import { SUBPROTOCOL } from "../frames.ts";
import { loadWs, SOCKET_OPTIONS } from "./socket-wire.ts";

export interface DialCredentials extends TunnelClaim {
  token: string;
  fingerprint?: string;
}

/** The relay's own refusal, which trying again will not change. */
export class RelayRefusal extends Error {}

const MAX_REASON = 200;
const FINAL_REFUSALS = ["token", "version", "taken"];

/**
 * Opens a WebSocket to a relay, and gives what `onOpen` makes of it. That is called before any message can come. The
 * signal ends the attempt, and after that the socket.
 */
export async function connect<T>(
  relay: URL,
  credentials: DialCredentials,
  signal: AbortSignal,
  onOpen: (socket: WebSocket, connection: Socket) => T,
): Promise<T> {
  const { WebSocket } = await loadWs();
  // RFC 6455 prefers the HTTPS proxy even for a connection without TLS, since that proxy must allow CONNECT.
  const proxy = proxyFor(relay, relay.protocol === "https:" ? ["https"] : ["https", "http"]);
  const connection = await dial(relay, { proxy, fingerprint: credentials.fingerprint, signal });
  signal.addEventListener("abort", () => connection.destroy());
  const { path, headers } = dialRequest(credentials, credentials.token);
  // A mask keeps caches on the way from taking a frame's bytes for HTTP, at the cost of a pass over them at each end.
  const nobodyCanRead = relay.protocol === "https:" || (!proxy && isLoopback(relay.hostname));
  const socket = new WebSocket(new URL(path, relay).href.replace(/^http/, "ws"), SUBPROTOCOL, {
    ...SOCKET_OPTIONS,
    headers: { ...headers, [HOST_HEADER]: relay.host },
    createConnection: () => connection,
    generateMask: nobodyCanRead ? (mask) => mask.fill(0) : undefined,
  });
  return await new Promise((resolve, reject) => {
    socket.on("open", () => resolve(onOpen(socket, connection)));
    socket.on("error", (error) => reject(/subprotocol/.test(error.message) ? otherVersion() : error));
    socket.on("unexpected-response", (_, reply) => refusalOf(reply).then(reject, reject));
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

function otherVersion(): Error {
  return new RelayRefusal(`it does not speak ${SUBPROTOCOL}; use the same release of pipedrop at both ends`);
}

async function refusalOf(reply: IncomingMessage): Promise<Error> {
  const kind = reply.headers[RELAY_HEADER];
  if (typeof kind !== "string") return new Error(`it answered ${reply.statusCode}, and not as a pipedrop relay does`);
  if (kind === "unknown") return new Error("it is not at that path; give the relay its address with --public-url");
  const text = new TextDecoder().decode(await collect(new ReadableChunks(reply), MAX_REASON));
  let reason = printable(text.trim().slice(0, MAX_REASON)).replace(/^./, (first) => first.toLowerCase());
  if (kind === "version") reason += ` (this one speaks ${SUBPROTOCOL})`;
  return FINAL_REFUSALS.includes(kind) ? new RelayRefusal(reason) : new Error(reason);
}
