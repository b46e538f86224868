// The clients' requests, and their patience.
import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { TransientError } from "../../src/http/client.ts";
import { RetryingClient } from "../../src/http/retrying-client.ts";
import { refusalOf } from "../../src/http/refusal.ts";
import { NodeHttpClient } from "../../src/client/node/http-client.ts";
import { chunksOf } from "../../src/lib/stages.ts";
import { mockServer } from "../support/get.js";

function reply(status, headers = {}, text = "") {
  const body = { ...chunksOf(new TextEncoder().encode(text)), cancel() {} };
  return { status, headers: new Headers(headers), body };
}

/** Retries on a clock of its own. `answer(nth, http)` is a reply, or nothing for a connection that fails. */
async function persist(t, answer) {
  t.mock.timers.reset();
  t.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  t.mock.method(performance, "now", () => Date.now());
  const times = [];
  const http = new RetryingClient({
    request: () =>
      Promise.resolve(answer(times.push(Date.now()) - 1, http) ?? Promise.reject(new TransientError("broke"))),
  });
  let outcome;
  http.retry(() => http.request({})).then(({ status }) => outcome = status, ({ code }) => outcome = code);
  for (await setImmediate(); outcome === undefined && Date.now() < 3_600_000; await setImmediate()) {
    t.mock.timers.tick(40);
  }
  return { outcome, tries: times.length, seconds: Math.round(times.at(-1) / 1000), times };
}

const AWAY = () => reply(503, { "pipedrop-relay": "away", "retry-after": "1" });
const UNKNOWN = () => reply(404, { "pipedrop-relay": "unknown", "retry-after": "5" });

it("a link that has never answered is given up within seconds, and one that has within minutes", async (t) => {
  for (const answer of [() => undefined, () => reply(502)]) {
    assert.equal((await persist(t, answer)).seconds, 2);
  }
  assert.equal((await persist(t, UNKNOWN)).seconds, 5);
  const { outcome, seconds } = await persist(t, (nth) => nth === 0 ? AWAY() : UNKNOWN());
  assert.deepEqual([outcome, seconds], ["not_found", 300]);
  const { times } = await persist(t, (nth) => nth === 0 ? AWAY() : undefined);
  assert.ok(times.slice(1).every((time, index) => time - times[index] <= 3040));
});

it("patience starts anew with progress, and Retry-After is heeded", async (t) => {
  const busy = await persist(t, (nth, http) => {
    http.progress();
    return nth < 4 ? reply(429, { "retry-after": "200" }) : reply(200);
  });
  assert.deepEqual([busy.outcome, busy.seconds], [200, 800]);
});

it("a server's own failure is tried three times, and a refusal once", async (t) => {
  const cases = [[500, {}, 3], [502, { "pipedrop-relay": "failed" }, 3], [410, { "pipedrop-relay": "spent" }, 1]];
  for (const [status, headers, tries] of [...cases, [404, {}, 1], [507, {}, 1]]) {
    assert.equal((await persist(t, () => reply(status, headers))).tries, tries, `${status}`);
  }
});

it("a refusal becomes one printable line", async () => {
  const cases = [
    [409, "application/json", '{"error":{"code":"exists","message":"Taken"}}', "exists", "Taken (HTTP 409)"],
    [403, "text/plain", "No\x1b[2J,\r\nnever\n", "forbidden", "No[2J, never (HTTP 403)"],
    [410, "text/html", "<h1>Gone</h1>", "spent", "This link has been used (HTTP 410)"],
    [418, "application/json", "null", "refused", "The server refused (HTTP 418)"],
  ];
  for (const [status, type, text, ...expected] of cases) {
    const { code, message } = await refusalOf(reply(status, { "content-type": type }, text));
    assert.deepEqual([code, message], expected);
  }
});

async function clientOf(t, answer) {
  const server = await mockServer(t, answer);
  const url = new URL(server.url);
  const client = new NodeHttpClient({ link: url, userAgent: "test" });
  t.after(() => client.close());
  return { ...server, request: (options) => client.request({ url, ...options }) };
}

it("a stalled request takes the idle connections with it, so that the next try has a new one", async (t) => {
  const arrived = Promise.withResolvers();
  const { request, requests } = await clientOf(t, (_, response, nth) => nth === 2 ? arrived.resolve() : response.end());
  await Promise.all([request(), request()]);
  await setImmediate();
  const monitor = { begin: t.mock.fn() };
  const silent = request({ monitor });
  await arrived.promise;
  const [, fail] = monitor.begin.mock.calls[0].arguments;
  fail(new TransientError("silent", { code: "stalled" }));
  await assert.rejects(silent, { code: "stalled" });
  await request();
  assert.equal(new Set(requests.map(({ socket }) => socket)).size, 3);
});

it("a connection is used again, and a refusal is heard while a body is being sent", async (t) => {
  const { request, requests } = await clientOf(t, ({ method }, response) => {
    response.writeHead(method === "PUT" ? 413 : 204).end();
  });
  await request();
  await setImmediate();
  const endless = { read: () => Promise.resolve(new Uint8Array(65_536)) };
  assert.equal((await request({ method: "PUT", body: endless })).status, 413);
  assert.equal(requests[0].socket, requests[1].socket);
});

it("a switch of protocols that nobody asked for ends the request", async (t) => {
  const reply = "HTTP/1.1 101 Switching Protocols\r\nconnection: upgrade\r\nupgrade: other\r\n\r\n";
  const { request } = await clientOf(t, ({ socket }) => socket.write(reply));
  await assert.rejects(request(), { code: "bad_reply" });
});
