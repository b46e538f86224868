import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { directorySink, directoryStore } from "../../../dist/src/host/mod.js";
import { receive } from "../../../dist/mod.js";
import { curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { traced } from "../../support/system-calls.js";
import { beginPatch, create, metadata, patch, tus } from "../../support/tus.js";

const TIME = Date.UTC(2019, 4, 6, 7, 8, 9);
const numbered = (count, name = (n) => `${n}.txt`) =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [name(n), "x".repeat(n)]));

function bundleOf(files, list = {}) {
  const contents = Object.values(files).map((content) => Buffer.from(content));
  const listed = Object.keys(files).map((name, n) => ({ name, size: contents[n].length, lastModified: TIME }));
  return Buffer.concat([Buffer.from(`${JSON.stringify({ version: 1, files: listed, ...list })}\n`), ...contents]);
}

/** Creates a bundle, and gives its address and its bytes. */
async function begin(link, files, pairs = {}, bytes = bundleOf(files)) {
  return { ...await create(link, bytes.length, { pipedropBundle: Object.keys(files).length, ...pairs }), bytes };
}

async function exceptionsOf(url) {
  return JSON.parse((await curl(url)).body);
}

anywhere("bundles are one transfer, resume after a cut, and store nothing twice", async (t, runtime) => {
  const folder = scratch();
  const server = await start(t, runtime, ["receive", folder, "--max-files", "42", "--max-size", "39"]);
  const files = numbered(40, (n) => `trip/${n % 2 ? "Été/" : ""}${n}.txt`);
  const batch = { batch: "b", batchCount: 42 };
  const { url, bytes } = await begin(server.url, files, batch);
  const cut = await beginPatch(t, url, 0, bytes.length, bytes.subarray(0, -100));
  await grown(folder, /\.data$/, bytes.length - 100);
  cut.socket.destroy();
  assert.equal((await tus("HEAD", url)).headers["upload-offset"], String(bytes.length - 100));
  assert.deepEqual(readdirSync(folder), [".pipedrop"]);

  const last = await patch(url, bytes.length - 100, bytes.subarray(-100));
  assert.deepEqual([last.status, last.headers["pipedrop-reply"], last.headers["pipedrop-spent"]], [
    204,
    undefined,
    undefined,
  ]);
  assert.equal((await patch(url, bytes.length - 100, bytes.subarray(-100))).status, 409);
  assert.equal((await patch(url, bytes.length, "")).status, 204);

  const tooMany = await begin(server.url, numbered(3), batch);
  assert.equal((await patch(tooMany.url, 0, tooMany.bytes)).status, 413);
  const rest = await begin(server.url, { a: "1", b: "2" }, batch);
  assert.equal((await patch(rest.url, 0, rest.bytes)).headers["pipedrop-spent"], "1");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { ...files, a: "1", b: "2" }]);
  assert.deepEqual(server.events("done").map(({ name }) => name), [...Object.keys(files), "a", "b"]);
  assert.equal(server.events("start").length, 42);
  assert.equal(statSync(join(folder, "trip/Été/1.txt")).mtimeMs, TIME);
});

anywhere("a bundle says which files got another name, and which are to be sent by themselves", async (t, runtime) => {
  const archive = (await run(["tar", "-cz", "-C", scratch({ inside: "1" }), "inside"])).bytes;
  const folder = scratch({ taken: "old" });
  const server = await start(t, runtime, ["receive", folder, "--unpack", "--if-exists=fail", "--max-size=200"]);
  const files = {
    a: "1",
    taken: "new",
    "../up": "2",
    large: "x".repeat(201),
    b: "3",
    archive,
    [`${"long/".repeat(900)}c`]: "4",
    z: "",
  };
  const batch = { batch: "b", batchCount: 8 };
  const { url, bytes } = await begin(server.url, files, batch);
  assert.equal((await patch(url, 0, bytes)).headers["pipedrop-reply"], "1");
  assert.deepEqual(await exceptionsOf(url), { 1: null, 2: "up", 3: null, 5: null, 6: null });
  for (const filename of "defg") await create(server.url, 1, { filename, ...batch }, {}, "!");
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder), { a: "1", b: "3", d: "!", e: "!", f: "!", g: "!", taken: "old", up: "2", z: "" });
});

