import { printable } from "../lib/file-name.ts";
import type { TransferError } from "../lib/transfer-error.ts";
import { formatSize } from "../lib/format.ts";
import { type Exchange, PRIVATE, replyHeaders } from "../transfer/exchange.ts";
import { wantsPage } from "./middleware/visitor.ts";

/** What became of an upload request's parts. */
export interface Receipt {
  files: { name: string; size: number }[];
  /** The parts that were not stored: a file's name, or a text field's. */
  skipped: string[];
}

export const TEXT = "text/plain; charset=utf-8";
const encoder = new TextEncoder();

/** The pages, loaded when a browser first needs one: a run that serves only curl starts faster without them. */
export function pages(): Promise<typeof import("../pages/mod.ts")> {
  return import("../pages/mod.ts");
}

function wantsJson(request: Request): boolean {
  return /\bapplication\/json\b/.test(request.headers.get("accept") ?? "") && !wantsPage(request);
}

const quoted = (name: string) => `"${printable(name)}"`;

/** The reply to a refused or failed request: one line, JSON or a page. It lists the files that were stored before. */
export async function problem(request: Request, error: TransferError, files: Receipt["files"] = []): Promise<Response> {
  const { status, code } = error;
  const kept = files.length > 0 ? `. Saved before that: ${files.map(({ name }) => quoted(name)).join(", ")}` : "";
  const message = printable(error.message.replace(/\s*\n/g, " ")) + kept;
  if (wantsPage(request)) {
    const page = await (await pages()).problemPage({ status, code, message });
    for (const [name, value] of Object.entries(error.headers)) page.headers.set(name, value);
    return page;
  }
  const json = wantsJson(request);
  const [body, headers] = line(json ? JSON.stringify({ error: { code, message }, files }) : message, json);
  return new Response(body, { status, headers: { ...PRIVATE, ...headers, ...error.headers } });
}

/** A successful reply of plain text or JSON. */
export function textReply(exchange: Exchange, text: string, json = false): Response {
  const [body, headers] = line(text, json);
  return new Response(body, { headers: replyHeaders(exchange, headers) });
}

function line(text: string, json: boolean): [Uint8Array<ArrayBuffer>, Record<string, string>] {
  const body = encoder.encode(`${text}\n`);
  return [body, { "content-type": json ? "application/json" : TEXT, "content-length": String(body.length) }];
}

/** The reply to a stored upload. */
export async function acknowledge(exchange: Exchange, { files, skipped }: Receipt): Promise<Response> {
  if (wantsPage(exchange.request)) {
    const page = await (await pages()).receiptPage({ files, skipped });
    return new Response(page.body, { headers: replyHeaders(exchange, Object.fromEntries(page.headers)) });
  }
  const json = wantsJson(exchange.request);
  const lines = json ? [JSON.stringify(skipped.length > 0 ? { files, skipped } : { files })] : [
    ...files.map(({ name, size }) => `Saved ${quoted(name)} (${formatSize(size)})`),
    ...skipped.map((name) => `Not saved: ${quoted(name)}`),
  ];
  return textReply(exchange, lines.join("\n"), json);
}
