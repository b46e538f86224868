import type { Context, MiddlewareHandler } from "hono";
import { Hono } from "hono/tiny";
import { ENCRYPTED_NAME } from "../age/format.ts";
import { declaredDigest } from "../http/digest.ts";
import { MANIFEST_HEADER, TICKET_METADATA } from "../http/receipt.ts";
import { checkMethod, declaredLength, linkPath } from "../http/request.ts";
import { TUS_BODY_TYPE, TUS_VERSION } from "../http/tus.ts";
import { randomHex } from "../lib/hex.ts";
import { percentEncode } from "../lib/percent-encoding.ts";
import { asTransferError, notFound, TransferError } from "../lib/transfer-error.ts";
import { conditionsOf } from "../transfer/conditions.ts";
import { reportRefusal } from "../transfer/events.ts";
import { type Exchange, isSpent, replyHeaders } from "../transfer/exchange.ts";
import { describeUpload } from "../transfer/incoming.ts";
import { archiveLimits } from "../transfer/limits.ts";
import { requestBody } from "../transfer/request-body.ts";
import { sinkReply } from "../transfer/sink-reply.ts";
import type { Sink } from "../transfer/sink.ts";
import { toSource } from "../transfer/source.ts";
import { takesBundles } from "./bundle.ts";
import type { Draft } from "./decoding.ts";
import type { ContentUploads } from "./intake/content-uploads.ts";
import { type ManifestOptions, manifestSupport, manifestUploads } from "./manifests.ts";
import { badTus, batchFrom, parseCount, parseMetadata, pathFrom } from "./metadata.ts";
import type { StoredUpload } from "./store.ts";
import { type ResumableOptions, ResumableUploads } from "./uploads.ts";

type Env = { Bindings: Exchange };

/** Handles one tus method. The id is empty for a request to the endpoint itself. */
type Verb = (services: Services, exchange: Exchange, id: string) => Promise<Response>;

interface Services {
  uploads: ResumableUploads;
  /** Loads the uploads of manifests. Absent where the handler takes none. */
  listed?(): Promise<ContentUploads>;
}

const EXTENSIONS = "creation,creation-with-upload,creation-defer-length,termination,expiration";
const ENDPOINT = "/";
const UPLOAD = "/:id{[0-9a-f]{32}}";
/** X-HTTP-Method-Override is ignored on these, so that they never change anything. */
const SAFE_METHODS = ["GET", "HEAD", "OPTIONS"];
/** Error codes that are about the file, and so get a `failed` event although their status alone would not. */
const FILE_FAULTS = ["exists", "bad_manifest", "wrong_key", "not_encrypted", "damaged"];

/** The routes of tus 1.0.0, to be mounted at `/.tus`. A GET of a finished upload gives its sink's reply. */
export function tusApp(sink: Sink, options: ResumableOptions & ManifestOptions): Hono<Env> {
  const uploads = new ResumableUploads(sink, options);
  const listed = manifestUploads(sink, options, uploads.finished, uploads.unfinished.leftovers);
  const { maxSize = Infinity, maxTotal = Infinity } = options.unpack ? archiveLimits(options) : options;
  const largest = Math.min(maxSize, maxTotal);

  /** Hono routes by the request line, and tus lets a header name the method. */
  const on = (method: string, verb: Verb): MiddlewareHandler<Env> => async (c, next) => {
    if (methodOf(c) !== method) return await next();
    if (method !== "GET") checkVersion(c.req.raw);
    try {
      if (method !== "GET") await uploads.unfinished.restore();
      return await verb({ uploads, listed }, c.env, c.req.param("id") ?? "");
    } catch (cause) {
      const error = asTransferError(cause, "Cannot save the upload");
      const ofTheFile = error.status === 412 || error.status === 413 || FILE_FAULTS.includes(error.code);
      if (ofTheFile || error.status >= 500) reportRefusal(c.env.options, error);
      throw error;
    }
  };

  const abilities = {
    "tus-version": TUS_VERSION,
    "tus-extension": EXTENSIONS,
    // Not on an encrypted link: the limit is on the plaintext, and the ciphertext is larger.
    ...Number.isFinite(largest) && !options.decoder && { "tus-max-size": String(largest) },
    "pipedrop-bundles": takesBundles(options.resumable) && !options.decoder ? "1" : "0",
    ...listed && { [MANIFEST_HEADER]: manifestSupport(options)! },
  };

  const app = new Hono<Env>();
  app.use(async (c, next) => {
    await next();
    c.res.headers.set("tus-resumable", TUS_VERSION);
  });
  app.all(ENDPOINT, discovery(["POST"], abilities), on("POST", create));
  app.all(UPLOAD, discovery(["HEAD", "PATCH", "DELETE", "GET"], abilities));
  app.all(UPLOAD, on("HEAD", status), on("PATCH", append), on("DELETE", terminate), on("GET", fetchReply));
  app.post("/leave", on("POST", leave));
  app.post("/manifest", on("POST", manifest));
  app.post("/receipt", on("POST", receipt));
  app.post("/close", on("POST", close));
  app.post("*", refuseStrayTus);
  app.all("*", () => Promise.reject(notFound()));
  return app;
}

