// What the text page and the encrypted download page do and say when things go wrong, in Chromium.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { lanUrl } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { eventually, noise, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { endHurry, hurried } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { encryptedLink, fetchesIn } from "./encrypted-link.js";
import { assertSound, heading, httpProxy, inBrowser, press } from "./fixtures.js";
import { buttons, open, pickedFiles, reaches, says } from "./saving.js";
import { withholdingProxy } from "./tampering.js";

const { fileSource } = await import(NODE.module("src/host/mod.ts"));

const NAME = "notes.bin";
const SMALL = noise(200_000);
/** Too large to go by Blob where there is a service worker. */
const LARGE = noise(4_500_000);
const TEXT = "open sesame";
const STILL_WORKS = "The last try did not finish. The link still works.";
const WEB_VIEW = "Mozilla/5.0 (Linux; Android 14; Pixel 8; wv) AppleWebKit/537.36 Version/4.0 Chrome/132.0 Mobile";

const fileOf = (data, name = NAME) => new File([data], name);
const through = (url, port) => Object.assign(new URL(url), { port }).href;
const statusOf = async (url) => (await curl(["-I", url])).status;
const receiptsIn = (events) => events.filter(({ event }) => event === "done").map(({ confirmed }) => confirmed);
const isReceipt = ({ headers }) => headers["pipedrop-step"] === "receipt";
const lastSaved = async ({ downloads }) =>
  sha256(readFileSync(await (await eventually(() => downloads.at(-1))).path()));
const fast = (page) => hurried(page, 30);

async function reload(page) {
  page.once("dialog", (dialog) => dialog.accept());
  await page.reload();
}

for (const way of ["picker", "worker", "blob"]) {
  inBrowser(`by ${way}, a reload before the last bytes leaves the link, and the next try starts at once`, async (t) => {
    const data = way === "worker" ? LARGE : SMALL;
    const link = await encryptedLink(t, fileOf(data));
    const tab = await open(t, await withholdingProxy(t, link.url), { picker: way === "picker" });
    const { page } = tab;
    await page.getByRole("button", { name: "Download" }).dblclick();
    await says(page, /^9\d% of/);
    await reload(page);
    await says(page, STILL_WORKS);
    if (way === "picker") await says(page, "The file that you chose may be empty");
    assert.deepEqual([fetchesIn(link.requests).length, receiptsIn(link.events)], [1, []]);

    await press(page, "Download");
    // Another page would wait for 30 s.
    await page.locator("body[data-state=done]").waitFor({ timeout: 20_000 });
    assert.equal(way === "picker" ? (await pickedFiles(page))[NAME] : await lastSaved(tab), sha256(data));
    assert.deepEqual([receiptsIn(link.events), await statusOf(link.url)], [[true], 410]);
  });
}

inBrowser("another tab waits for a silent one, and starts when that is cancelled", async (t) => {
  const server = await start(t, NODE, ["send", "--text", TEXT]);
  const { page, context } = await open(t, await withholdingProxy(t, server.url));
  await press(page, "Show");
  await reaches(page, "moving");
  const other = await context.newPage();
  await other.goto(server.url);
  await press(other, "Show");
  await says(other, "Another download is running");
  await assertSound(other);

  await press(page, "Cancel");
  await says(page, "Cancelled. The link was not used up");
  await other.getByText(TEXT).waitFor({ timeout: 20_000 });
  await says(other, /^This link works once, so copy the text before you leave\.$/);
  assert.deepEqual([await server.exited, receiptsIn(server.events("done"))], [0, [true]]);
});

inBrowser("a picked file that cannot be written leaves the link, and the page says what is lost", async (t) => {
  const link = await encryptedLink(t, fileOf(SMALL));
  const { page } = await open(t, link.url, { picker: true });
  for (
    const [owner, method] of [["FileSystemFileHandle", "createWritable"], ["WritableStreamDefaultWriter", "close"]]
  ) {
    await page.evaluate(`{
      const pick = showSaveFilePicker, usual = ${owner}.prototype.${method};
      showSaveFilePicker = (options) => (showSaveFilePicker = pick)(options).finally(() => {
        ${owner}.prototype.${method} = async function () {
          ${owner}.prototype.${method} = usual;
          throw new DOMException("No room for ${method}", "QuotaExceededError");
        };
      });
    } undefined`);
    await press(page, "Download");
    await says(page, `Cannot write the file that you chose. No room for ${method}`);
    await says(page, /its old content is gone\. The link was not used up/);
    assert.deepEqual([await pickedFiles(page), fetchesIn(link.requests).length], [{}, method === "close" ? 1 : 0]);
  }
  // The page has given its turn back.
  const { status } = await curl(["--max-time", "20", link.url]);
  assert.equal(status, 200);
});

