/** An upload in one request, for a link that has no tus. */
import { type HttpReply, isOk, locationOf, TransientError } from "../../http/client.ts";
import { isWebPage } from "../../http/redirects.ts";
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
/** Statuses by which it says that it has. 202 promises nothing, and 207 may list failures. */
const DONE = [200, 201, 203, 204, 205];
/** Redirects that ask for the same request at another address. Any other may come from a login or after storing. */
const SEND_THERE = [307, 308];
const MAX_REDIRECTS = 5;
const WRONG_METHOD = 405;
/** How servers that take only forms refuse a PUT. */
const MAY_WANT_FORM = [400, 404, WRONG_METHOD, 415];

/** Sends one file or a stream as a PUT, and several files, or one that needs a POST, as a form. Prints the reply. */
export async function putPlainly(
  context: PutContext,
  { url, takesPut, mayBeLogin }: PlainEndpoint,
  payload: OutgoingFile[] | OutgoingStream,
  reports: Reports,
): Promise<void> {
  const send = (request: UploadRequest, files: Reported[]) => upload(context, request, files, reports, mayBeLogin);
  if (!Array.isArray(payload)) {
    if (takesPut !== false) return await send(streamRequest(url, payload), [payload]);
    payload = [await payload.measure()];
  }
  const form = formRequest(url, payload);
  if (takesPut === false || payload.length > 1) return await send(form, payload);
  try {
    await send(fileRequest(url, payload[0]!), payload);
  } catch (refusal) {
    if (takesPut || !hasStatus(refusal, MAY_WANT_FORM)) throw refusal;
    await send(form, payload).catch((error) => {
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

async function upload(
  context: PutContext,
  request: UploadRequest,
  files: Reported[],
  reports: Reports,
  mayBeLogin: boolean,
): Promise<void> {
  const { method, type, size, storedFrom = 0 } = request;
  // On a connection that it means to keep, a proxy written in Go drops bytes of the body once the reply has begun.
  const headers: Record<string, string> = { "content-type": type, "connection": "close" };
  if (size !== undefined) headers["content-length"] = String(size);
  const onProgress = reports.start(files);
  let { url } = request;
  let redirects = 0;
  let sent = 0;

  /** Gives the address at which to send it again, if the server asks for that. */
  async function attempt(): Promise<URL | undefined> {
    const body = request.open();
    let hasEnded = false;
    const read = () => body.read().then((chunk) => chunk ?? void (hasEnded = true));
    sent = 0;
    let reply: HttpReply | undefined;
    try {
      reply = await context.http.request({
        method,
        url,
        headers,
        body: { read },
        once: true,
        onProgress: (bytes) => onProgress(sent = bytes),
      });
      const { status } = reply;
      if (!isOk(reply)) {
        const refusal = await refusalOf(reply);
        if (!SEND_THERE.includes(status)) throw status < 400 && sent >= storedFrom ? unconfirmed(refusal) : refusal;
        const target = locationOf(reply);
        // A stream cannot be read again.
        if (!target || size === undefined || redirects++ === MAX_REDIRECTS) throw refusal;
        return target;
      }
      await pipe(reply.body, { write: context.print });
      if (!hasEnded && sent !== size) {
        throw new TransferError(502, "incomplete", "The server answered before it had all of the upload");
      }
      if (!DONE.includes(status)) throw unconfirmed(`The server does not say that it is stored (HTTP ${status})`);
      if (isWebPage(reply) && (mayBeLogin || redirects > 0)) {
        throw unconfirmed("The answer is a web page, which may be a login or a captive portal");
      }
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

  for (let next; (next = await context.http.retry(attempt));) url = next;
  for (const file of files) reports.done(file, file.size ?? sent);
}