export function isTus({ headers }: Request): boolean {
  return headers.has("tus-resumable");
}

/** Refuses a tus request to the wrong URL, with the endpoint's URL in the message. Other requests pass. */
export const refuseStrayTus: MiddlewareHandler<Env> = (c, next) => {
  if (!isTus(c.req.raw)) return next();
  const reason = 'the tus endpoint is the link followed by ".tus"';
  // Events end up in logs, so this one is without the secret path.
  reportRefusal(c.env.options, badTus(reason));
  throw badTus(`${reason}: ${endpointOf(c.env)}`);
};

function endpointOf({ options, url }: Exchange): string {
  const link = new URL(options.publicUrl ?? url);
  // A handler without a `path` serves the endpoint below any path that reaches it.
  const path = options.publicUrl ? link.pathname : options.path ?? url.pathname;
  return `${link.origin}${linkPath(path)}.tus`;
}

function methodOf({ req }: Context<Env>): string {
  if (SAFE_METHODS.includes(req.method)) return req.method;
  return req.header("x-http-method-override") || req.method;
}

/** Answers OPTIONS with what this server can do, and refuses methods that are not listed. */
function discovery(methods: string[], abilities: Record<string, string>): MiddlewareHandler<Env> {
  return async (c, next) => {
    const response = checkMethod(methodOf(c), methods);
    if (!response) return await next();
    for (const [name, value] of Object.entries(abilities)) response.headers.set(name, value);
    return response;
  };
}

function checkVersion({ headers }: Request): void {
  if (headers.get("tus-resumable") === TUS_VERSION) return;
  throw new TransferError(412, "bad_version", `Cannot read the request: it needs Tus-Resumable: ${TUS_VERSION}`, {
    headers: { "tus-version": TUS_VERSION },
  });
}

/** Refuses a request that would be misread if one of its headers were ignored. */
async function refuseUnsupportedHeaders({ request, options }: Exchange): Promise<void> {
  const { unsupported } = await import("./unsupported.ts");
  const error = unsupported(request.headers);
  if (!error) return;
  reportRefusal(options, error);
  throw error;
}

/** Whether a request has a non-empty body. If it declares no length, this consumes the first chunk. */
async function bringsBytes(exchange: Exchange): Promise<boolean> {
  const length = declaredLength(exchange.request);
  if (length !== undefined) return length > 0;
  return await requestBody(exchange).read() !== undefined;
}

const create: Verb = async (services, exchange) => {
  const { uploads } = services;
  await refuseUnsupportedHeaders(exchange);
  const { headers } = exchange.request;
  const size = parseCount(headers.get("upload-length"), "Upload-Length");
  if (headers.get("upload-defer-length") !== (size === undefined ? "1" : null)) {
    throw badTus("it needs either Upload-Length or Upload-Defer-Length: 1");
  }
  const withBody = headers.get("content-type") === TUS_BODY_TYPE;
  if (!withBody && await bringsBytes(exchange)) throw wrongType();
  if (parseCount(headers.get("upload-offset"), "Upload-Offset")) throw badTus("a new upload starts at Upload-Offset 0");
  const metadata = metadataOf(exchange);
  const ticket = metadata.get(TICKET_METADATA);
  if (ticket && withBody) throw badTus("an upload for a manifest is created without a body");
  const upload = ticket
    ? await (await listedOf(services)).create(exchange, ticket, size)
    : await uploads.create(exchange, draftOf(exchange.request, size, metadata), withBody);
  const { id } = upload.record;
  // Relative, because a proxy or a router may have taken a prefix off our path.
  const location = exchange.path === ".tus" ? `.tus/${id}` : id;
  return progressReply(uploads, exchange, upload, 201, { location });
};

function metadataOf({ request }: Exchange): Map<string, string> {
  return parseMetadata(request.headers.get("upload-metadata") ?? "");
}

