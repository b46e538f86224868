import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import {
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  statSync,
  utimesSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { createKeys } from "../../../src/age/keys.ts";
import { ageDecrypt, ageEncrypt, CHUNK, EDGE_SIZES, partsOf, PREFIX, SEALED, spoilt } from "../../support/age.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { get, interruptGet, mockServer } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, pipedrop, start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { rangeStart, replyProxy } from "../../support/reply-proxy.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { encryption } from "../../../src/app/encrypted/mod.ts";
import { send } from "../../../mod.ts";

const CONTENT = noise(40 * CHUNK + 7);
const visible = (folder) => readdirSync(folder).filter((name) => !name.startsWith("."));

anywhere("age opens a download of any size, also after curl -C - from within a chunk", async (t, runtime) => {
  if (lacks(t, "age")) return;
  const file = scratchFile("data", "");
  const server = await start(t, runtime, ["send", file, "--encrypt", "--keep", "--sha256"]);
  const { url, key } = partsOf(server.url);
  for (const [index, size] of EDGE_SIZES.entries()) {
    writeFileSync(file, noise(size));
    const { body, headers } = await curl(url);
    assert.equal(Number(headers["content-length"]), body.length);
    assert.ok(noise(size).equals(await ageDecrypt(key, body)), `${size} bytes`);
    assert.equal((await server.event("done", index + 1)).sha256, sha256(noise(size)));
  }
  const saved = join(scratch(), "saved");
  await curl(["-r", `0-${PREFIX + 2 * SEALED + 999}`, "-o", saved, url]);
  assert.equal((await curl(["-C", "-", "-o", saved, url])).status, 206);
  assert.ok(readFileSync(file).equals(await ageDecrypt(key, readFileSync(saved))));
});

everywhere(
  "get resumes within a chunk after a cut and after a kill, and spends the link at the end",
  async (t, runtime) => {
    const file = scratchFile("tax return (1).pdf", CONTENT);
    utimesSync(file, 1e9, 1e9);
    const server = await start(t, runtime, ["send", file, "--encrypt", "--sha256", "--grace", "0"]);
    const proxy = await replyProxy(t, server.port, [{ after: 700_000, how: "close" }, { after: 900_000, how: "hold" }]);
    const cwd = scratch();
    await interruptGet(t, runtime, [proxy.at(server.url)], cwd, 16 * CHUNK);
    assert.ok(!Object.values(filesIn(cwd)).join().includes(partsOf(server.url).key));
    const { status, stderr } = await get(runtime, [proxy.at(server.url)], { cwd });
    assert.equal(status, 0, stderr);
    assert.deepEqual(filesIn(cwd, sha256), { "tax return (1).pdf": sha256(CONTENT) });
    assert.equal(statSync(join(cwd, "tax return (1).pdf")).mtimeMs, 1e12);
    const [, afterCut, afterKill] = proxy.gets.map(rangeStart);
    assert.ok(afterCut > 0 && afterKill >= PREFIX + 16 * SEALED, `${afterCut} ${afterKill}`);
    assert.equal(await server.exited, 0);
    assert.equal(server.events("done")[0].sha256, sha256(CONTENT));
  },
);

it("a folder, text and stdin arrive through get", async (t) => {
  const folder = join(scratch({ "plans/a.txt": "a", "plans/deep/b.bin": CONTENT }), "plans");
  const tree = { "plans/a.txt": sha256("a"), "plans/deep/b.bin": sha256(CONTENT) };
  const cases = [
    [[folder], undefined, tree],
    [[folder, "-a", "tar.gz", "--strict"], undefined, tree],
    [["--text", "Wi-Fi: s3cret"], undefined, { "text.txt": sha256("Wi-Fi: s3cret") }],
    [["-n", "dump.sql"], CONTENT, { "dump.sql": sha256(CONTENT) }],
    [[], "", { stdin: sha256("") }],
  ];
  for (const [args, input, expected] of cases) {
    const server = await start(t, NODE, ["send", "--encrypt", ...args], { input });
    const { cwd, stderr } = await get(NODE, [server.url]);
    assert.deepEqual(filesIn(cwd, sha256), expected, stderr);
    assert.equal(await server.exited, 0);
  }
});

it("the printed line opens a folder's archive, whose files cannot be had one by one", async (t) => {
  if (lacks(t, "age", "unzip")) return;
  const folder = join(scratch({ "my plans/a.txt": "a", "my plans/b.txt": "b" }), "my plans");
  const server = launch(t, [...NODE.command, "send", "--encrypt", ...LOOPBACK, folder]);
  const [line, url] = await server.stderr.until(/^curl -f (\S+) .*\n/m);
  for (const path of ["my%20plans/a.txt", "a.txt", "my%20plans.zip"]) {
    assert.equal((await curl(url + path)).status, 404);
  }
  const cwd = scratch();
  const { stdout } = await run(["bash", "-c", `${line}unzip -p 'my plans.zip'`], { cwd, env: { no_proxy: "*" } });
  assert.deepEqual([stdout, await server.exited], ["ab", 0]);
});

it("a missing, cut or wrong key gets one line, and spends not even a strict link", async (t) => {
  const server = await start(t, NODE, ["send", scratchFile("a.txt", "a"), "--encrypt", "--strict"]);
  const { url, key } = partsOf(server.url);
  const wrong = (await createKeys()).identity;
  const cases = [["", /missing or cut/], ["#AGE-SE", /missing or cut/], [`#${key.slice(0, 40)}`, /missing or cut/]];
  for (const [fragment, line] of [...cases, [`#${wrong}/a.txt`, /does not fit/]]) {
    const { status, stderr, cwd } = await get(NODE, [url + fragment]);
    assert.deepEqual([status, stderr.trim().split("\n").length, readdirSync(cwd)], [1, 1, []], stderr);
    assert.match(stderr, line);
  }
  assert.equal((await get(NODE, [server.url, "-"])).stdout, "a");
  assert.equal(await server.exited, 0);
});

anywhere("get opens what age wrote, and names no file that was spoilt on its way", async (t, runtime) => {
  if (lacks(t, "age")) return;
  const { identity, recipient } = await createKeys();
  const sound = await ageEncrypt(recipient, CONTENT);
  // The last has a length at which the chunks that are not the last add up to the whole.
  const bodies = [...Object.values(spoilt(sound)), sound.subarray(0, PREFIX + 3 * SEALED + 16)];
  let body = sound;
  const { url } = await mockServer(t, (_, response) => {
    if (body) response.writeHead(200, { "content-length": body.length, "etag": '"1"' }).end(body);
    else response.writeHead(410).end();
  });
  const link = `${url}data.age#${identity}`;
  assert.deepEqual(filesIn((await get(runtime, [link])).cwd, sha256), { data: sha256(CONTENT) });
  for (const bytes of runtime === NODE ? bodies : bodies.slice(0, 1)) {
    body = bytes;
    const { status, stderr, cwd } = await get(runtime, [link]);
    assert.match(stderr, /Cannot decrypt the file: .*(damaged|end is missing)/);
    // Nor does a second run take what the first has kept for whole.
    body = undefined;
    assert.deepEqual([status, (await get(runtime, [link], { cwd })).status, visible(cwd)], [1, 1, []]);
  }
});

/** Fails if the XOR of two ciphertexts is that of their plaintexts in any chunk where those differ. */
function assertNoSharedKeystream([first, firstPlain], [second, secondPlain]) {
  for (let index = 0; PREFIX + (index + 1) * SEALED <= Math.min(first.length, second.length); index++) {
    const stream = (file, plain) =>
      file.subarray(PREFIX + index * SEALED).subarray(0, 32).map((byte, at) => byte ^ plain[index * CHUNK + at]);
    const [a, b] = [first, second].map((file) => file.subarray(PREFIX + index * SEALED, PREFIX + (index + 1) * SEALED));
    assert.ok(a.equals(b) || !stream(Buffer.from(first), firstPlain).equals(stream(Buffer.from(second), secondPlain)));
  }
}

everywhere("a file that is rewritten with its size and time gets a new key", async (t, runtime) => {
  if (lacks(t, "age")) return;
  const file = scratchFile("data", CONTENT);
  utimesSync(file, 1e9, 1e9);
  const { url, key } = partsOf((await start(t, runtime, ["send", file, "--encrypt", "--keep"])).url);
  const before = await curl(url);
  assert.ok(before.body.equals((await curl(url)).body));
  const other = noise(CONTENT.length, 2);
  const fd = openSync(file, "r+");
  writeSync(fd, other);
  closeSync(fd);
  utimesSync(file, 1e9, 1e9);
  const after = await curl(["-r", "100000-", "-H", `if-range: ${before.headers.etag}`, url]);
  assert.equal(after.status, 200);
  assert.ok(other.equals(await ageDecrypt(key, after.body)));
  assertNoSharedKeystream([before.body, CONTENT], [after.body, other]);
});

it("a source that hides a change breaks its download before that chunk, and then gets a new key", async (t) => {
  if (lacks(t, "age")) return;
  const encrypt = await encryption();
  const content = Buffer.from(CONTENT);
  let onRead = () => {};
  async function* chunks({ start = 0, end = content.length } = {}) {
    for (let at = start; at < end; at += CHUNK, onRead()) yield content.subarray(at, Math.min(at + CHUNK, end));
  }
  const source = { name: "data", size: content.length, version: "1", stream: (r) => ReadableStream.from(chunks(r)) };
  const handler = send(source, { encrypt });
  async function download() {
    const pieces = [];
    const { body } = await handler(new Request("http://localhost/"));
    const error = await body.pipeTo(new WritableStream({ write: (piece) => void pieces.push(piece) })).catch((e) => e);
    return { bytes: Buffer.concat(pieces), error };
  }
  const first = await download();
  onRead = () => content.fill(7, 20 * CHUNK);
  const during = await download();
  assert.equal(during.error.code, "source_changed");
  assert.ok(during.bytes.length <= PREFIX + 20 * SEALED && first.bytes.indexOf(during.bytes) === 0);
  const next = await download();
  assert.ok(content.equals(await ageDecrypt(encrypt.identity, next.bytes)));
  assertNoSharedKeystream([first.bytes, CONTENT], [next.bytes, content]);
});

it("flags that would send something in clear are refused beside --encrypt", async () => {
  const page = scratchFile("page.html", "");
  const lines = [["send", page, "--inline"], ["receive", "--echo"], ["receive", "--page", page]];
  for (const [command, ...args] of [...lines, ["receive", "--reply", "--", "cat"]]) {
    const { status, stderr } = await pipedrop(NODE, [command, "--encrypt", ...LOOPBACK, ...args]);
    assert.deepEqual([status, /--encrypt/.test(stderr)], [2, true], stderr);
  }
});
