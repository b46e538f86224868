// Servers that are no pipedrop, and `put` and `get` run against them in the test's own process.
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import { download } from "../../src/client/download.ts";
import { NodeHttpClient } from "../../src/client/node/http-client.ts";
import { put } from "../../src/client/put/put.ts";
import { RetryingClient } from "../../src/http/retrying-client.ts";
import { WatchedClient } from "../../src/http/watched-client.ts";
import { chunksOf } from "../../src/lib/stages.ts";
import { selfSignedCertificate } from "../../src/system/network/certificate.ts";

export const PAGE = [200, { "content-type": "text/html" }, "<h1>Sign in</h1>"];
export const redirect = (status, location) => [status, { location }];

/**
 * `answer(request)` gets a request with its `body`, and gives `[status, headers, body]`, or nothing to reset the
 * connection. Gives the `url`, the `requests` so far, and with `tls` the certificate's `fingerprint`.
 */
export async function standIn(t, answer, { tls = false } = {}) {
  const pem = tls && await selfSignedCertificate(["127.0.0.1"]);
  const requests = [];
  const server = (tls ? https.createServer(pem) : http.createServer()).on("request", async (request, response) => {
    request.body = await request.toArray().then(Buffer.concat, () => undefined);
    const reply = request.body && requests.push(request) && await answer(request);
    if (reply) response.writeHead(reply[0], reply[1]).end(reply[2]);
    else response.destroy();
  });
  t.after(() => server.close().closeAllConnections());
  await once(server.listen(0, "127.0.0.1"), "listening");
  const fingerprint = tls ? new X509Certificate(pem.cert).fingerprint256.replaceAll(":", "").toLowerCase() : undefined;
  return { url: `http${tls ? "s" : ""}://127.0.0.1:${server.address().port}/`, requests, fingerprint };
}

/** The answers of a tus server for one upload at a time. `pieces` are those that it has kept. */
export function tusAnswers({ location = () => "/files/1" } = {}) {
  const pieces = [];
  let length;
  function answer(request) {
    const { method, headers, body } = request;
    const own = { "tus-resumable": "1.0.0", "tus-extension": "creation,creation-defer-length" };
    if (method === "POST") pieces.length = 0;
    if (method === "PATCH") pieces.push(body);
    length = method === "POST" ? headers["upload-length"] : length ?? headers["upload-length"];
    if (method === "POST") return [201, { ...own, location: location(request) }];
    const offset = pieces.reduce((sum, piece) => sum + piece.length, 0);
    return [204, { ...own, "upload-offset": offset, ...length && { "upload-length": length } }];
  }
  return Object.assign(answer, { pieces });
}

export function filesOf(...contents) {
  const files = contents.map((content, index) => {
    const bytes = Buffer.from(content);
    const entry = { path: `f${index}`, kind: "file", size: bytes.length, stamp: "1" };
    return { name: entry.path, size: entry.size, key: entry.path, entry, open: (at) => chunksOf(bytes.subarray(at)) };
  });
  return { files, others: [], skipped: [], unreadable: [] };
}

export const streamOf = (content) => ({ name: "stdin", chunks: chunksOf(Buffer.from(content)) });

/** The `outcome` is `done`, or the code of the first failure, whose `message` is given too. */
async function runClient({ url, ...options }, work) {
  const link = new URL(url);
  const result = { outcome: "nothing", output: "", origins: [] };
  const onOtherOrigin = (origin) => result.origins.push(origin);
  const client = new NodeHttpClient({ ...options, link, userAgent: "test", onOtherOrigin });
  function event({ event, code, message }) {
    if (event === "failed" && !result.message) Object.assign(result, { outcome: code, message });
    if (event === "done" && !result.message) result.outcome = "done";
  }
  const print = (chunk) => Promise.resolve(void (result.output += Buffer.from(chunk)));
  const reporter = { event, notice() {}, warn() {} };
  const http = new RetryingClient(new WatchedClient(client, 300_000), { delays: [1, 1], patience: 5000 });
  await work(link, { http, signal: new AbortController().signal, print, reporter, ...reporter })
    .catch(({ code, message }) => event({ event: "failed", code, message }));
  client.close();
  return result;
}

/** `journal` has the entries of earlier runs, and gets this one's. */
export function putTo(server, payload, { journal = [], encrypting } = {}) {
  const store = {
    entries: [...journal],
    append: (entry) => journal.push(entry),
    otherTransfers: () => Promise.resolve([]),
    setTransfer() {},
    remove() {},
    close() {},
  };
  return runClient(server, (link, context) => put(context, link, payload, () => Promise.resolve(store), encrypting));
}

export function getFrom(server) {
  return runClient(server, (link, context) => {
    const target = { begin() {}, write: context.print, finish: () => Promise.resolve({}) };
    return download(link, target, context);
  });
}
