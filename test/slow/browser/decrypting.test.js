// The download page of an encrypted link, in Chromium. Loopback is a secure origin, and `lanUrl` is none.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { close, lanUrl } from "../../support/browser.js";
import { begin, curl } from "../../support/clients.js";
import { eventually, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { rangeStart, replyProxy } from "../../support/reply-proxy.js";
import { NODE } from "../../support/runtimes.js";
import { quoted } from "../../support/sockets.js";
import { wiretap } from "../../support/wiretap.js";
import { encryptedLink, fetchesIn } from "./encrypted-link.js";
import { assertSound, heading, httpProxy, inBrowser, MARKUP, ownErrors, press } from "./fixtures.js";
import { buttons, open, pickedFiles, says } from "./saving.js";
import { FAULTS, tamperingProxy } from "./tampering.js";

const { asUploaded, encryption } = await import(NODE.module("src/app/encrypted/mod.ts"));
const { blobSaver } = await import(NODE.module("src/pages/browser/encrypted/save-blob.ts"));
const { fileSource } = await import(NODE.module("src/host/mod.ts"));

const NAME = "holiday in Køge.bin";
/** Too large to go by Blob where there is a service worker. */
const DATA = noise(5_000_000);
const FILE = new File([DATA], NAME);
const SMALL = noise(200_000);
const BLOB_LIMIT = 512 * 1024 * 1024;
const NO_KEY = "This link is encrypted, and its key is missing or cut off";
const DONE = /^Decrypted/;
/** The page, its script and the service worker's come before the file. */
const PAGE_GETS = [{}, {}, {}];

const workers = (page) => page.evaluate("navigator.serviceWorker.getRegistrations().then((all) => all.length)");
const asksBeforeLeaving = (page) => page.evaluate(`!dispatchEvent(new Event("beforeunload", { cancelable: true }))`);

/** Waits for the page's success, and gives the browser's last download. */
async function saved({ page, downloads }, count = 1) {
  await says(page, DONE);
  const download = await eventually(() => downloads[count - 1]);
  return { name: download.suggestedFilename(), bytes: readFileSync(await download.path()), url: download.url() };
}

async function assertSaved(tab, { data = DATA, name = NAME, by, count } = {}) {
  const file = await saved(tab, count);
  assert.deepEqual([file.name, sha256(file.bytes)], [name, sha256(data)]);
  if (by) assert.equal(file.url.startsWith("blob:") ? "blob" : "worker", by);
  return file;
}

/** A source that gives `first`, and then waits for `finish(rest)`. It claims `size`. */
function slowSource(first, size) {
  const { promise, resolve: finish } = Promise.withResolvers();
  async function* chunks() {
    yield first;
    yield await promise;
  }
  return { name: NAME, size, finish, stream: () => ReadableStream.from(chunks()) };
}

inBrowser("a missing, cut or wrong key gets one line and spends nothing, and a corrected one works", async (t) => {
  const link = await encryptedLink(t, new File([SMALL], `${MARKUP}.html`), { strict: true });
  const [bare, fragment] = lanUrl(link.url).split("#");
  const tab = await open(t, bare);
  const { page } = tab;
  const keys = [
    ["", NO_KEY],
    [(await encryption()).downloadFragment("other.txt"), "the key does not fit"],
    [`#${link.identity.slice(0, -1)}`, NO_KEY],
  ];
  for (const [hash, line] of keys) {
    await page.evaluate((hash) => location.hash = hash, hash);
    await page.getByRole("alert").getByText(line).waitFor();
    await heading(page, "Encrypted file");
    assert.equal(await page.getByRole("button").count(), 0);
  }
  await assertSound(page);

  // The note's name counts, so that it may be cut off or changed in the link.
  await page.evaluate((hash) => location.hash = hash, fragment.slice(0, link.identity.length + 3));
  await heading(page, `${MARKUP}.html`);
  await says(page, "200 KB · end-to-end encrypted");
  await assertSound(page);
  assert.deepEqual(fetchesIn(link.requests), []);

  await press(page, "Download");
  assert.equal(sha256((await saved(tab)).bytes), sha256(SMALL));
  await assertSound(page);
  await page.getByRole("link", { name: "Save it again" }).click();
  assert.equal(sha256((await saved(tab, 2)).bytes), sha256(SMALL));
  assert.deepEqual(ownErrors(tab.errors), []);
});

inBrowser("both commands on the page work as they stand", async (t) => {
  if (lacks(t, "age")) return;
  const { url } = await encryptedLink(t, new File([SMALL], "it's here.bin"), { gate: undefined });
  const { page } = await open(t, url);
  await heading(page, "it's here.bin");
  for (const line of await page.locator("footer code").allTextContents()) {
    const cwd = scratch();
    const script = `pipedrop() { ${quoted(NODE.command)} "$@"; }; ${line}`;
    const { status, stderr } = await run(["bash", "-c", script], { cwd, env: { no_proxy: "*" } });
    assert.equal(status, 0, stderr);
    assert.equal(sha256(readFileSync(join(cwd, "it's here.bin"))), sha256(SMALL));
  }
});

inBrowser("previewers and browsers without scripts get no name, and plain links no extra script", async (t) => {
  const link = await encryptedLink(t, FILE);
  const { page } = await open(t, link.url, { javaScriptEnabled: false });
  assert.match(await page.locator("main").innerText(), /needs JavaScript/);
  assert.match(await page.locator("footer").innerText(), /^curl -f http\S+ \| age -d -i <\(echo KEY\) -o FILE$/m);
  assert.equal(await page.getByRole("button").count(), 0);
  const preview = await curl(["-A", "Slackbot-LinkExpanding", link.url]);
  assert.match(preview.text, /<title>Encrypted file/);
  assert.doesNotMatch(preview.text, /holiday/);

  const plain = await encryptedLink(t, FILE, { encrypt: undefined });
  await heading((await open(t, plain.url)).page, NAME);
  assert.equal(plain.requests.length, 1);
  for (const script of [".decrypt.js", ".save.js"]) {
    assert.equal((await curl(new URL(script, plain.url).href)).status, 404);
  }
});

inBrowser("a service worker saves, and nothing in clear crosses the network or stays behind", async (t) => {
  const secret = "The treasure is under the oak. ";
  const data = Buffer.from(secret.repeat(160_000));
  const link = await encryptedLink(t, new File([data], "treasure-map.html", { type: "text/x-treasure" }));
  const { port, recording } = await wiretap(t, link.port);

  const tab = await open(t, Object.assign(new URL(link.url), { port }).href);
  await press(tab.page, "Download");
  const { url } = await assertSaved(tab, { data, name: "treasure-map.html", by: "worker" });
  assert.deepEqual(fetchesIn(link.requests).map(({ headers }) => headers.get("range")), [null]);
  assert.match(new URL(url).pathname, /^\/link\/\.save\/[0-9a-f]+\/\d+$/);
  const traffic = recording();
  assert.ok(traffic.length > data.length);
  for (const word of [link.identity.slice(16, 40), "treasure", "GET /link/.save/"]) {
    assert.ok(!traffic.toLowerCase().includes(word.toLowerCase()), word);
  }
  await eventually(async () => await workers(tab.page) === 0);
  assert.deepEqual(await tab.context.storageState({ indexedDB: true }), { cookies: [], origins: [] });
  assert.deepEqual(ownErrors(tab.errors), []);
});

inBrowser("a picked file is written, and a picker that is dismissed spends nothing", async (t) => {
  const link = await encryptedLink(t, FILE, { strict: true });
  const { page, downloads } = await open(t, link.url, { picker: true });
  await page.evaluate("globalThis.dismissesAfter = 600");
  await press(page, "Download");
  await page.getByRole("button", { name: "Download" }).waitFor();
  assert.deepEqual(fetchesIn(link.requests), []);

  await page.evaluate("globalThis.dismissesAfter = undefined");
  await press(page, "Download");
  await says(page, "Decrypted, verified and saved");
  assert.deepEqual(await pickedFiles(page), { [NAME]: sha256(DATA) });
  assert.deepEqual(downloads, []);
});

for (const way of ["picker", "worker", "blob"]) {
  inBrowser(`by ${way}, a file that was tampered with fails and leaves nothing`, async (t) => {
    const { page, downloads } = await open(t, "about:blank", { picker: way === "picker" });
    for (const [title, fault] of Object.entries(FAULTS)) {
      const file = way === "worker" ? FILE : new File([SMALL], NAME);
      const link = await encryptedLink(t, file, { strict: fault.strict });
      await page.goto(await tamperingProxy(t, link.url, fault));
      await press(page, "Download");
      await page.getByRole("alert").getByText(fault.says).waitFor();
      await says(page, "Nothing was saved");
      assert.deepEqual(await buttons(page), fault.strict ? [] : ["Download"], title);
      assert.equal((await curl(["-I", link.url])).status, fault.strict ? 410 : 200, title);
      if (way === "picker") assert.deepEqual(await pickedFiles(page), {}, title);
      if (way === "worker" && !fault.isSeenFirst) {
        assert.notEqual(await (await eventually(() => downloads.pop())).failure(), null, title);
      }
      assert.deepEqual(downloads, [], title);
    }
    if (way === "blob") await assertSound(page);
  });
}

inBrowser("progress is shown, leaving is asked about, and Cancel fails the download but not the link", async (t) => {
  const source = slowSource(DATA, 4 * DATA.length);
  const link = await encryptedLink(t, source);
  const { page, downloads } = await open(t, link.url);
  await heading(page, NAME);
  assert.equal(await asksBeforeLeaving(page), false);
  await press(page, "Download");
  await says(page, /^2\d% of 20 MB/);
  assert.equal(await asksBeforeLeaving(page), true);
  await assertSound(page);

  await press(page, "Cancel");
  await says(page, "Cancelled. Nothing was saved");
  assert.notEqual(await downloads[0].failure(), null);
  assert.deepEqual([await buttons(page), await asksBeforeLeaving(page)], [["Download"], false]);
  assert.equal((await curl(["-I", link.url])).status, 200);
});

inBrowser("the page learns when its download is cancelled in the browser, or its worker is stopped", async (t) => {
  const endings = [
    ({ downloads }) => downloads[0].cancel(),
    async ({ page, context }) => {
      const devtools = await context.newCDPSession(page);
      await devtools.send("ServiceWorker.enable");
      await devtools.send("ServiceWorker.stopAllWorkers");
    },
  ];
  for (const end of endings) {
    const source = slowSource(DATA, 4 * DATA.length);
    const tab = await open(t, (await encryptedLink(t, source)).url);
    await press(tab.page, "Download");
    await eventually(() => tab.downloads[0]);
    await end(tab);
    assert.notEqual(await tab.downloads[0].failure(), null);
    source.finish(noise(3 * DATA.length));
    await says(tab.page, "The browser has stopped the download");
    if (end === endings.at(-1)) await eventually(async () => await workers(tab.page) === 0);
  }
});

inBrowser("a page that is closed in the middle leaves no worker", async (t) => {
  const link = await encryptedLink(t, slowSource(DATA, 4 * DATA.length));
  const { page, context, downloads } = await open(t, link.url);
  const other = await context.newPage();
  await other.goto(link.url);
  await press(page, "Download");
  await eventually(() => downloads[0]);
  assert.equal(await workers(other), 1);
  await close(page);
  await eventually(async () => await workers(other) === 0);
});

inBrowser("the page waits for its turn", async (t) => {
  const large = noise(24_000_000);
  const link = await encryptedLink(t, new File([large], NAME));
  const first = await begin(t, "GET", link.url, {}, "", { paused: true });
  const tab = await open(t, link.url);
  await press(tab.page, "Download");
  await says(tab.page, "Another download is running");
  assert.deepEqual(tab.downloads, []);
  first.socket.resetAndDestroy();
  await assertSaved(tab, { data: large });
});

inBrowser("after a cut it resumes, also while a relay answers that the other side is away", async (t) => {
  const link = await encryptedLink(t, FILE);
  const cutter = await replyProxy(t, link.port, [...PAGE_GETS, { after: 1_000_000 }, { after: 700_000, how: "close" }]);
  let refusals = 0;
  const port = await httpProxy(t, new URL(cutter.at(link.url)).port, ({ headers }, response) => {
    // The worker's script is fetched anew at times, and would take a fault that is meant for the file.
    const isUpdate = headers["service-worker"] && cutter.gets.length >= PAGE_GETS.length;
    const isAway = headers.range && refusals++ === 0;
    if (isAway || isUpdate) return Boolean(response.writeHead(404, { "pipedrop-relay": "unknown" }).end());
    response.on("pipe", (answer) => answer.on("error", () => response.socket.end()));
  });
  const tab = await open(t, Object.assign(new URL(link.url), { port }).href);
  await press(tab.page, "Download");
  await assertSaved(tab, { by: "worker" });
  const resumed = cutter.gets.filter((head) => rangeStart(head) !== undefined);
  assert.equal(resumed.length, 2);
  for (const head of resumed) assert.match(head, /^if-range: "\w+"\r$/im);
  assert.equal(tab.downloads.length, 1);
});

inBrowser("a connection that falls silent is given up, and Cancel ends the tries to reach the sender", async (t) => {
  const link = await encryptedLink(t, new File([SMALL], NAME));
  const cutter = await replyProxy(t, link.port, [{}, {}, { after: 100_000, how: "hold" }]);
  const { page, context } = await open(t, cutter.at(link.url));
  await heading(page, NAME);
  await page.clock.install();
  await press(page, "Download");
  await says(page, /^32% of 200 KB/);
  await context.setOffline(true);
  await page.clock.runFor(21_000);
  await says(page, "You are offline");
  await page.clock.pauseAt(Date.now() + 60_000);
  await press(page, "Cancel");
  await says(page, "Cancelled");
});

inBrowser("a file that changes during a cut is saved anew, as it then is", async (t) => {
  const path = scratchFile(NAME, noise(20_000_000));
  const link = await encryptedLink(t, await fileSource(path));
  const cutter = await replyProxy(t, link.port, [{}, {}, { after: 1_000_000, how: "close" }]);
  cutter.onReply = (bytes) => bytes === 1_000_000 && writeFileSync(path, SMALL);
  const { page } = await open(t, cutter.at(link.url), { picker: true });
  await press(page, "Download");
  await says(page, DONE);
  await says(page, "200 KB · end-to-end");
  assert.deepEqual(await pickedFiles(page), { [NAME]: sha256(SMALL) });
});

inBrowser("a file too large for a Blob is refused before it is fetched, where nothing else saves", async (t) => {
  const link = await encryptedLink(t, slowSource(SMALL, BLOB_LIMIT + 1));
  const { page } = await open(t, lanUrl(link.url));
  await says(page, "this browser can save no more than 537 MB");
  assert.deepEqual(await buttons(page), []);
  assert.match(await page.locator("footer").innerText(), new RegExp(link.identity));
  await assertSound(page);

  // That a worker is refused shows only at the press.
  const port = await httpProxy(t, link.port, ({ headers }, response) => {
    return Boolean(headers["service-worker"] && response.writeHead(403).end());
  });
  await page.goto(Object.assign(new URL(link.url), { port }).href);
  await press(page, "Download");
  await says(page, "The link was not used up");
  assert.deepEqual(fetchesIn(link.requests), []);
});

it("a Blob of unknown size stops at the limit", async () => {
  const writer = await blobSaver(assert.fail).begin(undefined);
  await writer.write(new Uint8Array(1));
  await assert.rejects(writer.write(new Uint8Array(BLOB_LIMIT)), /no more than 537 MB/);
});

inBrowser("with a password, also one in the link, the worker saves", async (t) => {
  const { url } = await encryptedLink(t, FILE, { password: "sesame" });
  const tab = await open(t, Object.assign(new URL(url), { username: "ann", password: "sesame" }).href);
  await heading(tab.page, NAME);
  assert.match(await tab.page.locator("footer").innerText(), /curl -u USER -f http:\/\/127[^]*--ask-password/);
  await press(tab.page, "Download");
  await assertSaved(tab, { by: "worker" });
});

inBrowser("a server that holds no key serves the page, and the name is the link's", async (t) => {
  const origin = await encryptedLink(t, FILE);
  const { body, headers } = await curl(origin.url);
  const stored = new File([body], "encrypted.age", { type: headers["content-type"] });
  const { url } = await encryptedLink(t, stored, { encrypt: asUploaded });
  const tab = await open(t, url);
  await says(tab.page, "the key does not fit");
  await tab.page.evaluate((hash) => location.hash = hash, `${origin.identity}/..%2Fup%E2%80%AE%20here.bin`);
  await heading(tab.page, "up here.bin");
  await says(tab.page, "5 MB");
  await press(tab.page, "Download");
  await assertSaved(tab, { name: "up here.bin" });
});

inBrowser("a text is shown at a press, as text, with Copy", async (t) => {
  const text = `</pre>${MARKUP} grüße\n  second line`;
  const server = await start(t, NODE, ["send", "--encrypt", "--text", text]);
  const { page, errors } = await open(t, server.url, { permissions: ["clipboard-read", "clipboard-write"] });
  await heading(page, "A text for you");
  assert.deepEqual([await buttons(page), server.events("start")], [["Show"], []]);
  await press(page, "Show");
  await press(page, "Copy");
  await page.getByRole("button", { name: "Copied" }).waitFor();
  assert.equal(await page.evaluate("navigator.clipboard.readText()"), text);
  assert.equal(await page.locator("#text").textContent(), text);
  await assertSound(page);
  assert.deepEqual([await server.exited, ownErrors(errors)], [0, []]);
});

inBrowser("through a relay, a folder comes as its archive, also one of unknown size", async (t) => {
  const folder = join(scratch({ "photos/one.raw": SMALL }), "photos");
  const relay = await startRelay(t, NODE);
  const server = await startThrough(t, NODE, relay, ["send", "--encrypt", "--archive", "tar.gz", folder]);
  // Without its slash, the link's folder is the relay's root.
  const tab = await open(t, server.url.replace("/#", "#"));
  await heading(tab.page, "photos.tar.gz");
  await says(tab.page, "Size not known yet");
  assert.doesNotMatch(await tab.page.content(), /one\.raw/);
  await press(tab.page, "Download");
  const { bytes, url } = await saved(tab);
  assert.ok(url.startsWith(server.url.split("#")[0]), url);
  assert.equal(sha256((await run(["tar", "-xzO", "photos/one.raw"], { input: bytes })).bytes), sha256(SMALL));
  assert.equal(await server.exited, 0);
});
