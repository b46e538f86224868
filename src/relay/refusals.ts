/** The error replies that come from the relay itself, and not from a command. */
import { wantsPage } from "../app/visitor.ts";
import { RELAY_HEADER } from "../http/relay.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { PRIVATE } from "../transfer/exchange.ts";
import { SUBPROTOCOL } from "./frames.ts";
import type { RefusalReply, RefusedRequest } from "./refusal-page.ts";

const SOON = { "retry-after": "1" };
const LATER = { "retry-after": "5" };

const REFUSALS = {
  // For visitors.
  away: [503, "The other side has lost its connection; try again shortly", { ...SOON, refresh: "2" }],
  unknown: [404, "There is nothing at this address; check the link, and that its command is running", SOON],
  spent: [410, "This link has been used"],
  busy: [503, "The relay is busy; try again shortly", LATER],
  failed: [502, "The other side gave the request up"],
  malformed: [400, "Cannot read the request: its method, target or host is not valid"],
  oversized: [431, "The request's headers are too large"],
  scope: [403, "A service worker must be below its link"],
  // For commands.
  upgrade: [400, "The request is no WebSocket; a proxy before the relay must pass Upgrade on"],
  version: [426, `The relay speaks ${SUBPROTOCOL}; use the same release of pipedrop at both ends`],
  token: [401, "The token is wrong", { "www-authenticate": "Bearer" }],
  taken: [409, "Another command holds this path"],
  full: [503, "The relay has no room for another link", LATER],
} as const satisfies Record<string, [status: number, message: string, headers?: Record<string, string>]>;

export type RefusalKind = keyof typeof REFUSALS;

export function refusal(kind: RefusalKind): TransferError {
  const [status, message, headers] = REFUSALS[kind] as [number, string, Record<string, string>?];
  return new TransferError(status, kind, message, { headers });
}

/** The reply to a refused visitor: a page for a browser, and a line for anything else. */
export async function replyToVisitor(error: unknown, request: RefusedRequest): Promise<RefusalReply> {
  if (!(error instanceof TransferError && wantsPage(request))) return refusalReply(error);
  const reply = await (await import("./refusal-page.ts")).refusalPage(error, request);
  reply.headers["content-length"] = String(new TextEncoder().encode(reply.content).length);
  return reply;
}

/** A refusal as a line of text. Any other error is a fault of ours, and is thrown on. */
export function refusalReply(error: unknown): RefusalReply {
  if (!(error instanceof TransferError)) throw error;
  const content = `${error.message}\n`;
  const headers = {
    ...PRIVATE,
    ...error.headers,
    "content-type": "text/plain; charset=utf-8",
    "content-length": String(content.length),
    [RELAY_HEADER]: error.code,
  };
  return { status: error.status, headers, content };
}
