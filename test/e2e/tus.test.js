import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { curl } from "../support/clients.js";
import { cuttingProxy } from "../support/cutting-proxy.js";
import { filesIn, noise, scratch, seeded, sha256 } from "../support/data.js";
import { grown, smallDisk } from "../support/folders.js";
import { start } from "../support/pipedrop.js";
import { everywhere } from "../support/runtimes.js";
import { beginPatch, create, metadata, patch, tus, tusUpload } from "../support/tus.js";

const DATA = noise(12_000_000);
const offsetOf = async (url) => Number((await tus("HEAD", url)).headers["upload-offset"]);
const digestOf = (bytes) => `sha-256=:${createHash("sha256").update(bytes).digest("base64")}:`;
const samePort = ({ port }) => ({ listen: ["--host", "127.0.0.1", "--port", String(port)] });

everywhere("tus-js-client gets through 20 cuts, into a folder and into a program", async (t, runtime) => {
  const random = seeded(4);
  const cuts = Array.from({ length: 20 }, () => random(DATA.length)).sort((a, b) => a - b);
  const folder = scratch();
  for (const target of [[folder], ["--", "sha256sum"]]) {
    const server = await start(t, runtime, ["receive", "--sha256", ...target]);
    const proxy = await cuttingProxy(t, server.port, cuts, () => random.pick(["close", "reset", "silence"]));
    await tusUpload(server.url.replace(server.port, proxy.port), DATA, { metadata: { filename: "vidéo.mp4" } });
    assert.deepEqual([await server.exited, proxy.cuts], [0, 20]);
    assert.deepEqual(server.events().map(({ event }) => event), ["listening", "start", "done"]);
    assert.equal(server.events("done")[0].sha256, sha256(DATA));
    if (target.length > 1) assert.equal(server.stdout.text, `${sha256(DATA)}  -\n`);
  }
  assert.deepEqual([readdirSync(folder), filesIn(folder, sha256)], [["vidéo.mp4"], { "vidéo.mp4": sha256(DATA) }]);
});

everywhere("an upload into a folder goes on after kill -9, from where it was", async (t, runtime) => {
  const folder = scratch();
  const args = ["receive", folder, "--path", "/drop", "--sha256"];
  const first = await start(t, runtime, args);
  const offsets = [];
  let second;
  await tusUpload(first.url, DATA, {
    chunkSize: 5_000_000,
    metadata: { filename: "a.bin" },
    async onBeforeRequest(request) {
      if (request.getMethod() !== "PATCH" || offsets.push(Number(request.getHeader("Upload-Offset"))) !== 2) return;
      await beginPatch(t, request.getURL(), 5_000_000, 5_000_000, DATA.subarray(5_000_000, 6_000_001));
      await grown(folder, /\.data$/, 6_000_001);
      first.kill("SIGKILL");
      await first.exited;
      second = await start(t, runtime, args, samePort(first));
    },
  });
  assert.deepEqual(offsets, [0, 5_000_000, 6_000_001, 11_000_001]);
  assert.deepEqual([await second.exited, filesIn(folder, sha256)], [0, { "a.bin": sha256(DATA) }]);
  assert.equal(second.events("done")[0].sha256, sha256(DATA));
});

everywhere("a batch is one transfer, across a restart too", async (t, runtime) => {
  const folder = scratch();
  const args = ["receive", folder, "--path", "/drop"];
  const member = (link, filename) => create(link, 1, { filename, batch: "b", batchCount: 3 }, {}, filename);
  const first = await start(t, runtime, args);
  assert.equal((await member(first.url, "1")).headers["pipedrop-name"], "1");
  first.kill("SIGKILL");
  await first.exited;
  const server = await start(t, runtime, args, samePort(first));
  await member(server.url, "2");
  const outsider = curl(["-d", "x", server.url]);
  await curl(server.url);
  await member(server.url, "3");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { 1: "1", 2: "2", 3: "3" }]);
  assert.notEqual((await outsider).status, 200);
});

