import { type Client, type Gate, linkSpent } from "../gate/gate.ts";
import type { Connection } from "./connection.ts";
import { TransferError } from "../lib/transfer-error.ts";
import type { TransferEvent } from "./transfer.ts";

/** A Fetch API handler. Extra arguments from a runtime are harmless. */
export type Handler = (request: Request) => Promise<Response>;

/** What every handler takes. */
export interface HandlerOptions {
  /** Decides when the link is spent. Default: never. */
  gate?: Gate;
  /** The link's path, such as `/secret/`; any other gets 404. Default: whatever prefix the handler is mounted under. */
  path?: string;
  /** Basic authentication. Where only one of the two is given, the other may be anything. Failure is 401. */
  user?: string;
  /** See `user`. An empty password throws. */
  password?: string;
  /** Origins whose pages may use the link, or `*`. Default: none; a browser request from elsewhere gets 403. */
  cors?: string | string[];
  /** The link as clients see it, behind a proxy. Its origin counts as our own. */
  publicUrl?: string;
  /** Serve link previewers like any other client. Default: they get a page with a button. */
  allowBots?: boolean;
  /** Headers to add to each reply that carries the content; they replace ours. */
  headers?: HeadersInit;
  /** Milliseconds that a client may keep a transfer waiting; 0 for no limit. Default: 120,000. */
  stallTimeout?: number;
  /** Put each transfer's SHA-256 in its `done` event. Default: false. */
  sha256?: boolean;
  /** Told of each transfer's start, progress and end. */
  onEvent?: (event: TransferEvent) => void;
}

/** One request that has passed the guards, with the handler's settings. */
export interface Exchange {
  readonly request: Request;
  readonly url: URL;
  /** The path below the link, without a leading slash and still percent-encoded. */
  readonly path: string;
  readonly client: Client;
  /** Whether a proxy stands between, so that the socket says nothing about the client. */
  readonly proxied: boolean;
  readonly connection?: Connection;
  readonly gate: Gate;
  /** Milliseconds, or Infinity. */
  readonly stallTimeout: number;
  readonly options: HandlerOptions;
}

/** What a handler does with a request that has passed the guards. */
export type Route = (exchange: Exchange) => Promise<Response>;

/** Refuses a request to a spent link. */
export async function checkUnspent({ gate, client }: Exchange): Promise<void> {
  if (await gate.spent(client)) throw linkSpent();
}

/** For a reply that spends the link: counts it only once its client has it, where the connection can show that. */
export function confirmDelivery({ proxied, connection, stallTimeout }: Exchange): void {
  if (!proxied) connection?.confirmDelivery(stallTimeout);
}

/** Answers OPTIONS, and refuses a method that is not allowed. Nothing for one that is. */
export function checkMethod(method: string, allowed: string[]): Response | undefined {
  if (allowed.includes(method)) return undefined;
  const headers = { allow: [...allowed, "OPTIONS"].join(", ") };
  if (method === "OPTIONS") return new Response(null, { status: 204, headers });
  throw new TransferError(405, "wrong_method", `Cannot ${method} here: use ${allowed.join(" or ")}`, { headers });
}

/** No cache may keep what a one-time link gave, and no browser may guess that it is a page. */
export const PRIVATE = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

/** A reply's headers: ours, replaced by those of the `headers` option. */
export function replyHeaders({ options }: Exchange, ours: Record<string, string>): HeadersInit {
  const base = { ...PRIVATE, ...ours };
  if (!options.headers) return base;
  const headers = new Headers(options.headers);
  for (const [name, value] of Object.entries(base)) if (!headers.has(name)) headers.set(name, value);
  return headers;
}
