/** Parses a tus server's replies about an upload. */
import type { BundleExceptions } from "../http/bundle.ts";
import { type HttpReply, isOk } from "../http/client.ts";
import { decodePath } from "../http/header-value.ts";
import { isWebPage } from "../http/redirects.ts";
import { refusalOf } from "../http/refusal.ts";
import type { RetryingClient, WorkOptions } from "../http/retrying-client.ts";
import { collect } from "../lib/stages.ts";
import { messageOf, TransferError } from "../lib/transfer-error.ts";

/** An upload that the server has stored. */
export interface Confirmation {
  url: URL;
  /** The name that a pipedrop server stored it under. */
  name?: string;
  /** Whether a GET of its URL gives a result. */
  hasResult: boolean;
  isLinkSpent: boolean;
  /** The body of the last reply. */
  body: Uint8Array;
}

const MAX_EXCEPTIONS_SIZE = 4 * 1024 * 1024;

export function confirmationOf(url: URL, { headers }: HttpReply, body: Uint8Array): Confirmation {
  const name = headers.get("pipedrop-name");
  return {
    url,
    name: name === null ? undefined : decodePath(name),
    hasResult: headers.has("pipedrop-reply"),
    isLinkSpent: headers.has("pipedrop-spent"),
    body,
  };
}

/** Throws for a reply that is not 2xx, or is a web page from something in front of the tus server. */
export async function checkReply(reply: HttpReply): Promise<void> {
  if (!isOk(reply)) throw await refusalOf(reply);
  if (!isWebPage(reply) || reply.headers.has("tus-resumable") || reply.headers.has("upload-offset")) return;
  await reply.body.cancel(undefined);
  throw badReply("it is a web page, which may be a login or a captive portal");
}

/** A reply's Upload-Offset. Throws if there is none. */
export function offsetOf(reply: HttpReply): number {
  const offset = countIn(reply, "upload-offset");
  if (offset === undefined) throw badReply("it has no Upload-Offset");
  return offset;
}

export function countIn({ headers }: HttpReply, name: string): number | undefined {
  const text = headers.get(name) ?? "";
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

/** Fetches an upload's result, and starts `use` again if the reply breaks off. */
export function withResult<Body, T>(
  http: RetryingClient<Body>,
  url: URL,
  use: (reply: HttpReply) => Promise<T>,
  options: WorkOptions = {},
): Promise<T> {
  return http.retry(async () => {
    const reply = await http.request({ url, signal: options.signal });
    await checkReply(reply);
    try {
      return await use(reply);
    } finally {
      await reply.body.cancel(undefined);
    }
  }, options);
}

/** The files of a bundle that were not stored under their own names. */
export async function exceptionsOf<Body>(
  http: RetryingClient<Body>,
  { url, hasResult }: Confirmation,
  options?: WorkOptions,
): Promise<BundleExceptions> {
  if (!hasResult) return {};
  const bytes = await withResult(http, url, ({ body }) => collect(body, MAX_EXCEPTIONS_SIZE), options);
  try {
    return { ...JSON.parse(new TextDecoder().decode(bytes)) };
  } catch {
    throw badReply("it does not say which files of a bundle were stored");
  }
}

/** The error for an upload whose last byte was sent, but whose outcome cannot be found out. */
export function unconfirmed(cause: unknown): TransferError {
  const message = `The upload was sent, but not confirmed; ask the receiver whether it arrived. ${messageOf(cause)}`;
  // Browsers from before 2022 ignore the `cause` option.
  return Object.assign(new TransferError(502, "unconfirmed", message), { cause });
}

/** The error for a reply that breaks the protocol. */
export function badReply(reason: string): TransferError {
  return new TransferError(502, "bad_reply", `Cannot read the server's reply: ${reason}`);
}