inBrowser("a picker that refuses at once gives way, and in a WebView only the person's word spends", async (t) => {
  const link = await encryptedLink(t, fileOf(SMALL));
  const tab = await open(t, link.url, { picker: true, userAgent: WEB_VIEW });
  await says(tab.page, "This app's browser may be unable to save the file");
  await tab.page.evaluate("globalThis.dismissesAfter = 0");
  await press(tab.page, "Download");
  await says(tab.page, "The link keeps working until you say");
  assert.deepEqual([await lastSaved(tab), await statusOf(link.url)], [sha256(SMALL), 200]);
  await assertSound(tab.page);
  await press(tab.page, "I have the file");
  await reaches(tab.page, "done");
  assert.equal(await statusOf(link.url), 410);
});

inBrowser("a large Blob is warned of, and the link outlasts a tab that dies over it", async (t) => {
  const link = await encryptedLink(t, fileOf(new Uint8Array(100_000_001)));
  // No service worker is used in Safari.
  const prepare = (page) => page.addInitScript(`Object.defineProperty(navigator, "vendor", { value: "Apple" })`);
  const warning = /a phone may reload the page instead of saving it\. The link then still works/;
  await says((await open(t, link.url, { prepare })).page, warning);

  // That the picker is of no use shows only at the press.
  const { page, context } = await open(t, link.url, { prepare, picker: true });
  await page.evaluate("globalThis.dismissesAfter = 0");
  await press(page, "Download");
  await says(page, warning);
  assert.deepEqual(fetchesIn(link.requests), []);
  await press(page, "Download");
  await reaches(page, "unconfirmed");
  const devtools = await context.newCDPSession(page);
  devtools.send("Page.crash").catch(() => {});
  await page.waitForEvent("crash");
  assert.deepEqual([receiptsIn(link.events), await statusOf(link.url)], [[], 200]);
});

