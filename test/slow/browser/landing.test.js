// The download, list and Continue pages, when something goes wrong.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { describe } from "node:test";
import { startDropService } from "../../edge/drop-service.js";
import { lanUrl } from "../../support/browser.js";
import { begin } from "../../support/clients.js";
import { noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { afterLastTap, noteTap } from "../../support/double-tap.js";
import { faultyNetwork } from "../../support/faulty-network.js";
import { PREVIEWER } from "../../support/listing.js";
import { mutingProxy } from "../../support/muting-proxy.js";
import { start } from "../../support/pipedrop.js";
import { endHurry, hurried } from "../../support/random-visitor.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, httpProxy, inBrowser, press, visit } from "./fixtures.js";

/** More than the sockets hold. */
const LARGE = noise(24_000_000);
const large = scratchFile("large", LARGE);
const small = scratchFile("small", "content");

const reaches = (page, state) => page.locator(`body[data-state=${state}]`).waitFor();
const hashOf = async (download) => sha256(readFileSync(await download.path()));
const ends = (server) =>
  server.events().map(({ event, code }) => code ?? event).filter((name) => !/^(li|st|pr)/.test(name));
const direct = (t, args) => start(t, NODE, args);
const relayed = async (t, args) => startThrough(t, NODE, await startRelay(t, NODE), args);

function downloadsOf(page) {
  const downloads = [];
  page.on("download", (download) => downloads.push(download));
  return downloads;
}

/** Stops the page's clocks for good, since a busy machine can put more than half a second between the taps. */
async function doubleTap(page, target) {
  await page.evaluate(() => {
    const now = Date.now();
    Date.now = () => now;
    Object.defineProperty(Event.prototype, "timeStamp", { value: performance.now() });
  });
  await target.dblclick({ delay: 60, noWaitAfter: true });
  noteTap(page);
}

describe("a page whose download the browser does", { concurrency: 2 }, () => {
  for (const [way, launch] of Object.entries({ direct, relayed })) {
    inBrowser(`learns that the file has arrived, though the command exits at once (${way})`, async (t) => {
      const server = await launch(t, ["send", small]);
      const { page, errors } = await visit(t, server.url);
      await press(page, "Download");
      await reaches(page, "done");
      assert.equal(await server.exited, 0);
      await page.getByRole("button", { name: "Download" }).waitFor({ state: "hidden" });
      assert.deepEqual(errors, []);
    });

    inBrowser(`does not say so of a file that the network swallowed (${way})`, async (t) => {
      const server = await launch(t, ["send", scratchFile("a", noise(60_000))]);
      const { port } = await mutingProxy(t, server.port, { after: 50_000, swallows: true });
      const { page } = await visit(t, server.url, { port });
      await press(page, "Download");
      assert.equal(await server.exited, 0);
      await reaches(page, "unconfirmed");
    });
  }

  inBrowser("says when the command has ended, leaves no download, and can try again", async (t) => {
    const server = await direct(t, ["send", scratch({ a: "1" }), "--path", "same"]);
    const { page } = await visit(t, server.url, { prepare: (page) => hurried(page, 30) });
    const downloads = downloadsOf(page);
    server.child.kill("SIGKILL");
    await server.exited;
    await page.getByRole("link").click();
    await page.getByText(/probably used or stopped.* Tap the file/).waitFor();
    await press(page, "Download");
    await reaches(page, "offline");
    await reaches(page, "gone");
    await assertSound(page);
    assert.deepEqual(downloads, []);
    await start(t, NODE, ["send", small, "--path", "same"], {
      listen: ["--host", "127.0.0.1", "-p", `${server.port}`],
    });
    await endHurry(page);
    await Promise.all([page.waitForEvent("download"), press(page, "Try again")]);
  });

  inBrowser("makes one transfer of a double tap", async (t) => {
    for (
      const [args, role, name, options] of [
        [["send", small, "--keep"], "button", "Download"],
        [["send", large, "--count", "2"], "button", "Download"],
        [["send", scratch({ a: "1", b: "2" }), "--keep"], "link", "a"],
        [["exec", "--keep", "--type", "application/zip", "--", "echo"], "button", "Continue", { userAgent: PREVIEWER }],
      ]
    ) {
      const server = await direct(t, args);
      const { page } = await visit(t, server.url, options);
      const downloads = downloadsOf(page);
      await doubleTap(page, page.getByRole(role, { name }));
      await page.locator("[data-state=done], li.done").waitFor();
      await afterLastTap(page);
      assert.deepEqual([downloads.length, ends(server)], [1, ["done"]], name);
    }
  });

  inBrowser("takes over from its own silent download after a reload, which a copy of its tab cannot", async (t) => {
    const server = await direct(t, ["send", large]);
    const { port, muted } = await mutingProxy(t, server.port, { after: 1_000_000 });
    const { page, context } = await visit(t, server.url, { port });
    await Promise.all([muted, page.waitForEvent("download"), press(page, "Download")]);
    await page.reload();
    await reaches(page, "moving");
    await assertSound(page);

    const [copy] = await Promise.all([context.waitForEvent("page"), page.evaluate("void open(location.href)")]);
    const request = copy.waitForRequest(/proceed/);
    await copy.getByRole("button", { name: "Download" }).click({ noWaitAfter: true });
    const idOf = (text) => text.match(/[\da-f]{32}(?=[.+])/)[0];
    assert.notEqual(idOf((await request).url()), idOf(await page.evaluate("sessionStorage['pipedrop-page']")));

    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download again")]);
    assert.equal(await hashOf(download), sha256(LARGE));
    await reaches(page, "done");
    assert.deepEqual([await server.exited, ends(server)], [0, ["partial", "done"]]);
  });

  inBrowser("starts again, and learns the end, when every connection has gone silent", async (t) => {
    const server = await direct(t, ["send", large]);
    const network = await faultyNetwork(t, server.port, { rate: 40_000_000 });
    const { page } = await visit(t, server.url, { port: network.port });
    await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    network.silence();
    await press(page, "Download again");
    await reaches(page, "done");
    assert.deepEqual([await server.exited, ends(server)], [0, ["partial", "done"]]);
  });

  for (const without of ["JavaScript", "storage"]) {
    inBrowser(`takes over without ${without} too`, async (t) => {
      const server = await direct(t, ["send", large]);
      const { port, muted } = await mutingProxy(t, server.port, { after: 1_000_000 });
      const prepare = (page) =>
        page.addInitScript(`Object.defineProperty(window, "sessionStorage", { get() { throw new Error(); } })`);
      const { page } = await visit(t, server.url, { port, prepare, javaScriptEnabled: without !== "JavaScript" });
      await Promise.all([muted, page.waitForEvent("download"), press(page, "Download")]);
      if (without === "storage") await page.reload().then(() => reaches(page, "moving"));
      const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
      assert.equal(await hashOf(download), sha256(LARGE));
    });
  }

  inBrowser(
    "says that a cancelled download broke off, and that it cannot tell once the command is killed",
    async (t) => {
      const server = await direct(t, ["send", large]);
      const { port } = await faultyNetwork(t, server.port, { rate: 1_000_000 });
      const { page } = await visit(t, server.url, { port });
      const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
      await download.cancel();
      await reaches(page, "failed");
      await assertSound(page);
      await press(page, "Try again");
      await reaches(page, "moving");
      server.child.kill("SIGKILL");
      await reaches(page, "unconfirmed");
      await assertSound(page);
    },
  );

  inBrowser("leaves a strict link's download alone when it is pressed again, and learns its end", async (t) => {
    const server = await direct(t, ["send", large, "--strict"]);
    const flowing = Promise.withResolvers();
    const port = await httpProxy(t, server.port, (request, response) => {
      if (!request.url.includes("proceed")) return;
      response.once("pipe", (answer) => answer.once("data", () => answer.unpipe(response)));
      response.once("unpipe", (answer) => flowing.promise.then(() => answer.pipe(response)));
    });
    const { page } = await visit(t, server.url, { port });
    await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    await press(page, "Download again");
    await page.locator("[data-state=gone], [data-state=moving] #again[hidden]").waitFor({ state: "attached" });
    flowing.resolve();
    await reaches(page, "done");
    assert.deepEqual([await server.exited, ends(server)], [0, ["done"]]);
  });

  inBrowser("holds a listed file back while it waits, and downloads no refusal", async (t) => {
    const server = await direct(t, ["send", scratch({ large: LARGE, small: "1" })]);
    const { page } = await visit(t, server.url);
    const downloads = downloadsOf(page);
    const other = await begin(t, "GET", server.url, {}, "", {
      paused: true,
      collect: false,
      localAddress: "127.0.0.2",
    });
    await server.event("start");
    await page.getByRole("link", { name: "small" }).click();
    await page.getByText("Yours is waiting").waitFor();
    await assertSound(page);
    other.socket.resume();
    await page.locator("li").getByText("This link has been used").waitFor();
    assert.deepEqual(downloads, []);
  });

  inBrowser("on Workers, stops saying that it waits, and claims nothing of the result", async (t) => {
    const link = await (await startDropService(t)).drop("large", LARGE);
    const other = await begin(t, "GET", link);
    await other.status();
    other.socket.pause();
    const { page } = await visit(t, link);
    await press(page, "Download");
    await page.getByText("Yours is waiting").waitFor();
    other.socket.resetAndDestroy();
    assert.equal(await hashOf(await page.waitForEvent("download")), sha256(LARGE));
    await reaches(page, "unconfirmed");
  });

  inBrowser("marks the files that have arrived, also after a reload, and no other tab's", async (t) => {
    const server = await direct(t, ["send", scratch({ a: "1", b: LARGE, c: "3" })]);
    const { port, muted } = await mutingProxy(t, server.port, { after: 1_000_000 });
    const { page, context } = await visit(t, server.url, { port });
    const marked = (page) => page.locator("li:has-text('✓') a").allTextContents();
    for (const name of "ab") await page.getByRole("link", { name }).click();
    await muted;
    await page.getByText("✓").waitFor();
    await page.reload();
    await page.getByText("Downloading…").waitFor();
    assert.deepEqual(await marked(page), ["a"]);
    const other = await context.newPage();
    await other.goto(lanUrl(server.url, port), { waitUntil: "networkidle" });
    assert.deepEqual(await marked(other), []);
    for (const name of "bc") await page.getByRole("link", { name }).click();
    await reaches(page, "done");
    await assertSound(page);
    assert.deepEqual([await marked(page), await server.exited], [["a", "b", "c"], 0]);
  });
});