everywhere(
  "a stored upload of format version 1 opens, and an expired or unknown one is not touched wrongly",
  async (t, runtime) => {
    const [live, expired, future] = ["a", "b", "c"].map((digit) => digit.repeat(32));
    const record = (id, expires, version = 1) =>
      `{"version":${version},"id":"${id}","name":"d/old.txt","type":"text/plain","size":6,"batch":"${id}","batchCount":1,"expires":${expires}}\n`;
    const folder = scratch({
      [`.pipedrop/${live}.json`]: record(live, 32503680000000),
      [`.pipedrop/${live}.data`]: "abc",
      [`.pipedrop/${expired}.json`]: record(expired, 1000),
      [`.pipedrop/${expired}.data`]: "abc",
      [`.pipedrop/${future}.json`]: record(future, 1000, 99),
    });
    const server = await start(t, runtime, ["receive", folder]);
    for (const id of [expired, future]) assert.equal((await tus("HEAD", `${server.url}.tus/${id}`)).status, 404);
    assert.equal((await patch(`${server.url}.tus/${live}`, 3, "def")).status, 204);
    assert.equal(await server.exited, 0);
    assert.deepEqual(filesIn(folder), {
      [`.pipedrop/${future}.json`]: record(future, 1000, 99),
      "d/old.txt": "abcdef",
    });
  },
);

everywhere("the protocol: discovery, deferred length, offsets, termination and its refusals", async (t, runtime) => {
  const folder = scratch();
  const { url: link } = await start(t, runtime, ["receive", folder, "--keep", "--max-size", "10", "--max-files", "2"]);
  const { headers } = await curl(["-X", "OPTIONS", `${link}.tus`]);
  assert.deepEqual(
    [headers["tus-version"], headers["tus-max-size"], headers["tus-extension"]],
    ["1.0.0", "10", "creation,creation-with-upload,creation-defer-length,termination,expiration"],
  );

  const pairs = { filename: "b.txt", relativePath: "../a/b.txt" };
  const { url, status, headers: created } = await create(link, undefined, pairs, {}, "ab");
  assert.deepEqual([status, created["upload-offset"], created["tus-resumable"]], [201, "2", "1.0.0"]);
  assert.ok(Math.abs(Date.parse(created["upload-expires"]) - Date.now() - 24 * 3600_000) < 600_000);
  const known = (await tus("HEAD", url)).headers;
  assert.deepEqual(
    [known["upload-defer-length"], known["upload-metadata"], known["cache-control"]],
    ["1", metadata(pairs), "no-store"],
  );
  const refusals = [
    [409, () => patch(url, 1, "x")],
    [415, () => patch(url, 2, "x", { "content-type": "text/plain" })],
    [412, () => patch(url, 2, "x", { "tus-resumable": "0.2.2" })],
    [400, () => patch(url, 2, "x", { "upload-length": 1 })],
    [400, () => patch(url, "two", "x")],
    [403, () => patch(url, 2, "x", { origin: "http://other.test" })],
    [404, () => patch(`${link}.tus/${"0".repeat(32)}`, 0, "x")],
    [404, () => patch(`${link}.tus/..%2Fx`, 0, "x")],
    [400, () => tus("POST", `${link}.tus`)],
    [400, () => create(link, 1, {}, { "upload-metadata": "a ???" })],
    [413, () => create(link, 11)],
    [413, () => create(link, 1, { batch: "x", batchCount: 3 })],
    [413, () => create(link, 1, {}, {}, "xx")],
    [400, () => create(link, 1, {}, { "repr-digest": digestOf("y") }, "x")],
    [400, () => create(link, 2, {}, { "content-digest": digestOf("y") }, "x")],
  ];
  for (const [expected, send] of refusals) assert.equal((await send()).status, expected, String(send));
  const last = await tus(
    "POST",
    url,
    { "x-http-method-override": "PATCH", "upload-offset": 2, "upload-length": 4 },
    "cd",
  );
  assert.deepEqual([last.status, last.headers["pipedrop-name"], await offsetOf(url)], [204, "a%2Fb.txt", 4]);

  const [cancelled, endless] = [await create(link, 5, {}, {}, "x"), await create(link)];
  assert.equal((await tus("DELETE", cancelled.url)).status, 204);
  assert.equal((await patch(endless.url, 0, "eleven bytes")).status, 413);
  for (const { url } of [cancelled, endless]) assert.equal((await tus("HEAD", url)).status, 404);
  assert.equal((await create(link, 0, { filename: "empty" })).status, 201);
  assert.deepEqual([readdirSync(folder), filesIn(folder)], [["a", "empty"], { "a/b.txt": "abcd", empty: "" }]);
});

