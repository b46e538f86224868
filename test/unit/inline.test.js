// Inline content: what counts for a player, how long a browser may come back, and the type that it is given.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, send } from "../../mod.ts";
import { fakeClock } from "../support/clock.js";

const CHROMIUM = "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0 Safari/537.36";
const FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0";
const SAFARI = "Mozilla/5.0 (iPhone) AppleWebKit/605.1.15 (KHTML, like Gecko) Version/18.0 Mobile Safari/604.1";
const PLAYERS = [CHROMIUM, FIREFOX, SAFARI, "AppleCoreMedia/1.0.0 (iPhone)", "VLC/3.0.21 LibVLC/3.0.21", "libmpv"];
const TOOLS = ["curl/8.5.0", "Wget/1.21", "Lavf/59.27.100", "Mozilla/5.0 (Windows NT 10.0) WindowsPowerShell/5.1"];
const MINUTE = 60_000;
const BYTES = new Uint8Array(100);

/** An inline link to 100 bytes, and a client with this User-Agent. */
function offer(name, agent, { gate = once(), source = new File([BYTES], name), address = "ann", ...options } = {}) {
  const ends = [];
  const onEvent = ({ event, code }) => ["done", "failed"].includes(event) && ends.push(code ?? event);
  const handler = send(source, { inline: true, gate, onEvent, ...options });
  function ask(range, method) {
    const headers = { "user-agent": agent, ...range && { range: `bytes=${range}` } };
    return handler(new Request(`http://host/${name}`, { headers, method }), { remoteAddr: { hostname: address } });
  }
  async function begin(range) {
    const reader = (await ask(range)).body.getReader();
    await reader.read();
    return reader;
  }
  return {
    ends,
    ask,
    begin,
    /** Takes all of a reply but its last byte, and drops it. */
    drop: async (range) => await (await begin(range)).cancel(),
    read: async (range) => (await (await ask(range)).bytes()).length,
    isSpent: (who = "bob") => gate.spent({ address: who }),
  };
}

/** The seconds for which a client that has had everything may come back. */
async function secondsKept(t, ...args) {
  const clock = fakeClock(t);
  const link = offer(...args);
  await link.read();
  assert.ok(link.isSpent());
  while (!link.isSpent(args[2]?.address ?? "ann") && Date.now() < 120 * MINUTE) clock.sleep(1000);
  return Date.now() / 1000;
}

it("a player's seeks are parts, and only replies that arrived add up to a download", async (t) => {
  fakeClock(t);
  for (const name of ["a.mp4", "a.mp3", "a.pdf"]) {
    for (const agent of PLAYERS) {
      const link = offer(name, agent);
      for (const range of [undefined, "0-", "30-"]) await link.drop(range);
      await link.read("60-");
      assert.deepEqual([link.ends, link.isSpent()], [Array(4).fill("partial"), false], `${name}, ${agent}`);
      await link.read("0-59");
      assert.deepEqual([link.ends.at(-1), link.isSpent()], ["done", true]);
    }
  }
});

it("a player's replies that ran side by side are not taken for a download manager's", async () => {
  const link = offer("a.mp4", SAFARI);
  const first = await link.begin("0-");
  await link.read("50-");
  await first.cancel();
  assert.deepEqual([link.ends, link.isSpent()], [["partial", "partial"], false]);
});

it("a tool, and a browser that is not playing, still fail and resume", async (t) => {
  fakeClock(t);
  const cases = [...TOOLS.map((tool) => ["a.mp4", tool]), ["a.mp4", CHROMIUM, { inline: false }], ["a.zip", CHROMIUM]];
  for (const args of cases) {
    const link = offer(...args);
    await link.drop();
    await link.read("60-");
    assert.deepEqual([link.ends, link.isSpent()], [["disconnected", "done"], true], String(args));
  }
});

