// Only `get`'s receipt spends a link, and on an encrypted link nobody in between can forge that or anything else.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { partsOf } from "../../support/age.js";
import { bufferingProxy, without } from "../../support/buffering-proxy.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { anywhere, NODE } from "../../support/runtimes.js";

const FROM = scratch({ "d/a": "a", "d/b": noise(200_000) });
const STORED = { "d": filesIn(FROM, sha256), "d/a": { a: sha256("a") } };
const send = (t, args, runtime = NODE) => start(t, runtime, ["send", ...args], { cwd: FROM });
const isUnspent = async ({ url }) => (await fetch(url, { method: "HEAD" })).status === 200;
const visible = (folder) => readdirSync(folder).filter((name) => !name.startsWith("."));

/** Runs `get` through a proxy that kills it at the first request of some step, after passing that on if `forwards`. */
async function killAt(t, server, cwd, step, forwards) {
  let client;
  const link = await bufferingProxy(t, server.url, async (request, forward) => {
    if (request.step !== step || !client) return await forward(request);
    if (forwards) await forward(request);
    client.kill("SIGKILL");
    client = undefined;
  });
  client = launch(t, [...NODE.command, "get", link], { cwd, env: NO_PROXIES });
  await client.exited;
  return link;
}

for (const [path, step, flags] of [["d/a", "GET", []], ["d/a", "GET", ["--encrypt"]], ["d", "files", []]]) {
  anywhere(
    `a download that only a proxy has spends nothing, and holds up no rerun: ${path} ${flags}`,
    async (t, runtime) => {
      const [server, cwd] = [await send(t, [path, ...flags], runtime), scratch()];
      const link = await killAt(t, server, cwd, step, true);
      assert.deepEqual([await isUnspent(server), server.events("done")], [true, []]);
      const { status, stderr } = await get(runtime, [link], { cwd });
      assert.deepEqual([status, filesIn(cwd, sha256), await server.exited], [0, STORED[path], 0], stderr);
      assert.doesNotMatch(stderr, /Waiting/);
      assert.equal(server.events("done")[0].confirmed, true);
    },
  );
}

for (const path of ["d", "d/a"]) {
  it(`killed between the name and the receipt, a run with a new link stores no second copy: ${path}`, async (t) => {
    const cwd = scratch();
    await killAt(t, await send(t, [path]), cwd, "receipt", false);
    const server = await send(t, [path]);
    assert.deepEqual([(await get(NODE, [server.url], { cwd })).status, await server.exited], [0, 0]);
    assert.deepEqual(filesIn(cwd, sha256), STORED[path]);
  });

  it(`a link that no POST reaches still gives its content, and is spent: ${path}`, async (t) => {
    const server = await send(t, [path]);
    const onlyReads = (request, forward) => request.method === "POST" ? { status: 405 } : forward(request);
    const { status, stderr, cwd } = await get(NODE, [await bufferingProxy(t, server.url, onlyReads)]);
    assert.deepEqual([status, filesIn(cwd, sha256), await server.exited], [0, STORED[path], 0], stderr);
  });
}

it("a run that is killed before its first byte leaves nothing once another has run", async (t) => {
  const cwd = scratch();
  await killAt(t, await send(t, ["d"]), cwd, "GET", false);
  await get(NODE, [(await send(t, ["d/a"])).url], { cwd });
  assert.deepEqual(readdirSync(cwd), ["a"]);
});

it("a lost receipt is sent again, and a lost reply to it does no harm", async (t) => {
  const server = await send(t, ["d/a"]);
  let receipts = 0;
  const link = await bufferingProxy(t, server.url, async (request, forward) => {
    if (request.step !== "receipt") return await forward(request);
    if (++receipts > 1) await forward(request);
  });
  const { status, cwd } = await get(NODE, [link]);
  assert.deepEqual([status, filesIn(cwd, sha256), await server.exited, receipts], [0, STORED["d/a"], 0, 4]);
});

it("without a receipt the sender says so, and the next client is served", async (t) => {
  const server = await send(t, ["d/a", "--stall-timeout", "300ms"]);
  await killAt(t, server, scratch(), "GET", true);
  assert.equal((await server.event("failed")).code, "unconfirmed");
  assert.deepEqual([await (await fetch(server.url)).text(), await server.exited], ["a", 0]);
});

