// put to an encrypted link, through a proxy that has no key.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import http from "node:http";
import { buffer } from "node:stream/consumers";
import { it } from "node:test";
import { Decryptor } from "../../../src/age/decryptor.ts";
import { deriveKeys } from "../../../src/age/keys.ts";
import { chunksOf, collect } from "../../../src/lib/stages.ts";
import { partsOf } from "../../support/age.js";
import { curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { put, storedIn, through } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { create } from "../../support/tus.js";

const FILES = { "ledger.db": "the new ledger", "notes.txt": "some new notes" };
const doneIn = (stderr) =>
  stderr.split("\n").filter((line) => line.includes('"done"')).map((line) => JSON.parse(line).name);

/**
 * Puts the files through a proxy. `meddle(request, forward)` gives each reply; both are plain objects, and `forward`
 * sends a request on. `seen` has every request and reply.
 */
async function putThrough(t, meddle, { flags = [], folder = scratch(), server } = {}) {
  server ??= await start(t, NODE, ["receive", folder, "--encrypt", ...flags]);
  const seen = [];
  async function forward({ method, path, headers, body }) {
    headers = { ...headers, "content-length": body.length };
    const [reply] = await once(
      http.request({ port: server.port, host: "127.0.0.1", method, path, headers }).end(body),
      "response",
    );
    return { status: reply.statusCode, headers: reply.headers, body: await buffer(reply) };
  }
  const proxy = http.createServer(async (incoming, response) => {
    const request = {
      method: incoming.method,
      path: incoming.url,
      headers: incoming.headers,
      body: await buffer(incoming),
    };
    const { status, headers, body = Buffer.alloc(0) } = await meddle(request, forward) ?? await forward(request);
    seen.push({ ...request, reply: body });
    response.writeHead(status, { ...headers, "content-length": body.length }).end(body);
  });
  t.after(() => proxy.close().closeAllConnections());
  await once(proxy.listen(0, "127.0.0.1"), "listening");
  const args = ["--json", ...Object.keys(FILES), through(server.url, proxy.address().port)];
  return { ...await put(t, NODE, args, { cwd: scratch(FILES) }), folder, server, seen, forward };
}

it("nothing that the proxy has seen can be stored as a file, or sent again to any effect", async (t) => {
  const flags = ["--keep", "--if-exists", "overwrite"];
  const { status, folder, server, seen, forward } = await putThrough(t, () => {}, { flags });
  assert.deepEqual([status, filesIn(folder)], [0, FILES]);
  assert.doesNotMatch(
    seen.map(({ headers, body, reply }) => JSON.stringify(headers) + body + reply).join(),
    /ledger|notes/,
  );
  const bodies = seen.flatMap(({ body, reply }) => [body, reply]).filter(({ length }) => length > 0);
  assert.ok(bodies.length >= 7);
  // Nor can someone who has the link, and so can take the outer file off the manifest.
  const { url, key } = partsOf(server.url);
  const outer = new Decryptor((await deriveKeys(key, "upload/manifest")).identity);
  const inner = await collect(outer.read(chunksOf(bodies[0])));
  assert.equal((await create(url, inner.length, { filename: "ledger.db" }, {}, inner)).status, 400);
  for (const body of [...bodies, inner]) {
    assert.equal((await curl(["-T", scratchFile("ledger.db", body), url])).status, 400);
  }
  for (const request of seen) await forward(request);
  assert.deepEqual([filesIn(folder), server.events("done").length], [FILES, 2]);
});

it("put believes no 201 or 204, and the receiver no count, that the proxy makes up", async (t) => {
  let swallowed;
  const { status, stderr, server, folder } = await putThrough(t, ({ method, headers }) => {
    if (method !== "PATCH") return;
    const upload = { "upload-offset": headers["upload-length"], "pipedrop-name": "x", "pipedrop-spent": "1" };
    swallowed = true;
    return { status: 204, headers: upload };
  });
  assert.deepEqual([swallowed, status, doneIn(stderr), storedIn(folder)], [true, 1, [], {}]);
  assert.match(stderr, /ledger.db.*did not arrive/);
  assert.match((await server.event("failed")).message, /did not arrive/);
  assert.equal((await putThrough(t, () => {}, { server })).status, 0);
});

it("a result that the proxy makes up is not printed", async (t) => {
  const { status, stdout } = await putThrough(t, async (request, forward) => {
    if (request.method === "GET") return { status: 200, body: Buffer.from("forged") };
    const reply = await forward(request);
    return { ...reply, headers: { ...reply.headers, "pipedrop-reply": "1" } };
  });
  assert.deepEqual([status, stdout], [0, ""]);
});

it("a file that the proxy swallows once is sent again", async (t) => {
  let count = 0;
  const { status, folder } = await putThrough(t, ({ method, headers }) => {
    if (method !== "PATCH" || count++ > 0) return;
    return { status: 204, headers: { "upload-offset": headers["upload-length"], "pipedrop-name": "x" } };
  });
  assert.deepEqual([status, filesIn(folder), count], [0, FILES, 3]);
});

it("uploads that the proxy swaps, or gives names, keep their own", async (t) => {
  const waiting = [];
  const { status, folder } = await putThrough(t, async (request, forward) => {
    if (request.path.endsWith(".tus")) request.headers["upload-metadata"] += `,filename ${btoa("ledger.db")}`;
    if (request.method !== "PATCH") return;
    const other = await new Promise((resolve) => {
      if (waiting.push({ request, resolve }) === 2) {
        waiting.forEach(({ resolve }, at) => resolve(waiting[1 - at].request));
      }
    });
    return await forward({ ...request, body: other.body });
  });
  assert.deepEqual([status, waiting.length, filesIn(folder)], [0, 2, FILES]);
});

it("a receipt that is made up, reflected, or taken from another reply is no success", async (t) => {
  const plain = `{"version":1,"isWhole":true,"missing":[]}\n${'{"state":"stored"}\n'.repeat(2)}`;
  const earlier = (await putThrough(t, () => {})).seen.findLast(({ path }) => path.endsWith("/receipt")).reply;
  for (const forge of [() => Buffer.from(plain), ({ body }) => body, (_, answer) => answer, () => earlier]) {
    let answer;
    const { status, stderr } = await putThrough(t, async (request, forward) => {
      const { path, method, headers } = request;
      if (path.endsWith("/manifest")) return answer = await forward(request);
      if (method === "PATCH") {
        return { status: 204, headers: { "upload-offset": headers["upload-length"], "pipedrop-name": "x" } };
      }
      if (path.endsWith("/receipt")) return { status: 200, body: forge(request, answer.body) };
    });
    assert.deepEqual([status, doneIn(stderr), /unconfirmed/.test(stderr)], [1, [], true], stderr);
  }
});

it("a dropped header does not talk put down on a random link, and on any other it warns", async (t) => {
  async function hide(request, forward) {
    const { headers: { "pipedrop-manifest": _, ...headers }, ...rest } = await forward(request);
    return { headers, ...rest };
  }
  const random = await putThrough(t, hide);
  assert.deepEqual([random.status, filesIn(random.folder)], [0, FILES]);
  assert.ok(!random.seen.some(({ headers }) => /pipedropNote/.test(headers["upload-metadata"])));
  const denied = await putThrough(
    t,
    (request, forward) => request.path.endsWith("/manifest") ? { status: 404 } : hide(request, forward),
  );
  assert.deepEqual([denied.status, denied.seen.filter(({ method }) => method === "PATCH")], [1, []]);

  const chosen = await putThrough(t, hide, { flags: ["--path", "drop"] });
  assert.deepEqual([chosen.status, filesIn(chosen.folder)], [0, FILES]);
  assert.match(chosen.stderr, /gives no receipt/);
});
