// `get` through cuts and kills: it fetches only what it lacks, never mixes two versions, and ends by spending the link.
import assert from "node:assert/strict";
import { readdirSync, readFileSync, renameSync, rmSync, utimesSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { it } from "node:test";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { beginGet, get, interruptGet, NO_PROXIES } from "../../support/get.js";
import { start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { rangeStart, replyProxy } from "../../support/reply-proxy.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";

const BYTES = noise(4 * MIB);
const WHOLE = { "a.bin": sha256(BYTES) };
/** A reply's head takes less than the extra. */
const HOLD = { after: 3 * MIB + 1000, how: "hold" };

/** Sends a file behind a proxy with these faults. */
async function send(t, faults, flags = [], path = scratchFile("a.bin", BYTES)) {
  const server = await start(t, NODE, ["send", "--grace", "0", ...flags, path]);
  const proxy = await replyProxy(t, server.port, faults);
  return { server, proxy, path, link: proxy.at(server.url), cwd: scratch() };
}

everywhere("killed and run again, it fetches only the rest, and spends the link", async (t, runtime) => {
  const { server, proxy, link, cwd } = await send(t, [HOLD], ["--password", "open-sesame"]);
  const args = [link, "--password", "open-sesame"];
  await interruptGet(t, runtime, args, cwd, 3 * MIB);
  const left = JSON.stringify(filesIn(cwd, (bytes) => bytes.toString("latin1", 0, 2000)));
  assert.match(left, /^\{"\.pipedrop-get-.*\\"version\\":1,/);
  assert.ok(!left.includes("open-sesame") && !left.includes(new URL(link).pathname.slice(1, -1)), left);

  const { status, stderr } = await get(runtime, args, { cwd });
  assert.deepEqual([status, readdirSync(cwd), filesIn(cwd, sha256)], [0, ["a.bin"], WHOLE], stderr);
  assert.ok(proxy.gets.length === 2 && proxy.bytes[1] < MIB + 1000, `${proxy.bytes}`);
  assert.equal(await server.exited, 0);
});

everywhere("a folder that is cut and then killed continues too, and appears only whole", async (t, runtime) => {
  const from = scratch({ "trip/a": "a", "trip/b/big": BYTES, "trip/c": "c" });
  // The first request is for the manifest.
  const faults = [{}, { after: MIB, how: "close" }, { after: 2 * MIB + 2000, how: "hold" }];
  const { server, proxy, link, cwd } = await send(t, faults, [], join(from, "trip"));
  await interruptGet(t, runtime, [link], cwd, 3 * MIB);
  assert.ok(readdirSync(cwd).every((name) => name.startsWith(".pipedrop-get-")));
  const { status, stderr } = await get(runtime, [link], { cwd });
  assert.deepEqual([status, filesIn(cwd, sha256)], [0, filesIn(from, sha256)], stderr);
  assert.ok(proxy.gets.length === 5 && proxy.bytes[4] < MIB + 1000, `${proxy.bytes}`);
  assert.equal(await server.exited, 0);
});

everywhere("stdout gets every byte once, through cuts in replies and in requests", async (t, runtime) => {
  const server = await start(t, NODE, ["send", "--grace", "0", scratchFile("a.bin", BYTES)]);
  const faults = [{ after: MIB, how: "close" }, { after: 50 }, { after: MIB }, { after: 700_000, how: "close" }];
  const replies = await replyProxy(t, server.port, faults);
  const requests = await cuttingProxy(t, new URL(replies.at(server.url)).port, [3, 300]);
  const { status, stderr, bytes } = await get(runtime, [server.url.replace(server.port, requests.port), "-"]);
  assert.deepEqual([status, sha256(bytes), requests.cuts], [0, sha256(BYTES), 2], stderr);
  assert.match(stderr, /broke; trying again/);
  assert.ok(rangeStart(replies.gets.at(-1)) > 0);
  assert.equal(await server.exited, 0);
});

it("a file that has changed is fetched anew, also where its size and time are the same", async (t) => {
  const path = scratchFile("a.bin", BYTES);
  utimesSync(path, 1e9, 1e9);
  const { server, link, cwd } = await send(t, [HOLD], [], path);
  assert.equal(await interruptGet(t, NODE, [link], cwd, 3 * MIB, "SIGINT"), 130);
  const changed = noise(BYTES.length, 2);
  writeFileSync(path, changed);
  utimesSync(path, 1e9, 1e9);
  const { stderr } = await get(NODE, [link], { cwd });
  assert.deepEqual(filesIn(cwd, sha256), { "a.bin": sha256(changed) });
  assert.match(stderr, /Starting again/);
  assert.equal(await server.exited, 0);
});

it("a run again after a one-time redirect goes where that led, which the record does not give away", async (t) => {
  const { server, proxy, link, cwd } = await send(t, [HOLD]);
  const redirect = await start(t, NODE, ["redirect", link]);
  await interruptGet(t, NODE, [redirect.url], cwd, 3 * MIB);
  assert.equal(await redirect.exited, 0);
  assert.doesNotMatch(readFileSync(await grown(cwd, /record\.json$/), "utf8"), /127\.0\.0\.1/);
  await get(NODE, [redirect.url], { cwd });
  assert.deepEqual(filesIn(cwd, sha256), WHOLE);
  assert.ok(rangeStart(proxy.gets[1]) >= 3 * MIB);
  assert.equal(await server.exited, 0);
});

it("a second get leaves a running one's bytes alone", async (t) => {
  const { proxy, link, cwd } = await send(t, [HOLD], ["--keep"]);
  await beginGet(t, NODE, [link], cwd, 3 * MIB);
  const before = Object.keys(filesIn(cwd)).filter((name) => name.endsWith(".data"));
  await get(NODE, [link], { cwd });
  const after = filesIn(cwd, sha256);
  assert.deepEqual([after["a.bin"], rangeStart(proxy.gets[1])], [WHOLE["a.bin"], undefined]);
  assert.ok(before[0] in after);
});

it("what an owner on another machine has left is continued from a copy, and another release's is left", async (t) => {
  const { proxy, link, cwd } = await send(t, [HOLD]);
  await interruptGet(t, NODE, [link], cwd, 3 * MIB);
  const [own] = readdirSync(cwd);
  renameSync(join(cwd, own), join(cwd, own.replace(/-\w+-\d+$/, `-${"y".repeat(21)}-1`)));
  const later = own.replace(/-\w+-\w+-\d+$/, "-0");
  renameSync(scratch({ "record.json": '{"version":2}' }), join(cwd, later));
  await get(NODE, [link], { cwd });
  assert.deepEqual([readdirSync(cwd), filesIn(cwd, sha256)["a.bin"]], [[later, "a.bin"], WHOLE["a.bin"]]);
  assert.ok(rangeStart(proxy.gets[1]) >= 3 * MIB);
});

for (const [title, flags] of [["its last byte spends the link", []], ["a strict link has gone", ["--strict"]]]) {
  it(`a whole download whose name was taken meanwhile is named by the next run: ${title}`, async (t) => {
    const { server, proxy, link, cwd } = await send(t, [], flags);
    const args = [link, "b", "--if-exists", "fail"];
    // The name is free at each look before the bytes come.
    const client = launch(t, [...NODE.command, "get", ...args], { cwd, env: NO_PROXIES });
    proxy.onReply = (bytes) => bytes < MIB || grown(cwd, /\.data$/).then(() => writeFileSync(join(cwd, "b"), "x"));
    assert.equal(await client.exited, 1);
    assert.match(client.stderr.text, /Keeping 4\.2 MB in \.pipedrop-get-\S+ for 7 days.*\n.*the name is taken/);
    await server.event("failed");
    if (flags.length > 0) await server.exited;
    proxy.onReply = undefined;
    rmSync(join(cwd, "b"));
    assert.equal((await get(NODE, args, { cwd })).status, 0);
    assert.deepEqual(filesIn(cwd, sha256), { b: sha256(BYTES) });
    if (flags.length === 0) assert.deepEqual([rangeStart(proxy.gets[1]), await server.exited], [BYTES.length - 1, 0]);
  });
}

it("a broken strict link, and a program that keeps failing, are soon given up", async (t) => {
  const { link } = await send(t, [{ after: MIB, how: "close" }], ["--strict"]);
  assert.equal((await get(NODE, [link])).status, 1);

  const runs = scratchFile("runs", "");
  const script = "echo >> runs; head -c 300000 /dev/zero; sleep 0.2; exit 1";
  const program = await start(t, NODE, ["exec", "--dir", dirname(runs), "--", "sh", "-c", script]);
  const { status, cwd } = await get(NODE, [program.url]);
  assert.deepEqual([status, readdirSync(cwd)], [1, []]);
  assert.equal(readFileSync(runs).length, 3);
});