it("nothing but the file's own ciphertext opens as a file, in get or in age", async (t) => {
  if (lacks(t, "age")) return;
  const server = await send(t, ["d", "--encrypt", "--keep"]);
  const seen = [];
  const recording = await bufferingProxy(t, server.url, async (request, forward) => {
    const reply = await forward(request);
    const inHeaders = ["pipedrop-note", "pipedrop-encrypted"].map((name) => reply.headers[name] ?? "");
    seen.push(request.body, reply.body, ...inHeaders.map((value) => Buffer.from(value, "base64")));
    return reply;
  });
  await get(NODE, [recording]);
  const page = await (await fetch(server.url, { headers: { "user-agent": "Mozilla/5.0" } })).text();
  const strict = await send(t, ["d", "--encrypt", "--strict"]);
  const tar = await (await fetch(strict.url, { headers: { "pipedrop-folder": "*" } })).arrayBuffer();
  const opens = async (input, { url }) =>
    (await run(["age", "-d", "-i", scratchFile("key", partsOf(url).key)], { input })).status === 0;
  assert.ok(!await opens(Buffer.from(tar), strict));

  const others = [...seen, Buffer.from(page.match(/data-note="(.*?)"/)[1], "base64")].filter(({ length }) =>
    length > 0
  );
  assert.equal(others.length, 7);
  for (const body of others) assert.ok(!await opens(body, server));
  // The note, and the manifest.
  for (const body of [others[0], others[2]]) {
    const link = await bufferingProxy(t, server.url, async (request, forward) => ({ ...await forward(request), body }));
    const { status, stdout } = await get(NODE, [link, "-"]);
    assert.deepEqual([status, stdout], [1, ""]);
  }
});

/** Each gives the `answer` of a proxy that has no key. */
const MEDDLING = {
  "drops the note, and names the file": ["d/a", /note is missing/, () => async (request, forward) => {
    const reply = without(await forward(request), "pipedrop-note", "pipedrop-encrypted");
    return { ...reply, headers: { ...reply.headers, "content-disposition": "attachment; filename=run.exe" } };
  }],
  "drops the note only from the download": ["d/a", /note is missing/, () => async (request, forward) => {
    const reply = await forward(request);
    return request.step === "GET" ? without(reply, "pipedrop-note") : reply;
  }],
  "asks for a folder as curl would": [
    "d",
    /not the file that its note/,
    () => (request, forward) => forward(without(request, "pipedrop-folder", "pipedrop-step")),
  ],
  "gives the manifest for the files": ["d", /Cannot decrypt/, (earlier) => async (request, forward) => {
    const reply = await forward(request);
    return request.step === "files" ? { ...reply, body: earlier.GET.body } : reply;
  }],
  "gives an earlier download's files": [
    "d",
    /answers another request/,
    (earlier) => (request, forward) => request.step === "files" ? earlier.files : forward(request),
  ],
  "refuses the request for the files": [
    "d",
    /HTTP 405/,
    () => (request, forward) => request.step === "files" ? { status: 405 } : forward(request),
  ],
  "gives one version with the note of another": [
    "d/a",
    /not the file that its note/,
    (earlier) => async (request, forward) => {
      writeFileSync(join(FROM, "d/a"), "a");
      const reply = await forward(request);
      return request.step === "GET" ? { ...reply, body: earlier.GET.body } : reply;
    },
  ],
};

for (const path of ["d", "d/a"]) {
  it(`get of ${path} refuses a relay that`, async (t) => {
    const server = await send(t, [path, "--encrypt", "--keep"]);
    const earlier = {};
    const record = async (request, forward) => earlier[request.step] = await forward(request);
    await get(NODE, [await bufferingProxy(t, server.url, record)]);
    for (const [title, [, message, meddle]] of Object.entries(MEDDLING).filter(([, [own]]) => own === path)) {
      await t.test(title, async () => {
        const { url, key } = partsOf(await bufferingProxy(t, server.url, meddle(earlier)));
        const { status, stderr, cwd } = await get(NODE, [`${url}#${key}`]);
        assert.match(stderr, message);
        const confirmed = server.events("done").filter(({ confirmed }) => confirmed);
        assert.deepEqual([status, visible(cwd), confirmed.length], [1, [], 1]);
      });
    }
  });
}

