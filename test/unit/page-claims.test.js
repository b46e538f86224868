// A page's new request takes the place of its old one at the gate, and nobody else's does.
import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { noise, scratch } from "../support/data.js";
import { NODE } from "../support/runtimes.js";

const { once, send } = await import(NODE.module("mod.ts"));
const { archiveSource } = await import(NODE.module("src/host/mod.ts"));
const [MINE, OTHER] = ["a", "b"].map((digit) => digit.repeat(32));
const CONTENT = noise(1000);

/** Gives 100 bytes at each read. */
const SOURCE = {
  name: "a.bin",
  size: CONTENT.length,
  stream({ start, end } = { start: 0, end: CONTENT.length }) {
    const pull = (stream) =>
      start < end ? stream.enqueue(CONTENT.slice(start, start = Math.min(start + 100, end))) : stream.close();
    return new ReadableStream({ pull }, { highWaterMark: 0 });
  },
};

function offer(options, source = SOURCE) {
  const gate = once(options);
  const events = [];
  const handler = send(source, { gate, path: "/", onEvent: (event) => events.push(event.code ?? event.event) });
  function ask(page, { path = "", query = "", address = "home", ...init } = {}) {
    const url = `http://host/${path}?${query}${page ? `&pipedrop-page=${page}` : ""}`;
    return handler(new Request(url, init), { remoteAddr: { hostname: address } });
  }
  /** Starts a download, and takes 300 bytes of it. */
  async function begin(...args) {
    const reader = (await ask(...args)).body.getReader();
    for (let nth = 0; nth < 3; nth++) await reader.read();
    return reader;
  }
  const turn = async (page) =>
    (await ask(page, { method: "HEAD", query: "pipedrop-turn=whole" })).headers.get("pipedrop-turn");
  return { gate, ask, begin, turn, ends: () => events.filter((name) => !["start", "progress"].includes(name)) };
}

const isWhole = async (reply) => CONTENT.equals(await (await reply).bytes().catch(() => new Uint8Array(0)));
const range = (text) => ({ headers: { range: `bytes=${text}` } });

async function isPending(promise) {
  let pending = true;
  promise.then(() => pending = false);
  for (let round = 0; round < 5; round++) await setImmediate();
  return pending;
}

it("a page's new attempt starts at once, ahead of the queue and from any address, and the old one ends", async () => {
  const link = offer();
  const old = await link.begin(`${MINE}.1`);
  const other = link.ask(OTHER);
  assert.ok(await isPending(other));
  assert.ok(await isWhole(link.ask(`${MINE}.2`, { address: "away" })));
  await assert.rejects(old.read());
  assert.deepEqual([(await other).status, link.ends()], [410, ["partial", "done"]]);
});

it("a download's own URL, fetched from its start at another address, waits like anyone else", async () => {
  const link = offer();
  const running = await link.begin(`${MINE}.1`);
  const scanner = link.ask(`${MINE}.1`, { address: "scanner" });
  assert.ok(await isPending(scanner));
  while (!(await running.read()).done);
  assert.deepEqual([(await scanner).status, link.ends()], [410, ["done"]]);
});

it("another page, a client with no id and an id that could be guessed all wait", async () => {
  for (const [first, second] of [[MINE, OTHER], [MINE, ""], ["", ""], ["1234", "1234"], [MINE, `${MINE}a`]]) {
    const link = offer();
    const old = await link.begin(first);
    const later = link.ask(second);
    assert.ok(await isPending(later), second);
    while (!(await old.read()).done);
    assert.equal((await later).status, 410);
  }
});

it("a queued attempt passes its place on", async () => {
  const link = offer();
  const holder = await link.begin();
  const old = link.ask(MINE);
  await isPending(old);
  const other = link.ask(OTHER);
  await isPending(other);
  const again = link.ask(MINE);
  assert.equal((await old).status, 409);
  await holder.cancel();
  assert.ok(await isWhole(again));
  assert.equal((await other).status, 410);
});

it("a link that has room for both still gives a page one copy", async () => {
  for (const count of [2, Infinity]) {
    const link = offer({ count });
    const old = await link.begin(MINE);
    assert.ok(await isWhole(link.ask(MINE)));
    await assert.rejects(old.read());
    assert.deepEqual([link.gate.left, link.ends()], [count - 1, ["partial", "done"]]);
  }
});

it("a browser's resume ends the reply that it resumes, and completes the download", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const link = offer();
  const old = await link.begin(MINE);
  await (await link.ask(MINE, range("250-"))).bytes();
  await assert.rejects(old.read());
  assert.deepEqual([link.gate.left, link.ends()], [0, ["partial", "done"]]);
});

it("a browser's parallel requests leave each other alone", async () => {
  const link = offer({ count: Infinity });
  const first = await link.begin(MINE);
  const last = await link.begin(MINE, range("600-"));
  for (const part of ["500-", "0-99"]) await (await link.ask(MINE, range(part))).bytes();
  for (const reader of [first, last]) assert.equal((await reader.read()).done, false);
  await Promise.all([first.cancel(), last.cancel()]);
});

it("a listed file takes over from the same file only", async () => {
  const link = offer({}, await archiveSource(scratch({ a: noise(9_000_000), b: CONTENT }) + "/.", { name: "d" }));
  const { href } =
    /href="(?<href>[^"]*)a"/.exec(await (await link.ask("", { headers: { accept: "text/html" } })).text()).groups;
  const old = await link.begin(MINE, { path: `${href}a` });
  assert.ok(await isWhole(link.ask(MINE, { path: `${href}b` })));
  await old.read();
  await (await link.ask(MINE, { path: `${href}a`, address: "away" })).bytes();
  await assert.rejects(old.read());
});

it("a page that asks is not told that its own download is in the way, and disturbs nothing", async () => {
  const link = offer();
  const old = await link.begin(MINE);
  assert.deepEqual([await link.turn(MINE), await link.turn(OTHER)], ["free", "busy"]);
  while (!(await old.read()).done);
  assert.deepEqual(link.ends(), ["done"]);
});

it("a strict link lets nothing take over", async () => {
  const link = offer({ strict: true, count: 2, jobs: 1 });
  const old = await link.begin(MINE);
  const later = link.ask(MINE);
  assert.ok(await isPending(later));
  while (!(await old.read()).done);
  assert.ok(await isWhole(later));
  assert.equal((await link.ask(MINE)).status, 410);
});
