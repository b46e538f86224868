import type { Chunks } from "../lib/chunks.ts";
import { disconnected, stalled, type TransferError } from "../lib/transfer-error.ts";

/** An incremental SHA-256. */
export interface Hasher {
  update(chunk: Uint8Array): unknown;
  digest(): Uint8Array;
}

/** Milliseconds for which a client may send or take nothing, unless a handler has its own `stallTimeout`. */
export const DEFAULT_STALL_TIMEOUT = 120_000;

/** What an adapter knows about a request and the Fetch API cannot say. */
export interface Connection {
  /** The client's IP address and port; absent on a UNIX socket or a pipe. */
  readonly address?: string;
  readonly port?: number;
  readonly localPort?: number;
  /** The request line's target and version, as sent. */
  readonly target: string;
  readonly protocol: string;
  /** Present if the request came through a relay, which takes the place of the socket. */
  readonly relay?: {
    /** Whether the relay can confirm that the client has read a reply. */
    confirms: boolean;
    /** Whether the client's address may be that of a proxy, which all its clients share. */
    anonymous: boolean;
    /** The path of the relay's URL for this tunnel, without the trailing slash. */
    prefix: string;
    /** Lets the relay know if the request has to wait for a turn. Call the result once the gate has answered. */
    asksForTurn?(): () => void;
  };
  /** Whether the whole reply went out. */
  readonly delivered: Promise<boolean>;
  /** Makes `delivered` wait until the client shows that it has read the reply, or has stalled for this long. */
  confirmDelivery(stallTimeout: number): void;
  /**
   * Sets for how long the client may leave the reply unread. From then on it is the caller that times the request's
   * body, and a reply that is sent while that body is being read.
   */
  limitStall?(stallTimeout: number): void;
  /** Whether `delivered` is false because the client stalled. */
  readonly stalled: boolean;
  /** Whether `delivered` is true only because the client's system took every byte. The client itself has not closed. */
  readonly presumed?: boolean;
  /** Breaks the connection. */
  destroy(): void;
  /** Breaks the connection, unless the client has the whole reply or is about to. `delivered` then says which. */
  abandon?(): void;
  /** The platform's native SHA-256. */
  sha256(): Promise<Hasher>;
}

/** Waits for a reply's end, and gives the reason if it was not delivered. */
export async function deliveryError(connection: Connection): Promise<TransferError | undefined> {
  if (await connection.delivered) return undefined;
  return connection.stalled ? stalled() : disconnected();
}

/** A streaming SHA-256. Web Crypto has none, so without an adapter it is computed in JavaScript. */
export async function createHasher(connection?: Connection): Promise<Hasher> {
  if (connection) return await connection.sha256();
  const { sha256 } = await import("../lib/sha256.ts");
  return sha256.create();
}

const OWN_HANDLER = Symbol("own handler");

/** Marks a handler that uses only a Request's method, URL, headers, body and signal, so a stand-in will do. */
export function markAsOwn(handler: (request: Request) => Promise<Response>): typeof handler {
  return Object.assign(handler, { [OWN_HANDLER]: true });
}

export function isOwnHandler(handler: object): boolean {
  return OWN_HANDLER in handler;
}

/** A reply with no Fetch API object in it. Its headers are valid, and have lower-case names. */
export interface LightReply {
  status: number;
  headers: Record<string, string>;
  content: string | Chunks;
}

/** Fast paths that skip web streams, which are costly to create. Only for handlers marked by {@link markAsOwn}. */
export interface Shortcuts {
  /** The request's body, for a reader that leaves `request.body` alone. */
  body(): Chunks | undefined;
  /** A stand-in for a Response, which only the adapter can write. Text content is given its Content-Length. */
  response(reply: LightReply): Response;
}

/** The key under which an adapter attaches its Shortcuts to a request. */
export const SHORTCUTS: unique symbol = Symbol("shortcuts");

/** A request's Shortcuts; nothing unless one of our adapters made the request for one of our handlers. */
export function shortcutsOf(request: Request): Shortcuts | undefined {
  return (request as { [SHORTCUTS]?: Shortcuts })[SHORTCUTS];
}

/** The key under which an adapter attaches its Connection: to the request, and to the handler's second argument. */
export const CONNECTION: unique symbol = Symbol.for("pipedrop.connection");

/** The second argument that a runtime or adapter may pass to a handler. */
interface Extra {
  [CONNECTION]?: Connection;
  remoteAddr?: { hostname?: string };
  requestIP?(request: Request): { address: string } | null;
}

/** The adapter's view of a request. The second argument survives a router that makes a new Request. */
export function connectionOf(request: Request, extra: unknown): Connection | undefined {
  return (request as Extra)[CONNECTION] ?? (extra as Extra | undefined)?.[CONNECTION];
}

/** The client's address on Cloudflare. Elsewhere anyone could send that header. */
export function cloudflareAddress(request: Request): string | undefined {
  if (!(request as { cf?: unknown }).cf) return undefined;
  return request.headers.get("cf-connecting-ip") ?? undefined;
}

/** The client's address as `Deno.serve`, `Bun.serve` or Cloudflare report it. */
export function runtimeAddress(request: Request, extra: unknown): string | undefined {
  const info = extra as Extra | undefined;
  return cloudflareAddress(request) ?? info?.remoteAddr?.hostname ?? info?.requestIP?.(request)?.address;
}
