import assert from "node:assert/strict";
import { readFileSync, statSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { createKeys } from "../../../src/age/keys.ts";
import { ageDecrypt, CHUNK, EDGE_SIZES, partsOf } from "../../support/age.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launchPut, meddlingProxy, put, storedIn, through } from "../../support/put.js";
import { anywhere, NODE } from "../../support/runtimes.js";

const CONTENT = noise(60 * CHUNK + 7);

anywhere("put encrypts files and stdin for a link with a key, and resumes within a chunk", async (t, runtime) => {
  const files = Object.fromEntries([...EDGE_SIZES, CONTENT.length].map((size) => [`trip/${size}`, noise(size)]));
  const [cwd, inbox] = [scratch(files), scratch()];
  utimesSync(join(cwd, "trip/1"), 1e9, 1e9);
  const server = await start(t, runtime, ["receive", inbox, "--encrypt", "--count", "2"]);
  for (const args of [["trip"], ["-n", "piped", "-"]]) {
    const proxy = await cuttingProxy(t, server.port, [1_500_000, 2_500_000], () => "close");
    const link = through(server.url, proxy.port);
    const { status, stderr } = await put(t, runtime, ["--json", ...args, link], { cwd, input: CONTENT });
    assert.deepEqual([status, proxy.cuts], [0, 2], stderr);
    assert.match(stderr, new RegExp(`"bytes":${CONTENT.length}}`));
  }
  assert.equal(await server.exited, 0);
  assert.deepEqual(storedIn(inbox), { ...filesIn(cwd, sha256), piped: sha256(CONTENT) });
  assert.equal(statSync(join(inbox, "trip/1")).mtimeMs, 1e12);
});

it("run again, put skips what is stored and resumes the rest, under other keys", async (t) => {
  const [cwd, inbox, state] = [scratch({ large: CONTENT, small: "1" }), scratch(), scratch()];
  const server = await start(t, NODE, ["receive", inbox, "--encrypt"]);
  let isFirstRun = true;
  const proxy = await meddlingProxy(t, server, ({ headers }) => {
    if (isFirstRun && headers["content-length"] > CHUNK) return 20 * CHUNK;
  });
  const args = ["--json", "large", "small", proxy.url];
  const first = launchPut(t, NODE, args, { cwd, state });
  await Promise.all([grown(inbox, /\.data$/, 2 * CHUNK), first.stderr.until(/"done"/)]);
  first.kill("SIGINT");
  await first.exited;
  assert.ok(!Object.values(filesIn(state)).join().includes(partsOf(server.url).key));
  isFirstRun = false;
  const { status, stderr } = await put(t, NODE, args, { cwd, state });
  assert.deepEqual([status, await server.exited], [0, 0], stderr);
  assert.deepEqual(filesIn(inbox, sha256), filesIn(cwd, sha256));
  const starts = proxy.requests.filter(({ headers }) => headers["content-length"] > CHUNK);
  assert.deepEqual(starts.map(({ headers }) => headers["content-length"] < CONTENT.length - CHUNK), [false, true]);
});

it("a file that is rewritten, with its size and time, before it is resumed is not stored", async (t) => {
  const [cwd, inbox] = [scratch({ data: CONTENT }), scratch()];
  const file = join(cwd, "data");
  utimesSync(file, 1e9, 1e9);
  const server = await start(t, NODE, ["receive", inbox, "--encrypt"]);
  const proxy = await cuttingProxy(t, server.port, [1_500_000], () => {
    writeFileSync(file, noise(CONTENT.length, 2), { flag: "r+" });
    utimesSync(file, 1e9, 1e9);
    return "close";
  });
  const { status, stderr } = await put(t, NODE, ["data", through(server.url, proxy.port)], { cwd });
  assert.deepEqual([status, /changed/.test(stderr), storedIn(inbox)], [1, true, {}], stderr);
});

it("a missing, cut or wrong key gets one line, sends nothing in clear, and spends not even a strict link", async (t) => {
  const [cwd, inbox] = [scratch({ a: "1", b: "2" }), scratch()];
  const server = await start(t, NODE, ["receive", inbox, "--encrypt", "--strict"]);
  const proxy = await meddlingProxy(t, server);
  const { url, key } = partsOf(proxy.url);
  for (const args of [[url], ["--encrypt", url], [`${url}#ag`], [`${url}#${key.slice(0, 50)}`]]) {
    const { status, stderr } = await put(t, NODE, ["a", "b", ...args], { cwd });
    assert.deepEqual([status, /^[^\n]*missing or cut[^\n]*\n$/.test(stderr)], [1, true], stderr);
  }
  assert.deepEqual(proxy.requests.filter(({ method }) => method !== "OPTIONS"), []);
  const wrong = await put(t, NODE, ["-q", "a", "b", `${url}#${(await createKeys()).recipient}`], { cwd });
  assert.match(wrong.stderr, /^[^\n]*does not fit[^\n]*\n$/);
  assert.equal((await put(t, NODE, ["a", "b", server.url], { cwd })).status, 0);
  assert.deepEqual([await server.exited, filesIn(inbox)], [0, filesIn(cwd)]);
});

it("a server without a key gets nothing for a link's key, and with --encrypt an age file whose key is printed", async (t) => {
  if (lacks(t, "age")) return;
  const [cwd, inbox] = [scratch({ a: "1", b: "2" }), scratch()];
  const { url } = await start(t, NODE, ["receive", inbox]);
  const keyed = await put(t, NODE, ["a", `${url}#${(await createKeys()).recipient}`], { cwd });
  assert.deepEqual([keyed.status, filesIn(inbox)], [1, {}]);
  const { stdout } = await put(t, NODE, ["--encrypt", "a", "b", url], { cwd });
  const opened = {};
  for (const [, name, storedAs] of stdout.matchAll(/"(.)", stored as "(.*)"/g)) {
    opened[name] = String(await ageDecrypt(stdout, readFileSync(join(inbox, storedAs))));
  }
  assert.deepEqual(opened, filesIn(cwd));
});
