// The download and list pages in each engine: a second tap, a reload, and going offline.
import assert from "node:assert/strict";
import { HOST, lanUrl } from "../../support/browser.js";
import { begin } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile } from "../../support/data.js";
import { ENGINES, inOneTab } from "../../support/engines.js";
import { mutingProxy } from "../../support/muting-proxy.js";
import { moveIntoNamespace } from "../../support/namespace.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { httpProxy } from "./fixtures.js";

moveIntoNamespace(HOST);

const large = scratchFile("large.bin", noise(24_000_000));

/** Goes to a URL, or reloads. Firefox's driver never sees the end of a navigation that follows a download's. */
async function load(tab, url) {
  await tab.evaluate(
    `void (document.isOld = true, setTimeout(() => location.${url ? `assign("${url}")` : "reload()"}))`,
  );
  // A browser that has just started may replace its blank page by another.
  const isLoaded = "!document.isOld && location.protocol === 'http:' && document.readyState === 'complete'";
  await eventually(() => tab.evaluate(isLoaded).catch(() => false));
}

const CASES = {
  async "a double tap is one download, of which the page learns before the command exits"(
    t,
    tab,
  ) {
    const server = await start(t, NODE, [
      "send",
      scratchFile("once.bin", "content"),
    ]);
    await load(tab, lanUrl(server.url));
    await tab.doubleTap("#download");
    await tab.shows("It has all arrived");
    assert.deepEqual([
      await server.exited,
      server.events("start").length,
      server.events("failed"),
    ], [0, 1, []]);
    if (tab.downloads) {
      await eventually(() => "once.bin" in filesIn(tab.downloads));
    }
  },

  async "a file that is tapped twice while offline comes once, and keeps its mark over a reload"(
    t,
    tab,
  ) {
    const server = await start(t, NODE, [
      "send",
      scratch({ "a.bin": "1", "b.bin": "2" }),
      "--keep",
    ]);
    let isOffline = false;
    const port = await httpProxy(
      t,
      server.port,
      (request) => isOffline && Boolean(request.socket.destroy()),
    );
    await load(tab, lanUrl(server.url, port));
    await tab.setOffline(isOffline = true);
    await tab.doubleTap("li a");
    await tab.shows("You are offline");
    await tab.setOffline(isOffline = false);
    await server.event("done");
    await tab.shows("✓ Downloaded");
    await load(tab);
    await tab.shows("✓ Downloaded");
    assert.equal(server.events("start").length, 1);
  },

  async "after a reload, the page takes over from its silent download"(t, tab) {
    const server = await start(t, NODE, ["send", large]);
    const { port, muted } = await mutingProxy(t, server.port, {
      after: 100_000,
    });
    await load(tab, lanUrl(server.url, port));
    await tab.press("Download");
    await muted;
    await tab.shows("On its way");
    await load(tab);
    await tab.shows("On its way");
    await tab.press("Download again");
    await server.event("start", 2);
    assert.deepEqual(server.events("failed").map(({ code }) => code), [
      "partial",
    ]);
  },

  async "a page stops saying that it waits once its file comes"(t, tab) {
    const server = await start(t, NODE, ["send", large]);
    const other = await begin(t, "GET", server.url, {}, "", {
      paused: true,
      localAddress: "127.0.0.2",
    });
    await server.event("start");
    const told = Promise.withResolvers();
    const port = await httpProxy(t, server.port, ({ url }, response) => {
      if (url !== "/waiting") return;
      told.resolve();
      return Boolean(response.end());
    });
    await load(tab, lanUrl(server.url, port));
    // No driver looks at a page whose navigation is waiting, so the page reports what it says.
    await tab.evaluate(
      `void new MutationObserver(() => {
        (self.said ??= []).push(document.body.innerText);
        if (/Yours is waiting/.test(said.at(-1))) fetch("/waiting", { keepalive: true });
      }).observe(document.body, { childList: true, subtree: true })`,
    );
    const pressed = tab.evaluate("document.getElementById('download').click()");
    await told.promise;
    other.socket.resetAndDestroy();
    await Promise.all([pressed, server.event("start", 2)]);
    // WebKit's browser drops some downloads by itself.
    await eventually(() =>
      tab.evaluate(
        "['moving', 'done', 'failed'].includes(document.body.dataset.state)",
      )
    );
    const said = await tab.evaluate("said.join()");
    assert.deepEqual([
      /Yours is waiting/.test(said),
      /no longer answers/.test(said),
    ], [true, false]);
  },
};

for (const engine of ENGINES) inOneTab(engine, Object.entries(CASES));
