// Large files through an encrypted link's upload page, in real browsers.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { after, it } from "node:test";
import puppeteer from "puppeteer-core";
import { hashOf, writeBlocks } from "../../bench/measure.js";
import { httpProxy } from "../browser/fixtures.js";
import { HOST, lanUrl } from "../../support/browser.js";
import { watchBrowserMemory } from "../../support/browser-memory.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { ENGINES } from "../../support/engines.js";
import { lacksNamespaces, moveIntoNamespace } from "../../support/namespace.js";
import { lacks, which } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { GIB, MIB } from "../../support/sizes.js";
import { OPTIONS, scaled } from "./scale.js";

moveIntoNamespace(HOST);

const SIZE = scaled(GIB, 10 * MIB);
/** MiB that a browser's processes may grow by, garbage included. */
const MAX_GROWTH = 512;

for (const engine of scaled(ENGINES, ENGINES.filter(({ name }) => name === "WebKit"))) {
  it(`${engine.name} encrypts 50 MB on a plain-HTTP origin, and resumes after a cut`, OPTIONS, async (t) => {
    if (lacks(t, ...engine.programs) || lacksNamespaces(t)) return;
    const video = noise(50_000_000);
    const inbox = scratch();
    const [server, tab] = await Promise.all([start(t, NODE, ["receive", inbox, "--encrypt"]), engine.open(t)]);
    const proxy = await cuttingProxy(t, server.port, [30e6], () => "close");
    await tab.navigate(lanUrl(server.url, proxy.port));
    assert.equal(await tab.evaluate("isSecureContext"), false);
    await tab.shows("Choose files");
    await tab.choose("#files", [scratchFile("video", video)]);
    await tab.click("#send");
    await tab.shows("You can close this page");
    assert.deepEqual([await server.exited, proxy.cuts, filesIn(inbox, sha256)], [0, 1, { video: sha256(video) }]);
    assert.ok(proxy.bytes < 75e6, `began again: ${proxy.bytes} bytes`);
  });
}

/** By program. Each is started once. */
const browsers = {};
after(() => Promise.all(Object.values(browsers).map(async (browser) => (await browser).close())));

/** A driver that watches the network keeps each request's body, so this one does not. */
function unwatchedBrowser(program) {
  return browsers[program] ??= puppeteer.launch({
    ...program === "chromium" ? { args: ["--no-sandbox", "--no-proxy-server"] } : { browser: "firefox" },
    executablePath: which(program),
    env: { ...process.env, HOME: scratch() },
    extraPrefsFirefox: { "network.proxy.type": 0 },
    networkEnabled: false,
    protocolTimeout: OPTIONS.timeout,
  });
}

/** Opens a link, and chooses a file. */
async function pageWith(browser, link, path) {
  const [page] = await browser.pages();
  await page.goto(link);
  await page.waitForSelector("#send", { visible: true });
  await (await page.$("#files")).uploadFile(path);
  return page;
}

async function outcomeOfSending(page) {
  await page.click("#send");
  await page.waitForSelector("[data-ended]", { timeout: 0 });
  return await page.$eval("#title", (title) => title.textContent);
}

for (const program of ["chromium", "firefox-esr"]) {
  it(`${program} encrypts ${SIZE / MIB} MiB without holding it in memory`, OPTIONS, async (t) => {
    if (lacks(t, program) || lacksNamespaces(t)) return;
    const path = join(scratch(), "video");
    const hash = writeBlocks(path, SIZE);
    const inbox = scratch();
    const server = await start(t, NODE, ["receive", inbox, "--encrypt"]);
    const browser = await unwatchedBrowser(program);
    const page = await pageWith(browser, server.url, path);

    const memory = watchBrowserMemory(t);
    const began = Date.now();
    assert.equal(await outcomeOfSending(page), "Sent");
    const speed = SIZE / MIB / (Date.now() - began) * 1000;
    const { before, peak } = memory;
    t.diagnostic(`${Math.round(speed)} MiB/s; memory from ${before} to ${peak} MiB`);

    assert.equal(await server.exited, 0);
    assert.equal(await hashOf(join(inbox, "video")), hash);
    assert.ok(before > 0 && peak - before < MAX_GROWTH, `grew by ${peak - before} MiB`);
  });
}

it("Firefox, which reads on in a file that is rewritten, does not send a mixture", OPTIONS, async (t) => {
  if (lacks(t, "firefox-esr") || lacksNamespaces(t)) return;
  const video = noise(10 * MIB);
  const path = scratchFile("video", video);
  const inbox = scratch();
  const server = await start(t, NODE, ["receive", inbox, "--encrypt"]);
  let isRewritten = false;
  const port = await httpProxy(t, server.port, ({ method }) => {
    if (method !== "PATCH" || isRewritten) return;
    isRewritten = true;
    for (const index of [0, video.length - 1]) video[index] ^= 1;
    writeFileSync(path, video, { flag: "r+" });
  });
  const page = await pageWith(await unwatchedBrowser("firefox-esr"), lanUrl(server.url, port), path);
  assert.equal(await outcomeOfSending(page), "Not sent");
  assert.match(await page.$eval("#list", (list) => list.textContent), /it has changed/);
  assert.deepEqual(filesIn(inbox), {});
});
