/** Outgoing connections: through the environment's proxy, and with a certificate that is checked or pinned. */
import type { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import net from "node:net";
import tls from "node:tls";
import { deadline } from "../../lib/timers.ts";
import { codeOf, reasonOf } from "../io/system-error.ts";
import { allowTlsPause } from "../runtime/deno.ts";
import { hostOf } from "./addresses.ts";
import { portOf, proxyLogin } from "./proxy.ts";

export interface DialOptions {
  /** An HTTP proxy, which is asked to CONNECT. */
  proxy?: URL;
  /** The SHA-256 of the one certificate to accept, in hex, with or without colons. Default: any that is trusted. */
  fingerprint?: string;
  /** The authorities to trust in place of the system's, as PEM, and what to advise if none vouches for the server. */
  trust?: { authorities?: string; advice: string };
  signal?: AbortSignal;
}

type Checks = Pick<DialOptions, "fingerprint" | "trust">;

/** A refusal that trying again will not change. */
export class Refusal extends Error {}

/** Milliseconds for the connection, the proxy's answer and the TLS handshake together. */
const DIAL_TIMEOUT = 20_000;
const MAX_PROXY_REPLY = 16 * 1024;

/** Connects to an HTTP or HTTPS URL's host. Nothing has been sent to a server whose certificate is refused. */
export async function dial(url: URL, { proxy, signal, ...checks }: DialOptions = {}): Promise<net.Socket> {
  signal?.throwIfAborted();
  const first = proxy ?? url;
  const layers = [net.connect({ host: hostOf(first), port: portOf(first), noDelay: true })];
  const ended = new AbortController();
  const giveUp = () => ended.abort(signal!.reason);
  signal?.addEventListener("abort", giveUp);
  const cancelTimer = deadline(DIAL_TIMEOUT, () => ended.abort(new Error("the connection timed out")));

  async function secure(peer: URL, checks: Checks = {}): Promise<void> {
    const host = hostOf(peer);
    const servername = net.isIP(host) ? undefined : host;
    const ca = checks.trust?.authorities;
    const socket = tls.connect({ socket: layers.at(-1), host, servername, ca, rejectUnauthorized: false });
    layers.push(socket.on("error", () => {}));
    await once(socket, "secureConnect", ended).catch((cause) => {
      if (codeOf(cause) !== "ERR_SSL_WRONG_VERSION_NUMBER") throw cause;
      throw new Refusal("it does not speak HTTPS", { cause });
    });
    checkCertificate(socket, checks);
    allowTlsPause(socket);
  }

  try {
    // An error between two steps is found by the next, and must not end the process.
    await once(layers[0]!.on("error", () => {}), "connect", ended).catch((cause) => {
      if (!proxy || ended.signal.aborted) throw cause;
      throw new Error(`the proxy ${proxy.host} cannot be reached: ${reasonOf(cause)}`, { cause });
    });
    if (proxy?.protocol === "https:") await secure(proxy);
    if (proxy) await openTunnel(layers.at(-1)!, proxy, url, ended.signal);
    if (url.protocol === "https:") await secure(url, checks);
    return layers.at(-1)!;
  } catch (error) {
    // Node 24 crashes if a TCP socket is destroyed before its TLS socket, within that one's handshake.
    for (const layer of layers.reverse()) layer.destroy();
    throw ended.signal.aborted ? ended.signal.reason : error;
  } finally {
    cancelTimer();
    signal?.removeEventListener("abort", giveUp);
  }
}

function checkCertificate(socket: tls.TLSSocket, { fingerprint, trust }: Checks): void {
  if (fingerprint === undefined) {
    if (socket.authorized) return;
    const advice = trust?.advice ?? "if it is self-signed, give its SHA-256 with --fingerprint";
    throw new Refusal(`its certificate is not trusted (${socket.authorizationError}); ${advice}`);
  }
  const actual = createHash("sha256").update(socket.getPeerCertificate().raw).digest("hex");
  if (actual !== fingerprint.replaceAll(":", "").toLowerCase()) {
    throw new Refusal("its certificate has another fingerprint than the one given");
  }
}

async function openTunnel(socket: net.Socket, proxy: URL, url: URL, signal: AbortSignal): Promise<void> {
  const target = `${url.hostname}:${portOf(url)}`;
  const headers = Object.entries({ host: target, ...proxyLogin(proxy) }).map(([name, value]) =>
    `${name}: ${value}\r\n`
  );
  socket.write(`CONNECT ${target} HTTP/1.1\r\n${headers.join("")}\r\n`);
  const status = Number(/^HTTP\/1\.[01] (\d{3})/.exec(await readHead(socket, signal))?.[1]);
  if (status >= 200 && status < 300) return;
  const message = `the proxy ${proxy.host} answered ${status || "in something other than HTTP"}`;
  throw status >= 500 ? new Error(message) : new Refusal(message);
}

/** Nothing follows the head of a proxy's reply, since in HTTP and in TLS the client speaks first. */
function readHead(socket: net.Socket, signal: AbortSignal): Promise<string> {
  return new Promise((resolve, reject) => {
    let head = "";
    const onClose = () => reject(new Error("the proxy closed the connection"));
    function onData(chunk: Buffer): void {
      head += chunk.toString("latin1");
      if (!head.includes("\r\n\r\n") && head.length < MAX_PROXY_REPLY) return;
      socket.off("data", onData).off("close", onClose);
      resolve(head);
    }
    socket.on("data", onData).on("close", onClose);
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}
