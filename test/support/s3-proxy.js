// A proxy in front of an S3 server, which makes requests fail in the ways that Amazon's reference describes.
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";

/** A fault that answers with an S3 error, and lets nothing through. */
export const answer = (status, code, { headers, more = "" } = {}) => async ({ request, response }) => {
  await buffer(request);
  response.writeHead(status, headers).end(`<?xml version="1.0"?>\n  <Error><Code>${code}</Code>${more}</Error>`);
};

/** Breaks the connection before the server has seen the request. */
export const dropRequest = ({ request }) => void request.socket.resetAndDestroy();

/** Breaks the connection after the server has done the work. */
export async function dropReply({ request, forward }) {
  await buffer(await forward());
  request.socket.resetAndDestroy();
}

/** Breaks the connection in the middle of the reply's body. */
export async function cutReply({ request, response, forward }) {
  const reply = await forward();
  const body = await buffer(reply);
  response.writeHead(reply.statusCode, reply.headers);
  response.write(body.subarray(0, body.length / 2), () => request.socket.destroy());
  if (request.method === "HEAD" || body.length === 0) request.socket.destroy();
}

/** Changes a byte of the request's body. */
export async function damage({ request, response, forward }) {
  const body = await buffer(request);
  body[body.length >> 1] ^= 1;
  relay(await forward(body), response);
}

const FAULTS = [answer(500, "InternalError"), dropReply, answer(503, "SlowDown"), dropRequest, cutReply, damage];

/** Fails the first request and every fifth after it, each in the next way. */
export function oneInFive() {
  let requests = 0;
  return () => requests++ % 5 === 0 ? FAULTS[Math.floor(requests / 5) % FAULTS.length] : undefined;
}

/** The API's name for a request. */
export function operationOf({ method, url }) {
  const query = new URL(url, "http://127.0.0.1").searchParams;
  if (query.has("list-type")) return "ListObjectsV2";
  if (query.has("partNumber")) return "UploadPart";
  if (query.has("uploads")) return method === "POST" ? "CreateMultipartUpload" : "ListMultipartUploads";
  if (query.has("uploadId")) {
    return { POST: "CompleteMultipartUpload", DELETE: "AbortMultipartUpload", GET: "ListParts" }[method];
  }
  return { HEAD: "HeadObject", GET: "GetObject", PUT: "PutObject", DELETE: "DeleteObject" }[method];
}

function relay(reply, response) {
  reply.on("error", () => response.destroy()).pipe(response.writeHead(reply.statusCode, reply.headers));
  response.on("close", () => reply.destroy());
}

/** Starts the proxy. `choose(operation, request)` gives the fault for a request, if any; `faults` counts them. */
export async function s3Proxy(t, endpoint, choose) {
  const proxy = { faults: 0 };
  const server = http.createServer(async (request, response) => {
    // The Host header stays as it is, since it is signed.
    async function forward(body) {
      const { method, url: path, headers } = request;
      const onward = http.request(endpoint, { method, path, headers, agent: false }).on("error", () => {});
      if (body) onward.end(body);
      else request.on("error", () => onward.destroy()).pipe(onward);
      return (await once(onward, "response"))[0];
    }
    const fault = choose(operationOf(request), request);
    if (fault) proxy.faults++;
    try {
      if (fault) await fault({ request, response, forward });
      else relay(await forward(), response);
    } catch {
      response.destroy();
    }
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return Object.assign(proxy, { url: `http://127.0.0.1:${server.address().port}` });
}
