// The pages under a finger, on a phone's screen.
import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe } from "node:test";
import { eventually, scratch, scratchFile } from "../../support/data.js";
import { afterLastTap, noteTap } from "../../support/double-tap.js";
import { start } from "../../support/pipedrop.js";
import { hurried, shownOn } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, press, visit } from "./fixtures.js";

const PHONE = { viewport: { width: 390, height: 664 }, hasTouch: true, isMobile: true };
const [a, b, c] = ["a", "b", "c"].map((name) => scratchFile(name, name));
const fast = (page) => hurried(page, 30);
const samePort = ({ port }) => ({ listen: ["--host", "127.0.0.1", "-p", `${port}`] });
const rowsOf = (page) => page.locator("#list bdi").allTextContents();

/** Taps where these buttons are now. By the events' times, the taps are 150 ms apart however slow the machine is. */
async function tapQuickly(page, names, between) {
  await afterLastTap(page);
  const session = await page.context().newCDPSession(page);
  const points = [];
  for (const name of names) {
    const { x, y, width, height } = await page.getByRole("button", { name, exact: true }).boundingBox();
    points.push({ x: x + width * 0.9, y: y + height / 2 });
  }
  const began = Date.now() / 1000;
  for (const [nth, point] of points.entries()) {
    if (nth > 0) await between?.();
    const timestamp = began + nth * 0.15;
    await session.send("Input.dispatchTouchEvent", { type: "touchStart", touchPoints: [point], timestamp });
    await session.send("Input.dispatchTouchEvent", { type: "touchEnd", touchPoints: [], timestamp });
  }
  noteTap(page);
  await afterLastTap(page);
}

async function send(page, ...paths) {
  await page.setInputFiles("#files", paths);
  await press(page, "Send");
}

/** Loses the answer to the first upload, and then every request until `mend()`. */
async function losingProxy(t, server) {
  let isDown;
  const port = await httpProxy(t, server.port, ({ method, socket }) => {
    if (isDown) return Boolean(socket.destroy());
    return method === "PATCH" && (isDown ??= true) && "lose";
  });
  return { port, mend: () => isDown = false };
}

async function stop(server) {
  server.child.kill("SIGKILL");
  await server.exited;
}