it("a paused player is no failure, but a broken source is, and so is a reply that cannot be asked for again", async (t) => {
  const clock = fakeClock(t);
  const paused = offer("a.mp4", CHROMIUM, { stallTimeout: 1000 });
  await paused.begin("0-");
  await clock.pass(2000);

  const short = { name: "a.mp4", size: 200, stream: () => new Blob([BYTES]).stream() };
  const broken = offer("a.mp4", CHROMIUM, { source: short });
  await assert.rejects(broken.read());
  const strict = offer("a.mp4", CHROMIUM, { gate: once({ strict: true }) });
  await strict.drop();
  const piped = offer("a.mp4", CHROMIUM, { source: { ...short, size: undefined } });
  await piped.drop();
  assert.deepEqual(
    [paused, broken, strict, piped].flatMap(({ ends }) => ends),
    ["partial", "source_changed", "disconnected", "disconnected"],
  );
  assert.ok(strict.isSpent("ann"));
});

it("a browser keeps what it shows for 10 minutes or the given grace, but no text", async (t) => {
  for (const name of ["a.pdf", "a.mp4", "a.mp3", "a.jpg", "a.svg"]) {
    assert.equal(await secondsKept(t, name, FIREFOX), 600, name);
    for (const grace of [0, 5000, 60 * MINUTE]) {
      assert.equal(await secondsKept(t, name, FIREFOX, { grace }), grace / 1000);
    }
    for (const options of [{ inline: false }, { gate: once({ strict: true }) }, { address: "" }]) {
      assert.equal(await secondsKept(t, name, FIREFOX, options), 0, name);
    }
  }
  for (const name of ["a.txt", "a.html", "a.json", "a.zip"]) assert.equal(await secondsKept(t, name, FIREFOX), 0, name);
});

it("a link that has no end keeps no record of who may come back", async () => {
  const gate = once({ count: Infinity });
  for (const agent of [FIREFOX, "curl/8.5.0", "Mozilla/5.0 (Linux; Android 15)"]) {
    assert.equal(await offer("a.mp4", agent, { gate }).read(), 100);
  }
  assert.deepEqual([gate.completed, gate.ledger.grace], [3, []]);
});

it("a tool keeps inline sound, video and PDF for 30 s, and nothing else", async (t) => {
  for (const tool of TOOLS) {
    for (const [name, seconds] of [["a.pdf", 30], ["a.mp4", 30], ["a.jpg", 0], ["a.txt", 0]]) {
      assert.equal(await secondsKept(t, name, tool), seconds, `${name}, ${tool}`);
    }
  }
});

it("each request of a browser starts its 10 minutes anew", async (t) => {
  const clock = fakeClock(t);
  const link = offer("a.pdf", CHROMIUM);
  for (const _ of [1, 2, 3]) {
    assert.deepEqual([await link.read(), link.isSpent()], [100, true]);
    clock.sleep(9 * MINUTE);
  }
  clock.sleep(MINUTE);
  assert.equal((await link.ask()).status, 410);
});

it("saving a video does not wait for its own paused player, unless it has no grace", async (t) => {
  const clock = fakeClock(t);
  for (const grace of [undefined, 0]) {
    const link = offer("a.mp4", CHROMIUM, { grace });
    await link.begin("0-");
    assert.equal((await clock.until(link.read(), 1000)).isPending, grace === 0);
  }
});

it("only a browser that would download an inline type is given another, and never in place of a given one", async () => {
  const stored = { source: new File([BYTES], "a", { type: "audio/x-flac" }) };
  const cases = [
    ["video/mp4", "IMG_1.MOV", CHROMIUM],
    ["video/mp4", "a.3gp", FIREFOX],
    ["video/mp4", "a.3g2", CHROMIUM],
    ["audio/ogg", "a.opus", FIREFOX],
    ["audio/flac", "a", CHROMIUM, stored],
    ["audio/mp4", "a.m4b", SAFARI],
    ["audio/x-matroska", "a.mka", CHROMIUM],
    ...[FIREFOX, SAFARI, ...TOOLS].map((agent) => ["video/quicktime", "a.mov", agent]),
    ["video/quicktime", "a.mov", CHROMIUM, { inline: false }],
    ["video/quicktime", "a.mov", CHROMIUM, { type: "video/quicktime" }],
  ];
  for (const [type, ...args] of cases) {
    for (const request of [[], ["10-"], [undefined, "HEAD"]]) {
      const reply = await offer(...args).ask(...request);
      await reply.body?.cancel();
      assert.equal(reply.headers.get("content-type"), type, String(args));
    }
  }
});
