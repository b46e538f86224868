/** Turns an error reply into a RefusalError with a one-line message. */
import { printable } from "../lib/file-name.ts";
import { collect } from "../lib/stages.ts";
import { within } from "../lib/timers.ts";
import { type HttpReply, locationOf, RefusalError } from "./client.ts";
import { hasContentCoding } from "./header-value.ts";
import { shownAddress } from "./redirects.ts";

const MAX_BODY = 64 * 1024;
const MAX_LINE = 500;
/** Milliseconds to wait for the body of an error reply. */
const BODY_WITHIN = 3000;

/** The default error code and message for each status. */
const MEANINGS: Record<number, [code: string, words: string]> = {
  400: ["bad_request", "The server could not read the request"],
  401: ["unauthorised", "This link needs the right user name and password"],
  403: ["forbidden", "The server forbids this"],
  404: ["not_found", "There is nothing at this address; check the link"],
  405: ["wrong_method", "This link does not take such a request"],
  407: ["unauthorised", "The proxy needs the right user name and password"],
  408: ["stalled", "The server gave up waiting"],
  410: ["spent", "This link has been used"],
  413: ["too_large", "It is too large for the server"],
  429: ["busy", "The server is busy"],
  502: ["unavailable", "The server cannot be reached through its gateway"],
  503: ["unavailable", "The server is unavailable"],
  504: ["unavailable", "The server did not answer its gateway in time"],
  507: ["disk_full", "The server has no room"],
};

/** Consumes an error reply. The error has its status, and the server's own message and code if it gave any. */
export async function refusalOf(reply: HttpReply): Promise<RefusalError> {
  const { status } = reply;
  const [usualCode, usualWords] = MEANINGS[status] ??
    ["refused", status < 500 ? "The server refused" : "The server failed"];
  const text = await textOf(reply);
  const target = status < 400 && locationOf(reply);
  if (target) return new RefusalError(reply, "refused", `The server redirects to ${shownAddress(target)}`);
  const { code, message } = explanationIn(text, reply.headers);
  const isWord = typeof code === "string" && /^\w{1,40}$/.test(code);
  const reason = typeof message === "string" && oneLine(message) || undefined;
  return new RefusalError(reply, isWord ? code : usualCode, reason ?? usualWords, reason);
}

async function textOf({ body, headers }: HttpReply): Promise<string> {
  const bytes = await within(BODY_WITHIN, collect(body, MAX_BODY).catch(() => {}));
  await body.cancel(undefined);
  const isPlain = !hasContentCoding(headers);
  return bytes && isPlain ? new TextDecoder().decode(bytes) : "";
}

function explanationIn(text: string, headers: Headers): { code?: unknown; message?: unknown } {
  const type = (headers.get("content-type") ?? "text/plain").split(";")[0]!.trim().toLowerCase();
  if (type === "text/plain") return { message: text };
  if (!/[/+]json$/.test(type)) return {};
  try {
    const { error, message, detail, title } = JSON.parse(text);
    return { code: error?.code, message: error?.message ?? message ?? detail ?? title ?? error };
  } catch {
    return {};
  }
}

function oneLine(text: string): string {
  const line = printable(text.trim().replace(/\s+/g, " "));
  return line.length > MAX_LINE ? `${line.slice(0, MAX_LINE)}…` : line;
}