describe("on a phone", { concurrency: 2 }, () => {
  inBrowser("a double tap removes one file, though the next one moves under the finger", async (t) => {
    const server = await start(t, NODE, ["receive", scratch()]);
    const { page } = await visit(t, server.url, PHONE);
    await page.setInputFiles("#files", [a, b, c]);
    await tapQuickly(page, ["Remove a", "Remove a"]);
    assert.deepEqual(await rowsOf(page), ["b", "c"]);
  });

  inBrowser("two quick taps on two rows cancel both", async (t) => {
    const server = await start(t, NODE, ["receive", scratch()]);
    const port = await httpProxy(t, server.port, ({ method }) => method === "PATCH");
    const { page } = await visit(t, server.url, { ...PHONE, port });
    await send(page, a, b, c);
    await page.locator("#list progress").first().waitFor();
    await tapQuickly(page, ["Cancel a", "Cancel b"]);
    assert.deepEqual((await shownOn(page)).controls, ["×", "Cancel"]);
  });

  inBrowser("a double tap on Try again does not cancel an upload that is not confirmed", async (t) => {
    const server = await start(t, NODE, ["receive", scratch()]);
    const { port, mend } = await losingProxy(t, server);
    const { page } = await visit(t, server.url, { ...PHONE, port, prepare: (page) => hurried(page, 15) });
    await send(page, a);
    await tapQuickly(page, ["Try again", "Try again"]);
    assert.match((await shownOn(page)).text, /keeps checking/);
    mend();
    await heading(page, "Sent");
  });

  inBrowser("a double tap on Try again runs a program that fails at once only once more", async (t) => {
    const server = await start(t, NODE, ["receive", "--reply", "--", "sh", "-c", "cat; exit 3"]);
    const { page } = await visit(t, server.url, PHONE);
    await send(page, a);
    await tapQuickly(page, ["Try again", "Try again"], async () => {
      await server.event("failed", 2);
      await heading(page, "Not sent");
    });
    await page.getByText("exited with status 3").waitFor();
    assert.equal(server.events("start").length, 2);
  });

  inBrowser("a restarted program gets an upload again only after a warning, and the doubt stays", async (t) => {
    const out = join(scratch(), "out");
    const args = ["receive", "--keep", "--path", "box", "--", "sh", "-c", 'cat >> "$0"', out];
    const first = await start(t, NODE, args);
    const { port, mend } = await losingProxy(t, first);
    const { page } = await visit(t, first.url, { ...PHONE, port, prepare: fast });
    await send(page, a);
    await first.event("done");
    await stop(first);
    await start(t, NODE, args, samePort(first));
    let isDown = false;
    await page.route(() => true, (route) => {
      isDown ||= route.request().url().endsWith("/receipt");
      return isDown ? route.abort() : route.continue();
    });
    const asking = page.waitForRequest(/receipt$/);
    mend();
    await asking;
    await page.waitForRequest(/receipt$/);
    await page.getByRole("button", { name: "Try again" }).waitFor();
    assert.equal((await shownOn(page)).state, "unconfirmed");
    await page.unrouteAll();
    await page.getByText("Trying again may save it twice").waitFor();
    await assertSound(page);

    await page.route("**/.tus/*", (route) => route.request().method() === "PATCH" || route.continue());
    const sending = page.waitForRequest((request) => request.method() === "PATCH");
    await press(page, "Try again");
    await sending;
    await press(page, /^Cancel$/);
    await page.getByRole("button", { name: "Send more" }).waitFor();
    assert.deepEqual([(await shownOn(page)).state, readFileSync(out, "utf8")], ["unconfirmed", "a"]);
  });

  inBrowser("Send says that the link has ended when another command has its port", async (t) => {
    const first = await start(t, NODE, ["receive", scratch()]);
    const { page } = await visit(t, first.url, PHONE);
    await stop(first);
    await start(t, NODE, ["receive", scratch()], samePort(first));
    await send(page, a);
    await heading(page, "Not sent");
    assert.match((await shownOn(page)).text, /probably used or stopped\. Ask for a new one/);
  });

  inBrowser("a failed upload whose receipt never comes has a way on", async (t) => {
    const server = await start(t, NODE, ["receive", scratch()]);
    let isDown;
    const port = await httpProxy(t, server.port, ({ url, socket }) => {
      return (isDown ??= url.endsWith("/receipt") || undefined) && Boolean(socket.destroy());
    });
    const { page } = await visit(t, server.url, { ...PHONE, port, prepare: fast });
    const deleted = scratchFile("deleted", "x");
    await page.setInputFiles("#files", deleted);
    rmSync(deleted);
    await press(page, "Send");
    await heading(page, "Not sent");
    const { state, controls } = await shownOn(page);
    assert.deepEqual([state, controls], ["gone", ["Try again"]]);
  });

  inBrowser("a download that has its turn at once is never said to wait for another", async (t) => {
    const server = await start(t, NODE, ["send", a]);
    let watch;
    const port = await httpProxy(t, server.port, ({ method, url, headers }, response) => {
      if (method === "GET" && headers["pipedrop-probe"]) {
        return Boolean((watch = response.writeHead(200, { "content-type": "text/event-stream" })).write("\n"));
      }
      const label = url.match(/pipedrop-page=\w+\.(.+)/)?.[1];
      // Every request is `waiting` at first, if only for a moment.
      if (label) {
        watch.write(`waiting ${label}\n`, () => page.waitForTimeout(100).then(() => watch.write(`whole ${label}\n`)));
      }
    });
    const { page } = await visit(t, server.url, { ...PHONE, port });
    const said = [];
    await page.exposeFunction("note", (text) => said.push(text));
    await page.evaluate(() => {
      const status = document.getElementById("status");
      new MutationObserver(() => globalThis.note(status.textContent)).observe(status, { childList: true });
    });
    await press(page, "Download");
    await eventually(() => said.some((text) => text.includes("all arrived")));
    assert.doesNotMatch(said.join(), /Another download/);
  });

  inBrowser("without storage, a reloaded page still knows that its last try did not finish", async (t) => {
    const server = await start(t, NODE, ["send", "--text", "hello"]);
    const port = await httpProxy(t, server.port, ({ url }) => url.includes("pipedrop-proceed"));
    const forbid = () => Object.defineProperty(globalThis, "sessionStorage", { get: () => JSON.parse("") });
    const { page } = await visit(t, server.url, { ...PHONE, port, prepare: (page) => page.addInitScript(forbid) });
    const asking = page.waitForRequest(/pipedrop-proceed/);
    await press(page, "Show");
    await asking;
    page.once("dialog", (dialog) => dialog.accept());
    await page.reload();
    assert.match((await shownOn(page)).text, /The last try did not finish/);
  });
});
