import assert from "node:assert/strict";
import { appendFileSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { begin, curl } from "../../support/clients.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { eventually, filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, ownErrors, press, visit } from "./fixtures.js";

/** More than socket buffers hold, and more than one request carries. */
const VIDEO = noise(40_000_000);
const source = scratch({ video: VIDEO, note: "hi", empty: "" });
const STORED = filesIn(source, sha256);
const HALF = 20_000_000;

async function send(page, ...names) {
  await page.setInputFiles("#files", names.map((name) => join(source, name)));
  await press(page, "Send");
}

/** A server behind a proxy that falls silent once, just after `HALF` of the video. `offsets` are those sent later. */
async function silentHalfway(t, args = []) {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, ...args]);
  const offsets = [];
  let silent;
  const port = await httpProxy(t, server.port, (request) => {
    if (request.method !== "PATCH" || !(request.headers["upload-length"] > 1e6)) return;
    // An upload that resumes the video begins where the last one ended.
    let bytes = Number(request.headers["upload-offset"]) + Math.max(0, VIDEO.length - request.headers["upload-length"]);
    if (silent) return void offsets.push(bytes);
    request.on("data", (chunk) => (bytes += chunk.length) > HALF + 2_000_000 && (silent = request.unpipe().pause()));
  });
  const halfway = () => eventually(() => silent).then(() => grown(folder, /^\.pipedrop\/./, HALF));
  return { folder, server, port, offsets, halfway };
}

inBrowser("an upload resumes after cuts of every kind", async (t) => {
  const server = await start(t, NODE, ["receive", "--reply", "--", "sha256sum"]);
  const proxy = await cuttingProxy(t, server.port, [9e6, 21e6, 37e6], (index) => ["reset", "silence", "close"][index]);
  const { page, errors } = await visit(t, server.url, { port: proxy.port });
  await send(page, "video");
  await heading(page, "Sent");
  assert.equal(await page.locator("#results code").textContent(), `${STORED.video}  -`);
  assert.deepEqual([await server.exited, proxy.cuts, ownErrors(errors)], [0, 3, []]);
});

for (const trigger of ["watchdog", "online", "visibilitychange"]) {
  inBrowser(`a silent connection is given up: ${trigger}`, async (t) => {
    const { folder, server, port, offsets, halfway } = await silentHalfway(t);
    const { page } = await visit(t, server.url, { port, prepare: (page) => page.clock.install() });
    await send(page, "video");
    await halfway();
    // With the time held, the watchdog alone can never fire. A step of 4 s is too short for it.
    await page.clock.setFixedTime(Date.now());
    const step = trigger === "watchdog" ? 30_000 : 4000;
    for (let steps = 1; offsets.length === 0 && steps < 5; steps++) {
      await page.clock.setFixedTime(Date.now() + steps * step);
      await page.evaluate((type) => document.dispatchEvent(new Event(type, { bubbles: true })), trigger);
      await eventually(() => offsets.length > 0, 3000).catch(() => {});
    }
    await heading(page, "Sent");
    assert.deepEqual([await server.exited, filesIn(folder, sha256)], [0, { video: STORED.video }]);
    assert.ok(offsets[0] >= HALF);
  });
}

inBrowser("after a reload the same files resume, and none is stored twice", async (t) => {
  const { folder, server, port, offsets, halfway } = await silentHalfway(t);
  const { page } = await visit(t, server.url, { port });
  await page.getByLabel("Or send text").fill("words");
  await send(page, "video", "note", "empty");
  await halfway();
  await page.getByText("3 of 4 files done").waitFor();
  const warning = page.waitForEvent("dialog").then((dialog) => dialog.accept());
  await Promise.all([warning, page.reload()]);
  await page.getByText("An earlier upload was not finished").waitFor();
  await send(page, "empty", "note", "video");
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual(Object.values(filesIn(folder, sha256)), [STORED.empty, STORED.note, sha256("words"), STORED.video]);
  assert.ok(offsets[0] >= HALF - 1000);
});

inBrowser("after a reload other files need not wait for the abandoned ones", async (t) => {
  const { folder, server, port, halfway } = await silentHalfway(t, ["--stall-timeout", "0"]);
  const { page } = await visit(t, server.url, { port });
  await send(page, "video");
  await halfway();
  await page.on("dialog", (dialog) => dialog.accept()).reload();
  await send(page, "note");
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { note: "hi" }]);
});

