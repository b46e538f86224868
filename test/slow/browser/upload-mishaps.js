// Cases for every engine: an upload meets a second tap, a reload, Back or a lost network.
import assert from "node:assert/strict";
import { lanUrl } from "../../support/browser.js";
import { eventually, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { NODE } from "../../support/runtimes.js";
import { httpProxy } from "./fixtures.js";
import { silencingProxy } from "./silencing.js";

const VIDEO = noise(3_000_000);
const video = scratchFile("video", VIDEO);
const note = scratchFile("note", "hi");
const TEXT_BOX = `document.getElementById("text").value`;

/** No stall timeout ends a silent upload within a test. */
async function receive(t, ...args) {
  const inbox = scratch();
  return { inbox, server: await start(t, NODE, ["receive", inbox, "--stall-timeout", "1h", ...args]) };
}

/** A proxy that can lose the network, after which the page is told so. */
async function losingProxy(t, server, tab, losesAfter = () => false) {
  let isOffline = false;
  const setOffline = (value) => tab.setOffline(isOffline = value);
  const port = await httpProxy(t, server.port, (request) => {
    if (isOffline) return Boolean(request.socket.destroy());
    if (!losesAfter(request)) return;
    setOffline(true);
    return "lose";
  });
  return { port, setOffline };
}

export const UPLOAD_MISHAPS = {
  async "a double tap on Send is one upload"(t, tab) {
    const { server, inbox } = await receive(t);
    await tab.navigate(lanUrl(server.url, (await silencingProxy(t, server)).port));
    await tab.choose("#files", [video]);
    // On some screens Cancel takes the very place of Send.
    await tab.evaluate(
      `void Object.assign(document.getElementById("dock").style, { position: "fixed", width: "90%" })`,
    );
    await tab.doubleTap("#send");
    await tab.shows("You can close this page");
    assert.deepEqual([await server.exited, server.events("failed"), storedIn(inbox)], [0, [], {
      video: sha256(VIDEO),
    }]);
  },

  async "after a reload, other files do not wait behind the page's own silent upload"(t, tab) {
    const { server, inbox } = await receive(t);
    const proxy = await silencingProxy(t, server, 1_000_000);
    await tab.navigate(lanUrl(server.url, proxy.port));
    await tab.choose("#files", [video]);
    await tab.click("#send");
    await server.event("start");
    await grown(inbox, /^\.pipedrop\/./, 1);
    proxy.silence();
    await tab.refresh();
    await tab.choose("#files", [note]);
    proxy.mend();
    await tab.evaluate(`void new MutationObserver(() => document.waited ||= /for a turn/.test(document.body.innerText))
      .observe(document.getElementById("status"), { childList: true })`);
    await tab.click("#send");
    await tab.shows("You can close this page");
    assert.ok(!await tab.evaluate("document.waited === true"));
    assert.deepEqual([await server.exited, storedIn(inbox)], [0, { note: sha256("hi") }]);
  },

  async "Cancel after the last byte, while offline, is not confirmed until the page can ask"(t, tab) {
    const { server, inbox } = await receive(t, "--keep");
    let patches = 0;
    const proxy = await losingProxy(t, server, tab, ({ method }) => method === "PATCH" && patches++ === 0);
    await tab.navigate(lanUrl(server.url, proxy.port));
    await tab.choose("#files", [note]);
    await tab.click("#send");
    await server.event("done");
    await tab.shows("You are offline");
    await tab.press("Cancel");
    await eventually(async () => (await tab.controls()).includes("Try again"));
    await tab.shows("Not confirmed");
    assert.doesNotMatch(await tab.evaluate("document.body.innerText"), /Nothing was saved|Cancelled/);

    await proxy.setOffline(false);
    await tab.press("Try again");
    await tab.shows("You can close this page");
    assert.deepEqual(storedIn(inbox), { note: sha256("hi") });
  },

  async "Send more says that it is offline, and Back after a text gives an empty box"(t, tab) {
    const { server } = await receive(t, "--keep");
    const proxy = await losingProxy(t, server, tab);
    async function sendText() {
      await tab.type("#text", "hello");
      await tab.click("#send");
      await tab.shows("You can close this page");
    }
    await tab.navigate(lanUrl(server.url, proxy.port));
    await sendText();
    await proxy.setOffline(true);
    await tab.press("Send more");
    await tab.shows("You are offline");
    await proxy.setOffline(false);
    await tab.shows("Or send text");

    await sendText();
    await tab.navigate(lanUrl(new URL("/elsewhere", server.url), proxy.port));
    await tab.back();
    await eventually(() => tab.evaluate(`${TEXT_BOX} === "" && document.readyState === "complete"`).catch(() => false));
    assert.equal(server.events("done").length, 2);
  },
};