it("on a link that promises no note, the name comes from the link and never from a header", async (t) => {
  const server = await send(t, ["d/a", "--encrypt", "--path", "/mine/"]);
  const { url, key } = partsOf(await bufferingProxy(t, server.url, Object.values(MEDDLING)[0][2]()));
  assert.deepEqual(filesIn((await get(NODE, [`${url}#${key}`])).cwd), { download: "a" });
});

it("a newer version under the old ETag is not spliced onto stdout", async (t) => {
  const path = scratchFile("a", noise(400_000));
  const server = await send(t, [path, "--encrypt"]);
  let etag;
  const link = await bufferingProxy(t, server.url, async (request, forward) => {
    const reply = await forward(without(request, "range", "if-range"));
    if (request.step !== "GET") return reply;
    if (etag) return { ...reply, headers: { ...reply.headers, etag } };
    etag = reply.headers.etag;
    writeFileSync(path, noise(400_000, 2));
    const framing = { "content-length": reply.body.length, "connection": "close" };
    return { ...reply, body: reply.body.subarray(0, 200_000), framing };
  });
  const { status, stderr, bytes } = await get(NODE, [link, "-", "--json"]);
  assert.match(stderr, /"code":"changed"/);
  assert.deepEqual([status, noise(400_000).indexOf(bytes), server.events("done")], [1, 0, []]);
});

it("the replies of an earlier run do not bring an earlier version back", async (t) => {
  for (const [path, file] of [["d", "d/a"], ["d/a", "a"]]) {
    const source = scratch({ "d/a": "old" });
    const server = await start(t, NODE, ["send", join(source, path), "--encrypt", "--keep"]);
    const recorded = {};
    let replayed = [];
    const link = await bufferingProxy(t, server.url, async (request, forward) => {
      const reply = await forward(request);
      recorded[request.step] ??= reply;
      return replayed.includes(request.step) ? recorded[request.step] : reply;
    });
    const { cwd } = await get(NODE, [link]);
    writeFileSync(join(source, "d/a"), "newer");
    for (replayed of [["GET"], ["HEAD", "GET"]]) {
      const { status } = await get(NODE, [link, "--if-exists", "update"], { cwd });
      assert.deepEqual([status, server.events("done").length], [1, 1], `${path} ${replayed}`);
    }
    replayed = [];
    await get(NODE, [link, "--if-exists", "update"], { cwd });
    assert.equal(filesIn(cwd)[file], "newer");
  }
});

it("a receipt that is made up, or sent a second time, counts for nothing", async (t) => {
  const server = await send(t, ["d/a", "--encrypt", "--count", "2"]);
  const statuses = [];
  let download;
  const link = await bufferingProxy(t, server.url, async (request, forward) => {
    if (request.step === "GET") download = request;
    if (request.step !== "receipt") return await forward(request);
    const transfer = request.headers["pipedrop-transfer"];
    const forged = { version: 1, transfer, nonce: transfer, stored: true, missing: [], missingCount: 0, skipped: [] };
    for (const again of [{ ...request, body: Buffer.from(JSON.stringify(forged)) }, request, download, request]) {
      statuses.push((await forward(again)).status);
    }
    return { status: 204 };
  });
  await get(NODE, [link]);
  assert.deepEqual([statuses, await isUnspent(server), server.events("done").length], [[400, 204, 200, 204], true, 1]);
});

it("the sender says that a download without a receipt is not confirmed", async (t) => {
  const server = launch(t, [...NODE.command, "send", "--encrypt", ...LOOPBACK, join(FROM, "d/a")]);
  const [url] = await server.stderr.until(/http:\S+/);
  const asCurl = (request, forward) => forward(without(request, "pipedrop-transfer"));
  await get(NODE, [await bufferingProxy(t, url, asCurl)]);
  assert.equal(await server.exited, 0);
  assert.match(server.stderr.text, /Not confirmed[^]*Done: 1 download, .*1 not confirmed/);
});