anywhere("a bundle that is not what it says stores nothing", async (t, runtime) => {
  const folder = scratch();
  const server = await start(t, runtime, ["receive", folder, "--max-size=1KB"]);
  const files = { a: "1", b: "2" };
  const wrong = [
    bundleOf(files, { version: 2 }),
    bundleOf({ a: "1" }),
    bundleOf(files).subarray(0, -1),
    Buffer.concat([bundleOf(files), Buffer.from("3")]),
    bundleOf(files, { files: [{ name: "a", size: 3 }, { name: "b", size: -1 }] }),
    bundleOf(files, { files: [{ name: "a", size: 2 }, null] }),
    Buffer.from("no list"),
  ];
  for (const bytes of wrong) {
    const { url } = await begin(server.url, files, {}, bytes);
    assert.equal((await patch(url, 0, bytes)).status, 400, String(bytes));
  }
  for (const [size, pipedropBundle, status] of [[undefined, 2, 400], [9, 0, 400], [9, 1001, 400], [20_000, 2, 413]]) {
    assert.equal((await create(server.url, size, { pipedropBundle })).status, status);
  }
  assert.deepEqual(readdirSync(folder), []);
  assert.equal((await curl(["-T", scratchFile("a", "1"), server.url])).status, 200);
});

everywhere("after kill -9 in the midst of storing a bundle, each file is there once", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch({ "2.txt": "ab", "1.txt": "old" });
  const args = ["receive", folder, "--path", "/drop"];
  const first = await start(t, runtime, args, traced().options);
  const batch = { batch: "b", batchCount: 103 };
  const earlier = await begin(first.url, { "1.txt": "new", a: "1", b: "2" }, batch);
  await patch(earlier.url, 0, earlier.bytes);
  const files = numbered(100, (n) => n === 1 ? "one" : `${n}.txt`);
  const { url, bytes } = await begin(first.url, files, batch);
  await beginPatch(t, url, 0, bytes.length, bytes);
  await first.event("done", 8);
  first.kill("SIGKILL");
  await first.exited;
  assert.ok(!readdirSync(folder).includes("99.txt"));

  const second = await start(t, runtime, args, { listen: ["--host", "127.0.0.1", "--port", String(first.port)] });
  assert.deepEqual(await exceptionsOf(earlier.url), { 0: "1 (1).txt" });
  assert.equal((await tus("HEAD", url)).headers["pipedrop-spent"], "1");
  assert.deepEqual(await exceptionsOf(url), { 2: "2 (1).txt" });
  assert.equal(await second.exited, 0);
  assert.deepEqual(filesIn(folder), {
    ...files,
    "2.txt": "ab",
    "2 (1).txt": "xx",
    "1.txt": "old",
    "1 (1).txt": "new",
    a: "1",
    b: "2",
  });
});

it("only a folder's own store takes bundles, so that none gets past a program's checks", async () => {
  const folder = scratch();
  const headers = {
    "tus-resumable": "1.0.0",
    "upload-length": "9",
    "upload-metadata": metadata({ pipedropBundle: 2 }),
  };
  const stores = [
    directoryStore(folder),
    { ...directoryStore(folder) },
    directoryStore(folder, { echo: true }),
    undefined,
  ];
  const outcomes = [];
  for (const resumable of stores) {
    const handler = receive(directorySink(folder), { resumable });
    const page = await (await handler(new Request("http://localhost/"))).text();
    const { status } = await handler(new Request("http://localhost/.tus", { method: "POST", headers }));
    outcomes.push([/<form[^>]* data-bundles/.test(page.replace(/\s/g, " ")), status]);
  }
  assert.deepEqual(outcomes, [[true, 201], [false, 400], [false, 400], [false, 400]]);
});
