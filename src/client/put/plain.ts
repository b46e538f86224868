/** An upload in one request, for a link that has no tus. */
import { type HttpReply, isOk, TransientError } from "../../http/client.ts";
import { refusalOf } from "../../http/refusal.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { percentEncode } from "../../lib/percent-encoding.ts";
import { pipe } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { typeOfName } from "../../transfer/download.ts";
import { unconfirmed } from "../../uploader/replies.ts";
import { inside, type PlainEndpoint } from "./discover.ts";
import { hasGivenUp } from "../../uploader/errors.ts";
import { formOf } from "./joined.ts";
import type { OutgoingFile, OutgoingStream, PutContext } from "./payload.ts";
import type { Reported, Reports } from "./reports.ts";

interface UploadRequest {
  method: "PUT" | "POST";
  url: URL;
  type: string;
  size?: number;
  open(): Chunks;
  /** Once so many bytes have gone out, the server may have stored something. */
  storedFrom?: number;
}

/** Statuses by which a server or proxy says that it has not acted on a request. */
const NOT_ACTED_ON = [404, 408, 429];
/** A server that takes a form answers with this to show its result elsewhere. */
const SEE_OTHER = 303;
const WRONG_METHOD = 405;
/** How servers that take only forms refuse a PUT. */
const MAY_WANT_FORM = [400, 404, WRONG_METHOD, 415];

/** Sends one file or a stream as a PUT, and several files, or one that needs a POST, as a form. Prints the reply. */
export async function putPlainly(
  context: PutContext,
  { url, takesPut }: PlainEndpoint,
  payload: OutgoingFile[] | OutgoingStream,
  reports: Reports,
): Promise<void> {
  if (!Array.isArray(payload)) {
    if (takesPut !== false) return await send(context, streamRequest(url, payload), [payload], reports);
    payload = [await payload.measure()];
  }
  const form = formRequest(url, payload);
  if (takesPut === false || payload.length > 1) return await send(context, form, payload, reports);
  try {
    await send(context, fileRequest(url, payload[0]!), payload, reports);
  } catch (refusal) {
    if (takesPut || !hasStatus(refusal, MAY_WANT_FORM)) throw refusal;
    await send(context, form, payload, reports).catch((error) => {
      throw hasStatus(error, [WRONG_METHOD]) ? refusal : error;
    });
  }
}

function hasStatus(error: unknown, statuses: number[]): boolean {
  return error instanceof TransferError && statuses.includes(error.status) && !hasGivenUp(error);
}

function fileRequest(link: URL, file: OutgoingFile): UploadRequest {
  return { ...putOf(link, file.name), size: file.size, open: () => file.open(0), storedFrom: file.size };
}

function streamRequest(link: URL, { name, chunks }: OutgoingStream): UploadRequest {
  return { ...putOf(link, name), open: () => ({ read: () => chunks.read() }) };
}

/** As with `curl -T`, a link that ends in a slash gets the name added. */
function putOf(link: URL, name: string): Pick<UploadRequest, "method" | "url" | "type"> {
  const url = link.pathname.endsWith("/") ? inside(link, name.split("/").map(percentEncode).join("/")) : link;
  return { method: "PUT", url, type: typeOfName(name) ?? "application/octet-stream" };
}

function formRequest(url: URL, files: OutgoingFile[]): UploadRequest {
  const boundary = `pipedrop-${randomHex(16)}`;
  const { size, open } = formOf(files, boundary);
  const type = `multipart/form-data; boundary=${boundary}`;
  // A server keeps the finished files of a form that breaks off.
  return { method: "POST", url, type, size, open: () => open(0), storedFrom: files[0]!.size };
}

async function send(context: PutContext, request: UploadRequest, files: Reported[], reports: Reports): Promise<void> {
  const { method, url, type, size, storedFrom = 0 } = request;
  const headers: Record<string, string> = { "content-type": type };
  if (size !== undefined) headers["content-length"] = String(size);
  const onProgress = reports.start(files);
  let sent = 0;

  async function attempt(): Promise<void> {
    const body = request.open();
    sent = 0;
    let reply: HttpReply | undefined;
    try {
      reply = await context.http.request({
        method,
        url,
        headers,
        body,
        onProgress: (bytes) => onProgress(sent = bytes),
      });
      if (!isOk(reply) && reply.status !== SEE_OTHER) throw await refusalOf(reply);
      await pipe(reply.body, { write: context.print });
    } catch (error) {
      throw error instanceof TransientError ? classify(error, reply !== undefined) : error;
    } finally {
      await reply?.body.cancel(undefined);
      await body.cancel?.(undefined);
    }
  }

  /** A failure is retried only if another try cannot store or print anything twice. */
  function classify(error: TransientError, hasReply: boolean): Error {
    const { code, message, refusal } = error;
    if (refusal?.status === 500) return refusal;
    if (hasReply) return new TransferError(502, code, `The reply is incomplete: ${message}`);
    if (code === "unreachable") return error;
    // A stream cannot be read again.
    if (size === undefined) return refusal ?? new TransferError(502, code, message);
    if (sent < storedFrom || (refusal && NOT_ACTED_ON.includes(refusal.status))) return error;
    return unconfirmed(error);
  }

  await context.http.retry(attempt);
  if (sent < (size ?? 0)) context.notice("The server has answered without reading everything");
  for (const file of files) reports.done(file, file.size ?? sent);
}