function draftOf(request: Request, size: number | undefined, metadata: Map<string, string>): Draft {
  const id = randomHex(16);
  const bundled = parseCount(metadata.get("pipedropBundle"), "pipedropBundle");
  return {
    id,
    ...describeUpload(pathFrom(metadata), metadata.get("filetype") || metadata.get("type")),
    size,
    metadata: request.headers.get("upload-metadata") || undefined,
    ...batchFrom(metadata) ?? { batch: id, batchCount: bundled ?? 1 },
    ...bundled !== undefined && { bundle: { count: bundled } },
    digest: declaredDigest(request.headers, "repr-digest"),
    conditions: conditionsOf(request),
  };
}

const status: Verb = async ({ uploads, listed }, exchange, id) => {
  const upload = await ((await listed?.())?.status(id) ?? uploads.status(exchange, id));
  const { size, metadata } = upload.record;
  const headers: Record<string, string> = {};
  if (size === undefined) headers["upload-defer-length"] = "1";
  else headers["upload-length"] = String(size);
  if (metadata) headers["upload-metadata"] = metadata;
  if (uploads.lacksTurn(id)) headers["pipedrop-queue"] = "1";
  return progressReply(uploads, exchange, upload, 200, headers);
};

const append: Verb = async ({ uploads, listed }, exchange, id) => {
  await refuseUnsupportedHeaders(exchange);
  const { headers } = exchange.request;
  if (headers.get("content-type") !== TUS_BODY_TYPE && declaredLength(exchange.request) !== 0) throw wrongType();
  const offset = parseCount(headers.get("upload-offset"), "Upload-Offset");
  if (offset === undefined) throw badTus("it needs Upload-Offset");
  const size = parseCount(headers.get("upload-length"), "Upload-Length");
  const upload =
    await ((await listed?.())?.append(exchange, id, offset, size) ?? uploads.append(exchange, id, offset, size));
  return progressReply(uploads, exchange, upload, 204, {});
};

const terminate: Verb = async ({ uploads, listed }, _, id) => {
  await ((await listed?.())?.terminate(id) ?? uploads.terminate(id));
  return new Response(null, { status: 204 });
};

const fetchReply: Verb = async ({ uploads }, exchange, id) => {
  const result = await uploads.resultOf(id);
  if (!result?.reply) throw notFound();
  const release = uploads.finished.hold(id);
  return sinkReply(exchange, {
    sources: [toSource(result.reply)],
    onEnd(error) {
      if (!error) uploads.finished.clientInformed(id);
      release();
    },
  });
};

/** Sent by a client that is going away, such as a page that is being closed, to give up its batch's turn. */
const leave: Verb = async ({ uploads, listed }, exchange) => {
  const metadata = metadataOf(exchange);
  const batch = batchFrom(metadata);
  // A strict link has no turn to pass on, and would be lost to a page that is only reloaded.
  if (exchange.gate.strict) return new Response(null, { status: 204 });
  if (batch) await uploads.unfinished.leave(batch.batch);
  else if (ticketOf(exchange)) await (await listed?.())?.intakes.leave(ticketOf(exchange));
  return new Response(null, { status: 204 });
};

const manifest: Verb = async (services, exchange) => (await listedOf(services)).intakes.answer(exchange);

const receipt: Verb = async (services, exchange) =>
  (await listedOf(services)).intakes.receipt(exchange, ticketOf(exchange));

const close: Verb = async (services, exchange) =>
  (await listedOf(services)).intakes.close(exchange, ticketOf(exchange));

function listedOf({ listed }: Services): Promise<ContentUploads> {
  return listed?.() ?? Promise.reject(notFound());
}

function ticketOf(exchange: Exchange): string {
  return metadataOf(exchange).get(TICKET_METADATA) ?? "";
}

/** The reply that gives an upload's offset, and its result once it is finished. */
async function progressReply(
  { finished }: ResumableUploads,
  exchange: Exchange,
  { record, offset, result }: StoredUpload,
  status: number,
  headers: Record<string, string>,
): Promise<Response> {
  headers["upload-offset"] = String(offset);
  if (result) headers["pipedrop-name"] = exchange.nameless ? ENCRYPTED_NAME : percentEncode(result.name ?? record.name);
  else headers["upload-expires"] = new Date(record.expires).toUTCString();
  if (result && await isSpent(exchange)) headers["pipedrop-spent"] = "1";
  if (result?.reply) headers["pipedrop-reply"] = "1";
  else if (result) {
    const delivery = exchange.connection?.delivered ?? Promise.resolve(true);
    delivery.then((delivered) => {
      if (delivered) finished.clientInformed(record.id);
    });
  }
  return new Response(null, { status, headers: replyHeaders(exchange, headers) });
}

function wrongType(): TransferError {
  return new TransferError(415, "bad_type", `Cannot read the request: its Content-Type must be ${TUS_BODY_TYPE}`);
}
