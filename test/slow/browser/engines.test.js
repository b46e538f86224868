// What a person with a phone does, in each of the three browser engines, on an origin that is not secure.
import assert from "node:assert/strict";
import { statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { accessibilityFindings, HOST, lanUrl } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { ENGINES, inOneTab } from "../../support/engines.js";
import { grown } from "../../support/folders.js";
import { moveIntoNamespace } from "../../support/namespace.js";
import { start } from "../../support/pipedrop.js";
import { Output } from "../../support/processes.js";
import { NODE } from "../../support/runtimes.js";
import { httpProxy, MARKUP } from "./fixtures.js";
import { UPLOAD_MISHAPS } from "./upload-mishaps.js";

moveIntoNamespace(HOST);

const TEXT = `</textarea></pre>${MARKUP} &amp; grüße\n  second line`;
const MARKUP_NAME = `${MARKUP}.txt`;
/** In whole seconds, since WebKit knows no finer. */
const TAKEN = new Date("2021-03-04T05:06:07Z");

/** More than the page's first request carries. */
const VIDEO = noise(16_000_000);
const STORED_VIDEO = { video: sha256(VIDEO) };
const video = scratchFile("video", VIDEO);
/** A stalled upload has stored at least this much. */
const STALLED_AT = 6_000_000;
/** More than the server holds back before it writes. */
const UNWRITTEN = 2_000_000;

const SMALL_COUNT = 300;
const SMALL_SIZE = 4000;

/** Each case by its title. It gets the test's context and the browser's tab. */
const cases = new Map(Object.entries(UPLOAD_MISHAPS));
const inEveryEngine = (title, body) => cases.set(title, body);

async function receive(t, ...args) {
  const inbox = scratch();
  return { inbox, server: await start(t, NODE, ["receive", inbox, ...args]) };
}

async function open(tab, link, port) {
  await tab.navigate(lanUrl(link, port));
  assert.equal(await tab.evaluate("isSecureContext"), false);
}

async function send(tab, ...paths) {
  await tab.choose("#files", paths);
  await tab.click("#send");
}

const sent = (tab) => tab.shows("You can close this page");

/** Whether the browser would ask "Leave site?". */
const asksBeforeLeaving = (tab) => tab.evaluate(`!dispatchEvent(new Event("beforeunload", { cancelable: true }))`);

/** Checks that the page, as it stands, is accessible and took nothing for markup. */
async function assertSound(tab) {
  assert.deepEqual(await accessibilityFindings(tab), []);
  assert.equal(await tab.evaluate("document.images.length"), 0);
}

/** New files with these contents, all last changed at `TAKEN`. */
function oldFiles(contents) {
  const folder = scratch(contents);
  const paths = Object.keys(contents).map((name) => join(folder, name));
  for (const path of paths) utimesSync(path, TAKEN, TAKEN);
  return { folder, paths };
}

function assertTimesKept(inbox, names) {
  for (const name of names) assert.deepEqual(statSync(join(inbox, name)).mtime, TAKEN, name);
}

/** A proxy that lists the `requests` that come to it. */
async function recordingProxy(t, server, meddle = () => {}) {
  const requests = [];
  const port = await httpProxy(t, server.port, (request, response) => {
    requests.push(request);
    return meddle(request, response);
  });
  const withMethod = (wanted) => requests.filter(({ method }) => method === wanted);
  const offsets = () => withMethod("PATCH").map(({ headers }) => Number(headers["upload-offset"]));
  return { port, requests, withMethod, offsets };
}

/** A recording proxy that swallows an upload's bytes from a little after `STALLED_AT`, until `release()`. */
async function stallingProxy(t, { server, inbox }) {
  let state = "passing";
  const proxy = await recordingProxy(t, server, (request) => {
    if (request.method !== "PATCH" || state === "released") return;
    // Firefox tries again while it is leaving the page.
    if (state === "stalled") return Boolean(request.resume());
    let offset = Number(request.headers["upload-offset"]);
    request.on("data", (chunk) => {
      offset += chunk.length;
      if (state !== "passing" || offset < STALLED_AT + UNWRITTEN) return;
      state = "stalled";
      request.unpipe().resume();
    });
  });
  async function stalled() {
    await eventually(() => state === "stalled");
    await grown(inbox, /^\.pipedrop\/./, STALLED_AT);
  }
  return { ...proxy, stalled, release: () => state = "released" };
}

inEveryEngine("files and text are uploaded, and markup in them stays text", async (t, tab) => {
  const { server, inbox } = await receive(t, "--keep");
  const contents = { [MARKUP_NAME]: "plain", "Grüße 写真.jpg": noise(300_000), empty: "" };
  const { folder, paths } = oldFiles(contents);
  await open(tab, server.url);
  await tab.choose("#files", paths);
  await tab.evaluate(`document.getElementById("text").value = ${JSON.stringify(TEXT)}`);
  await tab.shows(MARKUP_NAME);
  await assertSound(tab);
  await tab.click("#send");
  await sent(tab);
  await tab.shows(MARKUP_NAME);
  await assertSound(tab);
  assert.ok((await tab.controls()).includes("Send more"));

  const stored = filesIn(inbox, sha256);
  const textName = Object.keys(stored).find((name) => name.startsWith("upload-"));
  assert.deepEqual(stored, { ...filesIn(folder, sha256), [textName]: sha256(TEXT) });
  assertTimesKept(inbox, Object.keys(contents));
});

inEveryEngine("once a one-time link is spent, the page offers no more and lets itself be closed", async (t, tab) => {
  const { server } = await receive(t);
  await open(tab, server.url);
  await send(tab, scratchFile("note", "hi"));
  await sent(tab);
  assert.equal(await asksBeforeLeaving(tab), false);
  assert.equal(await server.exited, 0);
  assert.deepEqual(await tab.controls(), []);
});

inEveryEngine("an upload resumes after cuts", async (t, tab) => {
  const { server, inbox } = await receive(t);
  const proxy = await recordingProxy(t, server);
  const cutter = await cuttingProxy(t, proxy.port, [7e6, 13e6], (index) => ["close", "reset"][index]);
  await open(tab, server.url, cutter.port);
  await send(tab, video);
  await sent(tab);
  assert.deepEqual([await server.exited, cutter.cuts, filesIn(inbox, sha256)], [0, 2, STORED_VIDEO]);
  const offsets = proxy.offsets();
  assert.equal(offsets.lastIndexOf(0), 0, `began again: ${offsets}`);
  assert.ok(offsets.at(-1) > STALLED_AT, `did not go on from a cut: ${offsets}`);
});

inEveryEngine("an upload resumes at once after a reload", async (t, tab) => {
  const { server, inbox } = await receive(t, "--stall-timeout", "0");
  const proxy = await stallingProxy(t, { server, inbox });
  await open(tab, server.url, proxy.port);
  await send(tab, video);
  await proxy.stalled();
  assert.equal(await asksBeforeLeaving(tab), true);
  await assertSound(tab);

  await tab.refresh();
  await tab.shows("An earlier upload was not finished");
  const earlier = proxy.offsets().length;
  proxy.release();
  await send(tab, video);
  await sent(tab);
  assert.deepEqual([await server.exited, filesIn(inbox, sha256)], [0, STORED_VIDEO]);
  const lengths = proxy.withMethod("PATCH").slice(earlier).map(({ headers }) => Number(headers["content-length"]));
  assert.ok(lengths.reduce((sum, length) => sum + length) <= VIDEO.length - STALLED_AT, `began again: ${lengths}`);
});

for (const password of ["", "sesame"]) {
  inEveryEngine(`a page that is left gives up its turn${password && ", on a link with a password"}`, async (t, tab) => {
    const flags = password ? ["--user", "me", "--password", password] : [];
    const { server, inbox } = await receive(t, "--stall-timeout", "0", ...flags);
    const proxy = await stallingProxy(t, { server, inbox });
    const link = Object.assign(new URL(server.url), { port: proxy.port }, password && { username: "me", password });
    // The browser remembers the password, as if it had been typed.
    if (password) await open(tab, link);
    await open(tab, server.url, proxy.port);
    await send(tab, video);
    await proxy.stalled();

    const waiting = curl(["--max-time", "30", "-T", scratchFile("note", "hi"), link.href]);
    await eventually(() => proxy.withMethod("PUT").length > 0);
    assert.equal(await Promise.race([waiting, setTimeout(200, "waits")]), "waits");
    await tab.navigate("about:blank");
    const { status, error } = await waiting;
    assert.equal(status, 200, error);
    assert.deepEqual([await server.exited, filesIn(inbox)], [0, { note: "hi" }]);
  });
}

inEveryEngine("small files go many to a request, and each is stored once in spite of cuts", async (t, tab) => {
  const names = Array.from({ length: SMALL_COUNT }, (_, index) => `IMG_${index}.jpg`);
  const { folder, paths } = oldFiles(Object.fromEntries(names.map((name) => [name, noise(SMALL_SIZE, name)])));
  const { server, inbox } = await receive(t);
  let hasLostAnswer = false;
  // The first answer to bytes that arrived is lost too, so the page cannot know that they are stored.
  const proxy = await recordingProxy(t, server, (request) => {
    if (request.method !== "PATCH" || hasLostAnswer) return;
    request.on("end", () => hasLostAnswer = true);
    return "lose";
  });
  const cuts = [0.2, 0.5, 0.8].map((share) => share * SMALL_COUNT * SMALL_SIZE);
  const cutter = await cuttingProxy(t, proxy.port, cuts, (index) => ["reset", "close", "silence"][index]);
  await open(tab, server.url, cutter.port);
  await send(tab, ...paths);
  await sent(tab);
  assert.deepEqual([await server.exited, cutter.cuts, hasLostAnswer], [0, cuts.length, true]);
  assert.deepEqual(filesIn(inbox, sha256), filesIn(folder, sha256));
  assert.ok(proxy.requests.length < SMALL_COUNT / 5, `${proxy.requests.length} requests`);
  assertTimesKept(inbox, names);
});

for (const [what, contents] of [["file", { note: "hi" }], ["bundle", { ...[..."abcdef"] }]]) {
  inEveryEngine(
    `a ${what} whose last reply is lost, and whose upload is forgotten, is confirmed without being sent again`,
    async (t, tab) => {
      const { server, inbox } = await receive(t, "--keep");
      const lost = new Set();
      const proxy = await recordingProxy(t, server, (request, response) => {
        if (lost.has(request.url)) return Boolean(request.resume().on("end", () => response.writeHead(404).end()));
        if (request.method === "PATCH") return lost.add(request.url) && "lose";
      });
      await open(tab, server.url, proxy.port);
      await send(tab, ...oldFiles(contents).paths);
      await sent(tab);
      assert.equal(lost.size, 1);
      assert.deepEqual(Object.entries(filesIn(inbox)).filter(([name]) => name[0] !== "."), Object.entries(contents));
    },
  );
}

inEveryEngine("sent text is shown as text and can be copied, and showing it spends the link", async (t, tab) => {
  const server = await start(t, NODE, ["send", "--text", TEXT]);
  await open(tab, server.url);
  await assertSound(tab);
  assert.doesNotMatch(await tab.evaluate("document.documentElement.outerHTML"), /second line/);
  assert.deepEqual(server.events("done"), []);

  await tab.press("Show");
  await tab.shows("second line");
  assert.equal(await tab.evaluate(`document.getElementById("text").textContent`), TEXT);
  await assertSound(tab);
  await server.event("done");
  assert.doesNotMatch((await curl(["--interface", "127.0.0.2", server.url])).text, /second line/);

  await tab.press("Copy");
  await tab.evaluate(`void document.body.append(Object.assign(document.createElement("textarea"), { id: "pasted" }))`);
  await tab.paste("#pasted");
  assert.equal(await eventually(() => tab.evaluate(`document.getElementById("pasted").value`)), TEXT);
});

// This comes last, because WebKit is left asking where to save the file.
inEveryEngine("one file of a folder is fetched from its list, where markup in a name stays text", async (t, tab) => {
  const photo = noise(300_000);
  const server = await start(t, NODE, ["send", scratch({ "photo 1.raw": photo, [MARKUP_NAME]: "plain" })]);
  const replies = new Map();
  const port = await httpProxy(t, server.port, (request, response) => {
    response.on("pipe", (answer) => replies.set(decodeURIComponent(request.url), new Output(answer)));
  });
  await open(tab, server.url, port);
  assert.ok((await tab.controls()).includes(MARKUP_NAME));
  await assertSound(tab);

  await tab.press("photo 1.raw");
  const [, reply] = await eventually(() => [...replies].find(([url]) => url.includes("photo 1.raw")));
  assert.equal(sha256(await reply.all()), sha256(photo));
  if (tab.downloads) await eventually(() => filesIn(tab.downloads, sha256)["photo 1.raw"] === sha256(photo));
  assert.equal((await server.event("done")).bytes, photo.length);
});

for (const engine of ENGINES) inOneTab(engine, cases);