inBrowser("a receipt that is lost is sent again, and the page says what it has meanwhile", async (t) => {
  const server = await start(t, NODE, ["send", "--text", TEXT, "--name", "word.txt", "--count", "2"]);
  let fate = "dropped";
  const port = await httpProxy(t, server.port, (request, response) => {
    if (!isReceipt(request) || !fate) return;
    if (fate === "dropped") return Boolean(response.destroy());
    fate = undefined;
    return "lose";
  });
  const tab = await open(t, lanUrl(server.url, port), { prepare: fast });
  await press(tab.page, "Download");
  await says(tab.page, /in your browser's downloads\. The sender may not know that you have it/);
  assert.deepEqual([await lastSaved(tab), server.events("done")], [sha256(TEXT), []]);
  await assertSound(tab.page);

  fate = "unanswered";
  await endHurry(tab.page);
  await press(tab.page, "Tell the sender");
  await says(tab.page, /^Look in your browser's downloads\.$/);
  await tab.page.reload();
  await says(tab.page, "This link works once.");
  assert.deepEqual(receiptsIn(server.events("done")), [true]);
});

inBrowser("a text's receipt outlives a page that is left as soon as it shows the text", async (t) => {
  const server = await start(t, NODE, ["send", "--encrypt", "--text", TEXT]);
  const { page } = await open(t, server.url);
  await heading(page, "A text for you");
  await page.evaluate(`new MutationObserver(([{ target }]) => target.hidden || location.assign("about:blank"))
    .observe(document.getElementById("shown"), { attributeFilter: ["hidden"] })`);
  await press(page, "Show");
  await page.waitForURL("about:blank");
  assert.deepEqual([await server.exited, receiptsIn(server.events("done"))], [0, [true]]);
});

inBrowser("the page and its receipt get through a router that passes only GET", async (t) => {
  const link = await encryptedLink(t, fileOf(SMALL));
  const port = await httpProxy(t, link.port, ({ method }, response) => {
    return method !== "GET" && Boolean(response.writeHead(404).end());
  });
  const tab = await open(t, through(link.url, port));
  await press(tab.page, "Download");
  await reaches(tab.page, "done");
  assert.deepEqual([await lastSaved(tab), receiptsIn(link.events)], [sha256(SMALL), [true]]);
});

inBrowser("without receipts the page promises nothing", async (t) => {
  const strict = await encryptedLink(t, fileOf(SMALL), { strict: true });
  const stateless = await encryptedLink(t, fileOf(SMALL), { oneConnection: true });
  const { page } = await open(t, "about:blank");
  for (
    const [link, words, left] of [[strict, "has used the link up", []], [stateless, "may have used", ["Download"]]]
  ) {
    await page.goto(await withholdingProxy(t, link.url));
    await press(page, "Download");
    await reaches(page, "moving");
    await press(page, "Cancel");
    await says(page, `Cancelled. Nothing was saved. This try ${words}`);
    assert.deepEqual([await buttons(page), link.requests.filter(({ headers }) => headers.has("pipedrop-step"))], [
      left,
      [],
    ]);
  }
});

for (const [button, flags] of [["Show", ["--text", TEXT]], ["Download", ["--encrypt", scratchFile(NAME, SMALL)]]]) {
  inBrowser(`${button} says when the device is offline, and when the link has gone`, async (t) => {
    const server = await start(t, NODE, ["send", ...flags]);
    let isAway = true;
    const port = await httpProxy(t, server.port, ({ method }, response) => {
      return method === "HEAD" && isAway && Boolean(response.destroy());
    });
    const { page, context } = await open(t, through(server.url, port), { prepare: fast, picker: true });
    await page.getByRole("button", { name: button }).waitFor();
    await context.setOffline(true);
    await press(page, button);
    await says(page, "You are offline");
    await context.setOffline(false);
    await says(page, "it was probably used or stopped");
    // No file has been emptied for a link that does not answer.
    assert.deepEqual([await buttons(page), await pickedFiles(page)], [["Try again"], {}]);
    await assertSound(page);

    isAway = false;
    await endHurry(page);
    await press(page, "Try again");
    assert.equal(await server.exited, 0);
  });
}

inBrowser("an old tab gives the file of a new link at its address, and never spends that link itself", async (t) => {
  const first = await encryptedLink(t, fileOf(LARGE, "first.bin"));
  const tab = await open(t, first.url);
  const { page } = tab;
  await press(page, "Download");
  await reaches(page, "done");
  await first.stop();

  const second = await encryptedLink(t, fileOf(SMALL, "second.bin"), { port: first.port });
  await page.evaluate((url) => location.href = url, second.url);
  await heading(page, "second.bin");
  assert.doesNotMatch(await page.locator("main").innerText(), /verified|did not finish|again/);
  await second.stop();

  const data = noise(LARGE.length, 3);
  const third = await encryptedLink(t, fileOf(data, "third.bin"), { port: first.port, strict: true });
  await press(page, "Download");
  await says(page, "This link has ended, and a new one has its address");
  assert.deepEqual([await buttons(page), fetchesIn(third.requests)], [[], []]);
  await page.evaluate("history.back()");
  await says(page, "the key does not fit");
  await page.evaluate((url) => location.href = url, third.url);
  await heading(page, "third.bin");
  await press(page, "Download");
  await reaches(page, "done");
  await eventually(() => tab.downloads.length === 2);
  assert.equal(await lastSaved(tab), sha256(data));
});

inBrowser("an old text page neither shows nor spends a file that has taken its address", async (t) => {
  for (const options of [{ encrypt: undefined }, { strict: true }]) {
    const text = await start(t, NODE, ["send", "--path", "link", "--text", TEXT]);
    const { page } = await open(t, text.url);
    text.child.kill();
    await text.exited;
    const file = await encryptedLink(t, fileOf(SMALL), { port: text.port, ...options });
    await press(page, "Show");
    await says(page, "a new one has its address. Reload the page");
    assert.deepEqual([await page.locator("#text").textContent(), await statusOf(file.url)], ["", 200]);
  }
});

inBrowser("the page gives the size of a file that was replaced after the start", async (t) => {
  const path = scratchFile(NAME, SMALL);
  const link = await encryptedLink(t, await fileSource(path));
  writeFileSync(path, LARGE);
  await says((await open(t, link.url)).page, "4.5 MB · end-to-end encrypted");
});