everywhere("a new request takes over from a silent one, and stdout gets each byte once", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "-"]);
  const { url } = await create(server.url, 9);
  const silent = await beginPatch(t, url, 0, 9, "abc");
  await server.stdout.until(/abc/);
  assert.equal(await offsetOf(url), 3);
  await silent.write("XXX");
  assert.equal((await patch(url, 3, "defghi")).status, 204);
  assert.deepEqual([await server.exited, server.stdout.text], [0, "abcdefghi"]);
});

everywhere("a stall ends only the request; the link is yielded only to a client that waits", async (t, runtime) => {
  const cwd = scratch();
  for (const target of [["."], ["--", "sh", "-c", 'cat > part && mv part "$PIPEDROP_NAME"']]) {
    const server = await start(t, runtime, ["receive", "--stall-timeout", "500ms", ...target], { cwd });
    const { url } = await create(server.url, 9, { filename: "abandoned" });
    assert.equal(await (await beginPatch(t, url, 0, 9, "abc")).status(), 408);
    assert.equal((await patch(url, 3, "d")).headers["upload-offset"], "4");
    assert.equal((await curl(["-X", "PUT", "-d", "mine", `${server.url}other`])).status, 200);
    assert.deepEqual([await server.exited, filesIn(cwd)], [0, { other: "mine" }]);
  }
});

everywhere("a cancelled upload gives the link back at once", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", scratch(), "--stall-timeout", "0"]);
  const { url } = await create(server.url, 9, { batch: "b", batchCount: 2 }, {}, "abc");
  const waiting = curl(["-d", "x", server.url]);
  await tus("DELETE", url);
  assert.deepEqual([(await waiting).status, await server.exited], [200, 0]);
});

everywhere("the reply of --echo or --reply is fetched from the finished upload", async (t, runtime) => {
  for (const [target, expected] of [[[scratch(), "--echo"], "abc"], [["--reply", "--", "tr", "a-z", "A-Z"], "ABC"]]) {
    const server = await start(t, runtime, ["receive", ...target]);
    const { url, headers } = await create(server.url, 3, { filename: "a" }, {}, "abc");
    assert.equal(headers["pipedrop-reply"], "1");
    assert.equal((await create(server.url, 3)).status, 410);
    assert.deepEqual([(await curl(url)).text, await server.exited], [expected, 0]);
  }
});

everywhere("open uploads are bounded in number", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "--keep", "-j", "999", "-o", join(scratch(), "out")]);
  const post = () =>
    fetch(`${server.url}.tus`, { method: "POST", headers: { "tus-resumable": "1.0.0", "upload-length": "1" } });
  const statuses = (await Promise.all(Array.from({ length: 260 }, post))).map(({ status }) => status);
  assert.deepEqual([201, 429].map((wanted) => statuses.filter((status) => status === wanted).length), [256, 4]);
});

everywhere("a signal keeps partial data only for a link that can come back", async (t, runtime) => {
  for (const [flags, kept] of [[["--path", "/drop"], 2], [[], 0]]) {
    const folder = scratch();
    const server = await start(t, runtime, ["receive", folder, ...flags]);
    await create(server.url, 9, {}, {}, "abc");
    server.kill("SIGTERM");
    assert.deepEqual([await server.exited, Object.keys(filesIn(folder)).length], [143, kept]);
  }
});

everywhere("partial data is never written through a link, and a full disk drops it", async (t, runtime) => {
  const [folder, outside] = [scratch(), scratch()];
  symlinkSync(outside, join(folder, ".pipedrop"));
  const linked = await start(t, runtime, ["receive", folder]);
  assert.deepEqual([(await create(linked.url, 1, {}, {}, "x")).status, readdirSync(outside)], [500, []]);

  const disk = await smallDisk(t, folder, "1m");
  if (!disk) return;
  const server = await start(t, runtime, ["receive", folder], { prefix: disk.prefix });
  const { url } = await create(server.url, DATA.length);
  assert.deepEqual([(await patch(url, 0, DATA)).status, readdirSync(disk.inside(server.pid))], [507, []]);
});
