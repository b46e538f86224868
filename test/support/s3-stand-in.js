// One bucket in memory, which stands in for the services that cannot run here. It checks no signature.
import { Buffer } from "node:buffer";
import { createHash, randomUUID } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { CREDENTIALS } from "./bucket.js";
import { operationOf } from "./s3-proxy.js";

/** The right that each operation needs. */
const RIGHTS = {
  HeadObject: "GetObject",
  ListObjectsV2: "ListBucket",
  CreateMultipartUpload: "PutObject",
  UploadPart: "PutObject",
  CompleteMultipartUpload: "PutObject",
  ListMultipartUploads: "ListBucketMultipartUploads",
  ListParts: "ListMultipartUploadParts",
};

const md5 = (bytes, encoding) => createHash("md5").update(bytes).digest(encoding);
const tag = (name, ...content) => `<${name}>${content.join("")}</${name}>`;
const escaped = (text) => text.replaceAll("&", "&amp;");
const error = (status, code, message = "") => ({
  status,
  body: tag("Error", tag("Code", code), tag("Message", message)),
});
const DENIED = error(403, "AccessDenied", "Access Denied");

/**
 * Starts the bucket on loopback. Without rules it behaves as Amazon's reference says.
 *
 * - `conditions`: `ignored` on every write, or only `on completion`; `unimplemented`, with a 501; or `demanded`.
 * - `writeOnce`: no object can be replaced or deleted.
 * - `objectLock`: every PUT needs `Content-MD5`.
 * - `rights`: the only ones that the key has. With `prefix` it has them only there.
 * - `intercept(operation, key)`: may give a reply in place of the bucket's, or a promise to wait for.
 * - `tls`: a certificate and its key.
 *
 * `created` lists every object that was ever written, as a function that runs for each would see it.
 */
