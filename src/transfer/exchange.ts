import { type Client, type Gate, linkSpent } from "../gate/gate.ts";
import { PROBE_HEADER, REQUEST_HEADER } from "../http/probe.ts";
import type { Connection } from "./connection.ts";
import type { TransferEvent } from "./events.ts";

/** A Fetch API handler. Extra arguments from a runtime are harmless. */
export type Handler = (request: Request) => Promise<Response>;

/** `HeadersInit`, which Node's types do not have by that name. */
type HeaderList = NonNullable<ConstructorParameters<typeof Headers>[0]>;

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
  headers?: HeaderList;
  /** Milliseconds that a client may keep a transfer waiting; 0 for no limit. Default: 120,000. */
  stallTimeout?: number;
  /** Put each transfer's SHA-256 in its `done` event. Default: false. */
  sha256?: boolean;
  /** Called at each transfer's start, progress and end. */
  onEvent?: (event: TransferEvent) => void;
}

/** What became of the files in a request. */
export interface Receipt {
  files: { name: string; size: number }[];
  /** What was not stored: a file's name, or a text field's. */
  skipped: string[];
}

/** One request, with what is known of its client and the handler's settings. */
export interface Exchange {
  readonly request: Request;
  readonly url: URL;
  /** The path below the link, without a leading slash and still percent-encoded. */
  readonly path: string;
  readonly client: Client;
  /** Whether the request came through a proxy, so that the socket says nothing about the client. */
  readonly proxied: boolean;
  /** Whether all clients have one address: none is known, or a proxy does not name them. */
  readonly anonymous: boolean;
  readonly connection?: Connection;
  readonly gate: Gate;
  /** Milliseconds, or Infinity. */
  readonly stallTimeout: number;
  readonly options: HandlerOptions;
  /** Set on an encrypted link, whose text replies are not encrypted and so must name no file. */
  readonly nameless?: boolean;
  /** Filled in as files are stored, so that a reply to a failure can list them too. */
  readonly receipt: Receipt;
}

/** The receipt to show to the client. On an encrypted link, names are replaced by numbers. */
export function receiptOf({ receipt, nameless }: Exchange): Receipt {
  if (!nameless) return receipt;
  return {
    files: receipt.files.map(({ size }, index) => ({ name: `file ${index + 1}`, size })),
    skipped: receipt.skipped.map((_, index) => `other ${index + 1}`),
  };
}

/** Refuses a request to a spent link. */
export async function checkUnspent({ gate, client }: Exchange): Promise<void> {
  if (await gate.spent(client)) throw linkSpent();
}

/** Only a hint for the client, so a gate that cannot be reached must not fail an upload that is stored. */
export async function isSpent({ gate, client }: Exchange): Promise<boolean> {
  try {
    return !gate.endless && await gate.spent(client);
  } catch {
    return false;
  }
}

/** Whether a proxy is known to stand between the client and us, or between the client and our relay. */
export function isBehindProxy({ proxied, connection }: Exchange): boolean {
  return proxied || connection?.relay?.confirms === false;
}

/**
 * No cache may keep what a one-time link gave, and no browser may guess that it is a page. A proxy that compressed it
 * would take away its length and its ranges.
 */
export const PRIVATE = { "cache-control": "no-store, no-transform", "x-content-type-options": "nosniff" };

/** Headers with lower-case names that are known to be valid. */
export type CheckedHeaders = Headers | Record<string, string>;

const NEVER_COMPRESSED = /^application\/(octet-stream|vnd\.age)/;
const isPlainValue = (value: string) => /^[\x20-\x7e]*$/.test(value);

/** A reply's headers: ours, replaced by those of the `headers` option. */
export function replyHeaders(exchange: Exchange, ours: Record<string, string>): CheckedHeaders {
  const { options, request } = exchange;
  // On Node 20, spreading two objects into one takes ten times as long.
  const base = Object.assign({}, PRIVATE, ours);
  // Our clients may ask about a stream that is idle, and bytes that nginx held back would seem to them lost.
  if (request.headers.has(REQUEST_HEADER)) Object.assign(base, { [PROBE_HEADER]: "1", "x-accel-buffering": "no" });
  const type = ours["content-type"];
  // There is nothing to transform, and tus asks for this very value.
  if (type === undefined) base["cache-control"] = "no-store";
  // nginx and Caddy 2.6 ignore no-transform, but leave alone a reply that names its encoding.
  else if (isBehindProxy(exchange) && !NEVER_COMPRESSED.test(type)) base["content-encoding"] = "identity";
  if (!options.headers && Object.values(base).every(isPlainValue)) return base;
  const headers = new Headers(options.headers);
  for (const [name, value] of Object.entries(base)) {
    if (!headers.has(name)) headers.set(name, value);
  }
  return headers;
}
