/** The HTTP client of `get` and `put`, on `node:http`: connections, proxies, logins and redirects. */
import { Buffer } from "node:buffer";
import { setMaxListeners } from "node:events";
import { Agent } from "node:http";
import type { Socket } from "node:net";
import type { HttpClient, HttpReply, HttpRequest } from "../../http/client.ts";
import { decodeByteString, percentBytes } from "../../http/header-value.ts";
import { onOwnScheme, shownAddress } from "../../http/redirects.ts";
import { collect } from "../../lib/stages.ts";
import { within } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { dial, type DialOptions } from "../../system/network/dial.ts";
import { proxyFor, proxyLogin } from "../../system/network/proxy.ts";
import { roundTrip, type Route } from "./round-trip.ts";

interface ClientOptions {
  /** The login and the fingerprint apply only to this link's origin. The URL may itself contain a login. */
  link: URL;
  user?: string;
  password?: string;
  fingerprint?: string;
  userAgent: string;
  /** More options for each connection. */
  dialing?: DialOptions;
  /** Called once for each origin but the link's, before the first request that can carry data to it. */
  onOtherOrigin?(origin: string): void;
}

/** Milliseconds of silence before TCP keep-alive probes start. */
const PROBE_AFTER = 15_000;
const REDIRECTS = [301, 302, 303, 307, 308];
const WITHOUT_DATA = ["GET", "HEAD", "OPTIONS", "DELETE"];
const MAX_REDIRECTS = 20;
/** How much of a redirect's body is read, and for how many milliseconds, so that its connection ends cleanly. */
const MAX_REDIRECT_BODY = 64 * 1024;
const REDIRECT_BODY_WITHIN = 1000;

/** Keeps connections alive between requests, until it is closed. */
export class NodeHttpClient implements HttpClient {
  readonly #options: ClientOptions;
  readonly #agents = new Map<string, Agent>();
  readonly #named = new Set<string>();
  readonly #closed = new AbortController();

  constructor(options: ClientOptions) {
    this.#options = options;
    // Each connection that is being made listens to it, and Node 20 warns of more than ten.
    setMaxListeners(0, this.#closed.signal);
  }

  async request(request: HttpRequest): Promise<HttpReply> {
    const follows = !request.keepsRedirect && ["GET", "HEAD"].includes(request.method ?? "GET");
    let url = this.#checked(request.url);
    if (!WITHOUT_DATA.includes(request.method ?? "GET")) this.#name(url);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      const reply = await roundTrip({ ...request, url }, this.#routeTo(url));
      const location = reply.headers.get("location");
      if (!follows || !REDIRECTS.includes(reply.status) || location === null) return reply;
      await within(REDIRECT_BODY_WITHIN, collect(reply.body, MAX_REDIRECT_BODY).catch(() => {}));
      try {
        url = this.#checked(redirected(url, location), url);
        request.onRedirect?.(url, reply.headers);
        await reply.accept();
      } finally {
        await reply.body.cancel(undefined);
      }
    }
    const reason = `it redirects more than ${MAX_REDIRECTS} times, last to ${shownAddress(url)}`;
    throw new TransferError(502, "bad_reply", `Cannot follow the link: ${reason}`);
  }

  close(): void {
    this.#closed.abort();
    for (const agent of this.#agents.values()) agent.destroy();
  }

  /** Nothing goes in clear once the link, or a redirect, has led to HTTPS. That holds for remembered addresses too. */
  #checked(given: URL, from = this.#options.link): URL {
    const url = onOwnScheme(given, from);
    // A server that redirects an address to its own plain form means it.
    const meant = url.href === from.href ? given : url;
    if (from.protocol === "http:" || meant.protocol === "https:") return url;
    throw new TransferError(502, "refused", `The link is HTTPS, but leads to ${given.origin}, which is not encrypted`);
  }

  #name({ origin }: URL): void {
    if (origin === this.#options.link.origin || this.#named.has(origin)) return;
    this.#named.add(origin);
    this.#options.onOtherOrigin?.(origin);
  }

  #routeTo(url: URL): Route {
    const { userAgent } = this.#options;
    const proxy = proxyFor(url);
    // Many proxies CONNECT only to port 443, so plain HTTP is handed to them as it is.
    const forwarder = url.protocol === "http:" ? proxy : undefined;
    const headers = { "host": url.host, "user-agent": userAgent, "accept": "*/*", ...this.#loginFor(url) };
    if (forwarder) Object.assign(headers, proxyLogin(forwarder));
    return {
      agent: this.#agentFor(url, forwarder, proxy),
      target: (forwarder ? url.origin : "") + url.pathname + url.search,
      peer: forwarder ? `the proxy ${forwarder.host}` : url.host,
      headers,
    };
  }

  #agentFor(url: URL, forwarder: URL | undefined, proxy: URL | undefined): Agent {
    const known = this.#agents.get(url.origin);
    if (known) return known;
    const { signal } = this.#closed;
    const fingerprint = url.origin === this.#options.link.origin ? this.#options.fingerprint : undefined;
    const direct = { ...this.#options.dialing, proxy, fingerprint, signal };
    const agent = Object.assign(new Agent({ keepAlive: true, keepAliveMsecs: PROBE_AFTER }), {
      createConnection(_: unknown, done: (error: unknown, socket?: Socket) => void): void {
        const dialled = forwarder ? dial(forwarder, { signal }) : dial(url, direct);
        dialled.then((socket) => done(null, socket.setKeepAlive(true, PROBE_AFTER)), done);
      },
    });
    this.#agents.set(url.origin, agent);
    return agent;
  }

  #loginFor(url: URL): Record<string, string> {
    const { link, user, password } = this.#options;
    const isOurs = url.origin === link.origin;
    const holder = isOurs && !url.username && !url.password ? link : url;
    const name = loginBytes(isOurs ? user : undefined, holder.username);
    const secret = loginBytes(isOurs ? password : undefined, holder.password);
    if (!name && !secret) return {};
    return { authorization: `Basic ${btoa(`${name}:${secret}`)}` };
  }
}

/** A user name or password as a byte string: the given one, or else the one from the URL. */
function loginBytes(given: string | undefined, inUrl: string): string {
  return given === undefined ? percentBytes(inUrl) : Buffer.from(given).toString("latin1");
}

function redirected(from: URL, location: string): URL {
  const text = decodeByteString(location);
  const url = URL.canParse(text, from.href) ? new URL(text, from) : undefined;
  if (url?.protocol === "http:" || url?.protocol === "https:") return url;
  throw new TransferError(502, "bad_reply", `Cannot follow the link: it leads to "${text}", which is not HTTP`);
}
