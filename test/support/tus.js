import { Buffer } from "node:buffer";
import { Upload } from "tus-js-client";
import { begin, curl } from "./clients.js";

const VERSION = { "tus-resumable": "1.0.0" };
export const TUS_BODY = { "content-type": "application/offset+octet-stream" };

/** Uploads with tus-js-client, which retries for as long as it makes progress. Gives the upload's URL. */
export function tusUpload(link, content, options = {}) {
  return new Promise((resolve, reject) => {
    const upload = new Upload(content, {
      endpoint: `${link}.tus`,
      retryDelays: [0, ...Array(100).fill(200)],
      onError: reject,
      onSuccess: () => resolve(upload.url),
      ...options,
    });
    upload.start();
  });
}

/** One tus request by curl. */
export function tus(method, url, headers = {}, body) {
  const all = { ...VERSION, ...body !== undefined && TUS_BODY, ...headers };
  const args = Object.entries(all).flatMap(([name, value]) => ["-H", `${name}: ${value}`]);
  const how = method === "HEAD" ? ["-I"] : ["-X", method];
  return curl([...how, ...args, ...body === undefined ? [] : ["--data-binary", "@-"], url], { input: body ?? "" });
}

export function metadata(pairs) {
  return Object.entries(pairs).map(([key, value]) => `${key} ${Buffer.from(String(value)).toString("base64")}`).join(
    ",",
  );
}

/** Creates an upload; without a length it is deferred. Gives the reply, and the upload's `url`. */
export async function create(link, length, pairs = {}, headers = {}, body) {
  const size = length === undefined ? { "upload-defer-length": 1 } : { "upload-length": length };
  const reply = await tus("POST", `${link}.tus`, { ...size, "upload-metadata": metadata(pairs), ...headers }, body);
  return { ...reply, url: reply.headers.location && new URL(reply.headers.location, `${link}.tus`).href };
}

export function patch(url, offset, body, headers) {
  return tus("PATCH", url, { "upload-offset": offset, ...headers }, body);
}

/** Starts a PATCH that declares more than it sends. */
export function beginPatch(t, url, offset, length, body) {
  return begin(t, "PATCH", url, { ...VERSION, ...TUS_BODY, "upload-offset": offset, "content-length": length }, body);
}
