/** The relay's own refusals, as a browser gets them. It is loaded for the first of those. */
import type { HeaderSource } from "../http/header-value.ts";
import { RELAY_HEADER } from "../http/relay.ts";
import type { TransferError } from "../lib/transfer-error.ts";
import { mayPass, problemPage } from "../pages/problem-page.ts";
import { PROCEED } from "../pages/proceed.ts";
import { recoveringPage } from "../pages/recovering-page.ts";
import { retryOf } from "../pages/retry.ts";
import { PRIVATE } from "../transfer/exchange.ts";

export interface RefusalReply {
  status: number;
  headers: Record<string, string>;
  content: string;
}

/** As much of a visitor's request as a refusal needs. It has no `url` if that cannot be read. */
export interface RefusedRequest {
  method: string;
  url?: string;
  headers: HeaderSource;
}

/** Where a page needs other words than a tool's line. */
const MESSAGES: Record<string, string> = {
  unknown: "The relay does not know it right now. If the relay has just restarted, the link will be back in a moment",
  away: "The other side has lost its connection, and may be back in a moment",
};

/** The refusals that may come after the command has had the whole request. */
const IN_DOUBT = ["unknown", "away", "spent", "failed"];

export async function refusalPage(error: TransferError, request: RefusedRequest): Promise<RefusalReply> {
  const { status, code, message } = error;
  // The page sees to its own refresh, since this one would repeat the request as it was.
  const { refresh: _, ...own } = error.headers;
  const headers = { ...PRIVATE, ...own, [RELAY_HEADER]: code };
  const isGet = request.method === "GET";
  const url = isGet && request.url ? new URL(request.url) : undefined;
  const problem = { status, code, message: MESSAGES[code] ?? message, headers };
  if (request.method === "POST" && IN_DOUBT.includes(code)) problem.message += ". What you sent may not have arrived";

  // Without a script, only a redirect carries an encrypted link's key over to the address of the retry. All browsers
  // send this header when they navigate, also over plain HTTP.
  if (url && mayPass(problem) && request.headers.get("upgrade-insecure-requests") && !url.searchParams.has(PROCEED)) {
    const { search: location } = retryOf(url);
    if (location !== url.search) return { status: 303, headers: { ...PRIVATE, location }, content: "" };
  }
  const page = await (url ? recoveringPage(problem, url) : problemPage(problem));
  return { status, headers: Object.fromEntries(page.headers), content: await page.text() };
}
