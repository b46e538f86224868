import { printable } from "../lib/file-name.ts";
import { formatSize } from "../lib/format.ts";
import { messageWithoutName, type TransferError } from "../lib/transfer-error.ts";
import type { Problem } from "../pages/problem-page.ts";
import { shortcutsOf } from "../transfer/connection.ts";
import { type Exchange, PRIVATE, receiptOf, replyHeaders } from "../transfer/exchange.ts";
import { wantsPage } from "./visitor.ts";

export const TEXT = "text/plain; charset=utf-8";
const encoder = new TextEncoder();

/** The pages, loaded when a browser first needs one: a run that serves only curl starts faster without them. */
export function pages(): Promise<typeof import("../pages/mod.ts")> {
  return import("../pages/mod.ts");
}

function wantsJson(request: Request): boolean {
  return /\bapplication\/json\b/.test(request.headers.get("accept") ?? "") && !wantsPage(request);
}

const typeOf = (json: boolean) => json ? "application/json" : TEXT;
const quoted = (name: string) => `"${printable(name)}"`;

/** Makes the page for a refused GET, in place of the plain one. */
export type PageForGet = (problem: Problem, url: URL, hasKey?: boolean) => Promise<Response>;

/** The reply to a refused or failed request: one line, JSON or a page. It lists the files that were stored before. */
export async function problem(exchange: Exchange, error: TransferError, pageForGet?: PageForGet): Promise<Response> {
  const { request, nameless } = exchange;
  const { files } = receiptOf(exchange);
  const { status, code } = error;
  const kept = files.length > 0 ? `. Saved before that: ${files.map(({ name }) => quoted(name)).join(", ")}` : "";
  const reason = nameless ? messageWithoutName(error) : error.message;
  const message = printable(reason.replace(/\s*\n/g, " ")) + kept;
  if (wantsPage(request)) {
    const shown = { status, code, message, headers: error.headers };
    if (pageForGet && request.method === "GET") return await pageForGet(shown, exchange.url, nameless);
    return await (await pages()).problemPage(shown);
  }
  const json = wantsJson(request);
  const [body, headers] = line(json ? JSON.stringify({ error: { code, message }, files }) : message, json);
  return new Response(body, { status, headers: { ...PRIVATE, ...headers, ...error.headers } });
}

/** A successful reply of plain text or JSON. */
export function textReply(exchange: Exchange, text: string, json = false): Response {
  const shortcuts = shortcutsOf(exchange.request);
  if (shortcuts && !exchange.options.headers) {
    const headers = Object.assign({ "content-type": typeOf(json) }, PRIVATE);
    return shortcuts.response({ status: 200, headers, content: `${text}\n` });
  }
  const [body, headers] = line(text, json);
  return new Response(body, { headers: replyHeaders(exchange, headers) });
}

function line(text: string, json: boolean): [Uint8Array<ArrayBuffer>, Record<string, string>] {
  const body = encoder.encode(`${text}\n`);
  return [body, { "content-type": typeOf(json), "content-length": String(body.length) }];
}

/** The reply to a stored upload: its receipt as lines, JSON or a page. */
export async function receiptReply(exchange: Exchange): Promise<Response> {
  const { files, skipped } = receiptOf(exchange);
  if (wantsPage(exchange.request)) {
    const page = await (await pages()).receiptPage({ files, skipped });
    return new Response(page.body, { headers: replyHeaders(exchange, Object.fromEntries(page.headers)) });
  }
  if (wantsJson(exchange.request)) {
    return textReply(exchange, JSON.stringify(skipped.length > 0 ? { files, skipped } : { files }), true);
  }
  const lines = [
    ...files.map(({ name, size }) => `Saved ${quoted(name)} (${formatSize(size)})`),
    ...skipped.map((name) => `Not saved: ${quoted(name)}`),
  ];
  return textReply(exchange, lines.join("\n"));
}

/** A page that the user wrote. One that is not UTF-8 must be left to declare its own encoding. */
export function ownPage(html: string | Uint8Array<ArrayBuffer>): Response {
  const utf8 = typeof html === "string" || !new TextDecoder().decode(html).includes("\ufffd");
  return new Response(html, {
    headers: { "content-type": utf8 ? "text/html; charset=utf-8" : "text/html", "cache-control": "no-store" },
  });
}
