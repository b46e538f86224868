/** The routes of `get`: a folder's manifest and files, comparing the start of a file, and the receipt, also a page's. */
import type { Gate } from "../gate/gate.ts";
import {
  badMessage,
  comparisonFrom,
  filesRequestFrom,
  isId,
  MODE_HEADER,
  MODIFIED_HEADER,
  nonceOf,
  readMessage,
  RECEIPT_HEADER,
  receiptFrom,
  type Sealer,
  type Step,
  STEP_HEADER,
  TRANSFER_HEADER,
  writeMessage,
} from "../http/download-steps.ts";
import { FOLDER_HEADER } from "../http/folder-header.ts";
import { PROBE_HEADER } from "../http/probe.ts";
import { type Chunks, toStream } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { chunksOf } from "../lib/stages.ts";
import { within } from "../lib/timers.ts";
import { notFound, TransferError } from "../lib/transfer-error.ts";
import type { SpentBy } from "../pages/reader-page.ts";
import { ConfirmedDownload } from "../transfer/confirmed-download.ts";
import type { Download } from "../transfer/download.ts";
import { checkUnspent, type Exchange, PRIVATE } from "../transfer/exchange.ts";
import { replyWith } from "../transfer/reply-body.ts";
import { requestBody } from "../transfer/request-body.ts";
import type { Source } from "../transfer/source.ts";
import type { Middleware } from "./context.ts";
import { hasOneProcess } from "./one-process.ts";
import { type FolderCapabilities, sourceCapabilities } from "./presentation.ts";
import { visitorOf } from "./visitor.ts";

/** A plain or encrypted link, as these routes need it. */
interface GetLink {
  download: Download;
  folder?: FolderCapabilities;
  sealer: Sealer;
  /** Tells the links of one process apart where their keys differ, so that a receipt counts only under its own. */
  keyId?: string;
  isForTheFile(exchange: Exchange): boolean;
  /** Whether a request for the folder gets its manifest, and not a tar. */
  wantsManifest(headers: Headers): boolean;
  /** The headers that tell a HEAD the folder's top-level names. */
  describeFolder(names: string[], nonce?: string): Record<string, string> | Promise<Record<string, string>>;
}

/** Milliseconds for which the reply to a receipt waits for it to be counted. */
const SETTLED_WITHIN = 1000;

const gateIds = new WeakMap<Gate, string>();

export function getRoutes(link: GetLink): Middleware {
  const { download, folder, sealer, keyId = "" } = link;
  const name = download.name.replace(/(?<=.)\.(zip|tar|tar\.gz|tgz)$/i, "");

  /** A tab has one id for all links, and the turn that it holds at one gate must not let it through another. */
  function keyOf({ gate }: Exchange, id: string): string {
    if (gate.endless) return keyId + id;
    if (!gateIds.has(gate)) gateIds.set(gate, randomHex(8));
    return gateIds.get(gate) + keyId + id;
  }

  async function manifest(exchange: Exchange): Promise<Response | undefined> {
    await checkUnspent(exchange);
    const head = headOf("manifest");
    const nonce = nonceOf(exchange.request);
    if (exchange.request.method === "HEAD") {
      return new Response(null, { headers: { ...head.headers, ...await link.describeFolder(folder!.names, nonce) } });
    }
    const listing = await folder!.list();
    if (!listing) return undefined;
    return replyWith(
      exchange,
      await sealer.seal("manifest reply", listing.manifest({ name, nonce })),
      { onEnd() {} },
      head,
    );
  }

  async function files(exchange: Exchange): Promise<Response> {
    if (!folder || !ConfirmedDownload.isMarked(exchange.request)) throw notFound();
    const request = filesRequestFrom(await readMessage(sealer, "files request", requestBody(exchange)));
    await checkUnspent(exchange);
    const listing = folder.listed(request.scan);
    if (!listing) throw new TransferError(409, "changed", "The folder has changed since its manifest was read");
    const chunks = await sealer.seal("files reply", listing.files(request));
    const transfer = ConfirmedDownload.of(exchange.request)!;
    await transfer.enter(exchange);
    const item = await transfer.resume(exchange, { name, size: request.size, hashed: false });
    return transfer.reply(exchange, item, chunks, {}, headOf("files"));
  }

  async function compare(exchange: Exchange): Promise<Response> {
    const comparison = comparisonFrom(await readMessage(sealer, "compare request", requestBody(exchange)));
    await checkUnspent(exchange);
    const answer = { nonce: comparison.nonce, agrees: await download.beginsWith(exchange, comparison) };
    return new Response(toStream(chunksOf(await writeMessage(sealer, "compare reply", answer))), headOf("compare"));
  }

  async function receipt(exchange: Exchange): Promise<Response> {
    const inHeader = exchange.request.headers.get(RECEIPT_HEADER);
    const body = inHeader === null ? requestBody(exchange) : fromHeader(inHeader);
    const receipt = receiptFrom(await readMessage(sealer, "receipt request", body));
    const settled = ConfirmedDownload.settle(
      keyOf(exchange, receipt.transfer),
      receipt,
      exchange.connection!.delivered,
    );
    if (settled) await within(SETTLED_WITHIN, settled);
    return new Response(null, { ...headOf("receipt"), status: settled ? 204 : 409 });
  }

  return async ({ env: exchange }, next) => {
    const { method, headers } = exchange.request;
    const [id, step] = [headers.get(TRANSFER_HEADER), headers.get(STEP_HEADER)];
    if ((id === null && !headers.has(FOLDER_HEADER)) || spentBy(exchange) !== "receipt") return await next();
    if (isId(id)) ConfirmedDownload.mark(exchange.request, keyOf(exchange, id));
    // A receipt in a header may come by GET too: a cache may change the method, and a router may pass no other.
    if (step === "receipt" && (method === "POST" || headers.has(RECEIPT_HEADER))) return await receipt(exchange);
    if (!link.isForTheFile(exchange) || visitorOf(exchange) !== "ready") return await next();
    if (method === "POST" && step === "files") return await files(exchange);
    if (method === "POST" && step === "compare") return await compare(exchange);
    const isForManifest = folder && (method === "GET" || method === "HEAD") && link.wantsManifest(headers);
    return isForManifest && await manifest(exchange) || await next();
  };
}

/** What spends a link, for a client that offers a receipt. */
export function spentBy(exchange: Exchange, takesReceipts = true): SpentBy {
  if (exchange.gate.strict) return "start";
  return takesReceipts && hasOneProcess(exchange) ? "receipt" : "delivery";
}

/** What a plain link tells `get` of a file, beyond what HTTP has headers for. */
export function describeFile(source: Source, { request }: Exchange): Record<string, string> {
  if (!request.headers.has(TRANSFER_HEADER)) return {};
  const { mode } = sourceCapabilities.of(source);
  return {
    ...mode !== undefined && { [MODE_HEADER]: mode.toString(8) },
    ...source.modified && { [MODIFIED_HEADER]: String(source.modified.getTime()) },
  };
}

function headOf(step: Step): { status: number; headers: Record<string, string> } {
  const headers = { "content-type": "application/octet-stream", [STEP_HEADER]: step, [PROBE_HEADER]: "1" };
  return { status: 200, headers: { ...PRIVATE, ...headers } };
}

function fromHeader(base64: string): Chunks {
  try {
    return chunksOf(Uint8Array.from(atob(base64), (character) => character.charCodeAt(0)));
  } catch {
    throw badMessage("receipt request");
  }
}
