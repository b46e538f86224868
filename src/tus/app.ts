import { encodeName } from "../http/content-disposition.ts";
import { declaredDigest } from "../http/digest.ts";
import { randomHex } from "../lib/hex.ts";
import { asTransferError, notFound, TransferError } from "../lib/transfer-error.ts";
import { checkMethod, type Exchange, replyHeaders, type Route } from "../transfer/exchange.ts";
import { describeUpload } from "../transfer/incoming.ts";
import { problem } from "../app/replies.ts";
import { declaredLength } from "../transfer/request-body.ts";
import { sinkReply } from "../transfer/sink-reply.ts";
import type { Sink } from "../transfer/sink.ts";
import { toSource } from "../transfer/source.ts";
import { reportRefusal } from "../transfer/transfer.ts";
import { badTus, parseCount, parseMetadata, pathFrom } from "./metadata.ts";
import type { StoredUpload } from "./store.ts";
import { type ResumableOptions, ResumableUploads } from "./uploads.ts";

const VERSION = "1.0.0";
const EXTENSIONS = "creation,creation-with-upload,creation-defer-length,termination,expiration";
const BODY_TYPE = "application/offset+octet-stream";

/** The route for tus 1.0.0, at `.tus` and `.tus/ID` below the link. A GET of a finished upload gives its sink's reply. */
export function tusRoute(sink: Sink, options: ResumableOptions): Route {
  const uploads = new ResumableUploads(sink, options);

  /** The reply that says how far an upload is. */
  function report(exchange: Exchange, upload: StoredUpload, status: number, headers: Record<string, string>): Response {
    const { record, offset, result } = upload;
    headers["upload-offset"] = String(offset);
    if (result) headers["pipedrop-name"] = encodeName(result.name ?? record.name);
    else headers["upload-expires"] = new Date(record.expires).toUTCString();
    if (result?.reply) headers["pipedrop-reply"] = "1";
    else if (result) {
      const delivered = exchange.connection?.delivered ?? Promise.resolve(true);
      delivered.then((heard) => heard && uploads.finished.heard(record.id));
    }
    return new Response(null, { status, headers: replyHeaders(exchange, headers) });
  }

  async function create(exchange: Exchange): Promise<Response> {
    const { headers } = exchange.request;
    const size = parseCount(headers.get("upload-length"), "Upload-Length");
    if (headers.get("upload-defer-length") !== (size === undefined ? "1" : null)) {
      throw badTus("it needs either Upload-Length or Upload-Defer-Length: 1");
    }
    const withBody = headers.get("content-type") === BODY_TYPE;
    if (!withBody && declaredLength(exchange.request)) throw wrongType();
    const header = headers.get("upload-metadata") ?? "";
    const metadata = parseMetadata(header);
    const id = randomHex(16);
    const batch = metadata.get("batch");
    const batchCount = batch ? parseCount(metadata.get("batchCount"), "batchCount") : undefined;
    if (batchCount === 0) throw badTus("batchCount is 0");
    const upload = await uploads.create(exchange, {
      id,
      ...describeUpload(pathFrom(metadata), metadata.get("filetype") || metadata.get("type")),
      size,
      metadata: header || undefined,
      batch: batchCount ? `${batchCount}:${batch}` : id,
      batchCount: batchCount ?? 1,
      digest: declaredDigest(headers, "repr-digest"),
    }, withBody);
    // Relative, because a proxy or a router may have taken a prefix off our path.
    return report(exchange, upload, 201, { location: exchange.path === ".tus" ? `.tus/${id}` : id });
  }

  async function status(exchange: Exchange, id: string): Promise<Response> {
    const upload = await uploads.status(exchange, id);
    const { size, metadata } = upload.record;
    return report(exchange, upload, 200, {
      ...(size === undefined ? { "upload-defer-length": "1" } : { "upload-length": String(size) }),
      ...(metadata && { "upload-metadata": metadata }),
    });
  }

  async function append(exchange: Exchange, id: string): Promise<Response> {
    const { headers } = exchange.request;
    if (headers.get("content-type") !== BODY_TYPE && declaredLength(exchange.request) !== 0) throw wrongType();
    const offset = parseCount(headers.get("upload-offset"), "Upload-Offset");
    if (offset === undefined) throw badTus("it needs Upload-Offset");
    const size = parseCount(headers.get("upload-length"), "Upload-Length");
    return report(exchange, await uploads.append(exchange, id, offset, size), 204, {});
  }

  async function reply(exchange: Exchange, id: string): Promise<Response> {
    const content = (await uploads.resultOf(id))?.reply;
    if (!content) throw notFound();
    const release = uploads.finished.hold(id);
    return sinkReply(exchange, {
      sources: [toSource(content)],
      onEnd(error) {
        if (!error) uploads.finished.heard(id);
        release();
      },
    });
  }

  async function dispatch(exchange: Exchange): Promise<Response> {
    const { request } = exchange;
    const id = exchange.path.slice(".tus/".length);
    const method = request.method === "POST" && request.headers.get("x-http-method-override") || request.method;
    if (!/^([0-9a-f]{32})?$/.test(id)) throw notFound();
    const discovery = checkMethod(method, id ? ["HEAD", "PATCH", "DELETE", "GET"] : ["POST"]);
    if (discovery) {
      discovery.headers.set("tus-version", VERSION);
      discovery.headers.set("tus-extension", EXTENSIONS);
      if (Number.isFinite(options.maxSize)) discovery.headers.set("tus-max-size", String(options.maxSize));
      return discovery;
    }
    if (method === "GET") return await reply(exchange, id);
    if (request.headers.get("tus-resumable") !== VERSION) {
      throw new TransferError(412, "bad_version", `Cannot read the request: it needs Tus-Resumable: ${VERSION}`, {
        headers: { "tus-version": VERSION },
      });
    }
    await uploads.restore();
    if (method === "POST") return await create(exchange);
    if (method === "HEAD") return await status(exchange, id);
    if (method === "PATCH") return await append(exchange, id);
    await uploads.terminate(id);
    return new Response(null, { status: 204 });
  }

  return async (exchange) => {
    const response = await dispatch(exchange).catch((cause) => {
      const error = asTransferError(cause, "Cannot save the upload");
      if (error.status === 413 || error.status >= 500 || error.code === "exists") reportRefusal(exchange, error);
      return problem(exchange.request, error);
    });
    response.headers.set("tus-resumable", VERSION);
    return response;
  };
}

function wrongType(): TransferError {
  return new TransferError(415, "bad_type", `Cannot read the request: its Content-Type must be ${BODY_TYPE}`);
}