export async function standIn(t, rules = {}) {
  const objects = new Map();
  const uploads = new Map();
  const created = [];
  const may = (right, key) => (rules.rights?.includes(right) ?? true) && key.startsWith(rules.prefix ?? "");

  function store(key, bytes, headers) {
    const kept = Object.entries(headers).filter(([name]) => /^x-amz-meta-|^content-type$/.test(name));
    const etag = `"${md5(bytes, "hex")}"`;
    objects.set(key, { bytes, etag, time: new Date(), headers: Object.fromEntries(kept) });
    return etag;
  }

  function write(key, bytes, metadata, { "if-match": match, "if-none-match": free }, isCompletion) {
    const old = objects.get(key);
    if (rules.conditions === "unimplemented" && (match || free)) {
      return error(501, "NotImplemented", "A header you provided implies functionality that is not implemented");
    }
    if ((rules.conditions === "demanded" && !match && !free) || (rules.writeOnce && old)) return DENIED;
    const heeds = rules.conditions !== "ignored" && !(isCompletion && rules.conditions === "on completion");
    if (heeds && ((free && old) || (match && old?.etag !== `"${match}"`))) return error(412, "PreconditionFailed");
    created.push([key, bytes.length]);
    return { headers: { etag: store(key, bytes, metadata) } };
  }

  function read({ key, headers: { range } }) {
    const object = objects.get(key);
    if (!object) return may("ListBucket", "") ? error(404, "NoSuchKey") : DENIED;
    const { bytes, etag, time } = object;
    const headers = { ...object.headers, etag, "last-modified": time.toUTCString() };
    if (!range) return { headers, body: bytes };
    const [start, end] = range.match(/\d+/g).map(Number);
    if (start >= bytes.length) return error(416, "InvalidRange");
    headers["content-range"] = `bytes ${start}-${end}/${bytes.length}`;
    return { status: 206, headers, body: bytes.subarray(start, end + 1) };
  }

  const OPERATIONS = {
    HeadObject: read,
    GetObject: read,
    PutObject: ({ key, body, headers }) => write(key, body, headers, headers),
    DeleteObject: ({ key }) => rules.writeOnce ? DENIED : (objects.delete(key), { status: 204 }),
    ListObjectsV2({ key: prefix }) {
      const keys = [...objects.keys()].filter((key) => key.startsWith(prefix)).sort().slice(0, 1);
      const entries = keys.map((key) => {
        const { bytes, etag, time } = objects.get(key);
        const facts = [tag("Size", bytes.length), tag("ETag", etag), tag("LastModified", time.toISOString())];
        return tag("Contents", tag("Key", escaped(key)), ...facts);
      });
      return { body: tag("ListBucketResult", ...entries) };
    },
    CreateMultipartUpload({ key, headers }) {
      const id = randomUUID();
      uploads.set(id, { key, headers, parts: [], time: new Date() });
      return { body: tag("InitiateMultipartUploadResult", tag("UploadId", id)) };
    },
    UploadPart({ upload, query, body }) {
      upload.parts[query.get("partNumber") - 1] = body;
      return { headers: { etag: `"${md5(body, "hex")}"` } };
    },
    CompleteMultipartUpload({ key, upload, query, headers }) {
      const reply = write(key, Buffer.concat(upload.parts), upload.headers, headers, true);
      if (reply.status) return reply;
      uploads.delete(query.get("uploadId"));
      return { body: tag("CompleteMultipartUploadResult") };
    },
    AbortMultipartUpload: ({ query }) => (uploads.delete(query.get("uploadId")), { status: 204 }),
    ListParts: ({ upload }) => ({ body: tag("ListPartsResult", ...upload.parts.map(() => tag("Part"))) }),
    ListMultipartUploads({ key: prefix }) {
      const entries = [...uploads].filter(([, { key }]) => key.startsWith(prefix)).map(([id, { key, time }]) =>
        tag("Upload", tag("Key", escaped(key)), tag("UploadId", id), tag("Initiated", time.toISOString()))
      );
      return { body: tag("ListMultipartUploadsResult", ...entries) };
    },
  };

  async function answer(request) {
    const { method, headers } = request;
    const body = await buffer(request);
    const { pathname, searchParams: query } = new URL(request.url, "http://127.0.0.1");
    const key = query.get("prefix") ?? decodeURIComponent(pathname.replace(/^\/[^/]*\//, ""));
    const operation = operationOf(request);
    const intercepted = await rules.intercept?.(operation, key);
    if (intercepted) return intercepted;
    if (!may(RIGHTS[operation] ?? operation, key)) return DENIED;
    if (rules.objectLock && method === "PUT" && !headers["content-md5"]) {
      return error(400, "InvalidRequest", "Content-MD5 OR x-amz-checksum- HTTP header is required");
    }
    if (headers["content-md5"] && headers["content-md5"] !== md5(body, "base64")) return error(400, "InvalidDigest");
    const upload = uploads.get(query.get("uploadId"));
    if (query.has("uploadId") && !upload) return error(404, "NoSuchUpload");
    return OPERATIONS[operation]({ key, query, headers, body, upload });
  }

  const server = (rules.tls ? https : http).createServer({ ...rules.tls }, (request, response) => {
    answer(request).then(({ status = 200, headers, body = "" }) => {
      response.writeHead(status, { ...headers, "content-length": Buffer.byteLength(body) }).end(body);
    }, () => response.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  const endpoint = `${rules.tls ? "https" : "http"}://127.0.0.1:${server.address().port}`;
  return {
    endpoint,
    config: { name: randomUUID(), endpoint, ...CREDENTIALS },
    created,
    uploads,
    put: (key, content, headers = {}) => store(key, Buffer.from(content), headers),
    /** Each object as `read` gives its bytes. An unfinished upload is listed too. */
    stored: (read = String) =>
      Object.fromEntries([
        ...[...objects].map(([key, { bytes }]) => [key, read(bytes)]),
        ...[...uploads.values()].map(({ key }) => [`unfinished: ${key}`, ""]),
      ]),
  };
}

export { error as s3Error };