inBrowser("speed and time left are shown for each file and in all, and all can be cancelled", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder]);
  const { page, context, errors } = await visit(t, server.url);
  const session = await context.newCDPSession(page);
  const slow = { offline: false, latency: 0, downloadThroughput: -1, uploadThroughput: 100_000 };
  await session.send("Network.emulateNetworkConditions", slow);
  await send(page, "video");
  for (const part of ["#list", "#total"]) await page.locator(part).getByText(/ of 40 MB · .*B\/s · .* left/).waitFor();
  await assertSound(page);
  await press(page, /^Cancel$/);
  await heading(page, "Cancelled");
  assert.deepEqual([(await server.event("failed")).code, filesIn(folder), errors], ["cancelled", {}, []]);
});

inBrowser("cancelling discards the file and frees the link", async (t) => {
  const { folder, server, port, halfway } = await silentHalfway(t, ["--stall-timeout", "0"]);
  const { page, errors } = await visit(t, server.url, { port });
  await send(page, "video", "note");
  await halfway();
  await page.getByText("1 of 2 files done").waitFor();
  await press(page, "Cancel video");
  await heading(page, "Partly sent");
  assert.equal((await curl(["-T", join(source, "empty"), server.url])).status, 200);
  assert.deepEqual([await server.exited, filesIn(folder), errors], [0, { empty: "", note: "hi" }, []]);
});

inBrowser("a page waits for its turn, and a file cancelled before it began frees the link too", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--stall-timeout", "0"]);
  const other = await begin(t, "PUT", `${server.url}other`, { "content-length": 10 }, "half");
  await server.event("start");
  const { page } = await visit(t, server.url);
  const files = scratch({ a: "1", b: "2", c: "3", d: "4" });
  await page.setInputFiles("#files", [..."abcd"].map((name) => join(files, name)));
  await press(page, "Send");
  await page.getByText("Waiting for a turn").waitFor();
  await press(page, "Cancel d");
  other.socket.destroy();
  await heading(page, "Partly sent");
  assert.equal((await curl(["-T", join(source, "note"), server.url])).status, 200);
  assert.deepEqual([await server.exited, Object.keys(filesIn(folder))], [0, ["a", "b", "c", "note"]]);
});

inBrowser(
  "lost answers store nothing twice, a forgotten upload starts again, and a proxy's limit is met",
  async (t) => {
    const folder = scratch();
    const server = await start(t, NODE, ["receive", folder, "--keep"]);
    const seen = new Set();
    const first = (key) => !seen.has(key) && seen.add(key);
    const port = await httpProxy(t, server.port, (request, response) => {
      const { method, headers } = request;
      const refuse = (status) => Boolean(request.resume().on("end", () => response.writeHead(status).end("<html>")));
      if (Number(headers["content-length"]) > 3_000_000) return refuse(413);
      if (method === "PATCH" && headers["upload-length"] < 1000 && first("forgotten")) return refuse(404);
      if (method !== "GET" && first(method + request.url.replace(/\w{32}$/, "") + headers["upload-length"])) {
        return "lose";
      }
    });
    const { page } = await visit(t, server.url, { port });
    await send(page, "video", "note", "empty");
    await heading(page, "Sent");
    assert.deepEqual(
      await eventually(() => Object.keys(filesIn(folder)).length === 3 && filesIn(folder, sha256)),
      STORED,
    );
  },
);

inBrowser("while the last answers are lost the page says that it does not know, and then that it does", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder]);
  let isLosing = true;
  const port = await httpProxy(t, server.port, ({ url }) => isLosing && url.endsWith("/receipt") && "lose");
  const { page } = await visit(t, server.url, { port });
  await send(page, "note");
  await heading(page, "Not confirmed");
  await assertSound(page);
  isLosing = false;
  await page.evaluate("dispatchEvent(new Event('online'))");
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { note: "hi" }]);
});

inBrowser("a file that changes after it was chosen fails, and is not tried for ever", async (t) => {
  const path = join(scratch({ log: "one" }), "log");
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder]);
  const { page } = await visit(t, server.url);
  await page.setInputFiles("#files", path);
  await page.getByRole("button", { name: "Send 1 file" }).waitFor();
  appendFileSync(path, "two");
  utimesSync(path, 1e9, 1e9);
  await press(page, "Send");
  await heading(page, "Not sent");
  await page.getByText("it has changed or is gone").waitFor();
  assert.deepEqual(filesIn(folder), {});
});
