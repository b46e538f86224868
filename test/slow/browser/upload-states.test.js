// What the upload page says when things go wrong. upload-mishaps.js has the cases for every engine.
import assert from "node:assert/strict";
import { join } from "node:path";
import { close, lanUrl } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { hurried, shownOn } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, press, visit, withoutManifests } from "./fixtures.js";
import { silencingProxy } from "./silencing.js";

const video = scratchFile("video", noise(3_000_000));
const note = scratchFile("note", "hi");
const STORED_NOTE = { note: sha256("hi") };
const PROTOCOLS = { "a manifest": () => {}, "a batch": withoutManifests };

async function receive(t, ...args) {
  const inbox = scratch();
  return { inbox, server: await start(t, NODE, ["receive", inbox, "--stall-timeout", "1h", ...args]) };
}

async function send(page, ...paths) {
  await page.setInputFiles("#files", paths);
  await press(page, "Send");
}

/** Records each text of the page's status. */
function recordStatus(page) {
  return page.evaluate(() => {
    const status = document.getElementById("status");
    globalThis.said = [];
    new MutationObserver(() => globalThis.said.push(status.textContent)).observe(status, { childList: true });
  });
}

const said = (page) => page.evaluate("said.join('\\n')");

inBrowser("Send after the command has ended says so in time, and goes on if the link comes back", async (t) => {
  const { server, inbox } = await receive(t);
  let isThere = true;
  const port = await httpProxy(t, server.port, ({ socket }) => !isThere && Boolean(socket.destroy()));
  const { page } = await visit(t, server.url, { port, prepare: (page) => hurried(page, 20) });
  isThere = false;
  await send(page, note);
  await page.getByText("probably used or stopped. Ask for a new one").waitFor();
  assert.deepEqual((await shownOn(page)).controls.slice(-2), ["Try again", "Cancel"]);
  assert.doesNotMatch((await shownOn(page)).text, /Trying again/);
  await assertSound(page);
  await press(page, "Try again");
  await page.getByText("Trying again").waitFor();
  await page.getByText("probably used or stopped").waitFor();
  isThere = true;
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, storedIn(inbox)], [0, STORED_NOTE]);
});

inBrowser("time that is spent offline, or at a login, is not held against the link", async (t) => {
  const { server } = await receive(t);
  let wantsLogin = false;
  const port = await httpProxy(t, server.port, (request, response) => {
    return wantsLogin &&
      Boolean(response.writeHead(302, { location: `http://localhost:${request.socket.localPort}/` }).end());
  });
  const { page, context } = await visit(t, server.url, { port, prepare: (page) => hurried(page, 50) });
  const aMinute = () => page.evaluate("new Promise((resolve) => setTimeout(resolve, 60_000))");
  await recordStatus(page);
  await context.setOffline(true);
  await send(page, note);
  await page.getByText("You are offline").waitFor();
  await assertSound(page);
  await aMinute();
  wantsLogin = true;
  await context.setOffline(false);
  await page.getByText("sign in again").waitFor();
  await aMinute();
  wantsLogin = false;
  await heading(page, "Sent");
  assert.doesNotMatch(await said(page), /used or stopped/);
});

for (const [protocol, prepare] of Object.entries(PROTOCOLS)) {
  inBrowser(`a silent upload with ${protocol} holds up neither Cancel nor the page's next upload`, async (t) => {
    const { server, inbox } = await receive(t);
    const proxy = await silencingProxy(t, server, 1_000_000);
    const { page } = await visit(t, server.url, { port: proxy.port, prepare });
    // More than one request holds, or its last byte might be in the sockets' buffers, and so in doubt.
    await send(page, scratchFile("film", noise(12_000_000)));
    await grown(inbox, /^\.pipedrop\/./, 1);
    proxy.silence();
    await press(page, /^Cancel$/);
    await heading(page, "Cancelled");
    await assertSound(page);
    await press(page, "Send more");
    await heading(page, "Send files");
    proxy.mend();
    await recordStatus(page);
    await send(page, note);
    await heading(page, "Sent");
    assert.doesNotMatch(await said(page), /for a turn/);
    assert.deepEqual([await server.exited, storedIn(inbox)], [0, STORED_NOTE]);
  });
}

inBrowser("a batch that is cancelled after its last byte, while offline, is stored once", async (t) => {
  const { server, inbox } = await receive(t, "--keep");
  let isOffline;
  const port = await httpProxy(t, server.port, ({ method, socket }) => {
    // A DELETE would have the server forget that it has stored the upload.
    if (isOffline && method !== "DELETE") return Boolean(socket.destroy());
    return method === "PATCH" && (isOffline ??= true) && "lose";
  });
  const { page } = await visit(t, server.url, { port, prepare: withoutManifests });
  await send(page, note);
  await server.event("done");
  await press(page, /^Cancel$/);
  await page.getByRole("button", { name: "Try again" }).waitFor();
  await heading(page, "Not confirmed");
  isOffline = false;
  await press(page, "Try again");
  await heading(page, "Sent");
  assert.deepEqual(storedIn(inbox), STORED_NOTE);
});

inBrowser("a second tab leaves a running upload its turn", async (t) => {
  const { server, inbox } = await receive(t, "--count", "2", "--jobs", "1");
  const proxy = await silencingProxy(t, server, 400_000);
  const { page, context } = await visit(t, server.url, { port: proxy.port });
  const second = await context.newPage();
  await second.goto(lanUrl(server.url, proxy.port));
  await send(page, video);
  await server.event("start");
  await send(second, note);
  await second.getByText("Waiting for a turn").waitFor();
  await assertSound(second);
  await Promise.all([heading(page, "Sent"), heading(second, "Sent")]);
  assert.deepEqual([server.events("failed"), server.events("done").map(({ name }) => name)], [[], ["video", "note"]]);
  assert.deepEqual(Object.keys(storedIn(inbox)).sort(), ["note", "video"]);
});

inBrowser("a new tab does not wait for the silent upload of one that was killed", async (t) => {
  const { server, inbox } = await receive(t);
  const proxy = await silencingProxy(t, server, 1_000_000);
  const { page, context } = await visit(t, server.url, { port: proxy.port });
  await send(page, video);
  await server.event("start");
  proxy.silence();
  await close(page);
  const second = await context.newPage();
  await second.goto(lanUrl(server.url, proxy.port));
  proxy.mend();
  await send(second, note);
  await heading(second, "Sent");
  assert.deepEqual([await server.exited, storedIn(inbox)], [0, STORED_NOTE]);
});

inBrowser("a program that takes minutes is waited for", async (t) => {
  const server = await start(t, NODE, ["receive", "--reply", "--", "sh", "-c", "cat; sleep 4"]);
  const { page } = await visit(t, server.url, { prepare: (page) => hurried(page, 30) });
  await recordStatus(page);
  await send(page, note);
  await heading(page, "Waiting for the result");
  await assertSound(page);
  await heading(page, "Sent");
  assert.equal(await page.locator("#results code").textContent(), "hi");
  assert.doesNotMatch(await said(page), /lost|not confirmed/i);
});

inBrowser("Send more on a link that another has used says so, and still shows what was sent", async (t) => {
  const { server } = await receive(t, "--count", "2");
  const { page } = await visit(t, server.url, { prepare: (page) => hurried(page, 30) });
  await page.getByText("This link works 2 more times").waitFor();
  await send(page, note);
  await heading(page, "Sent");
  await curl(["-T", note, server.url]);
  await server.exited;
  await press(page, "Send more");
  await page.getByText("probably used or stopped").waitFor();
  await heading(page, "Sent");
  await assertSound(page);
});

inBrowser("a file just over the limit has its true size, and one refusal among 600 comes first", async (t) => {
  const names = Array.from({ length: 600 }, (_, n) => `${1000 + n}.txt`);
  const source = scratch({ ...Object.fromEntries(names.map((name) => [name, name])), large: noise(5_020_000) });
  const inbox = scratch({ [names[500]]: "taken" });
  const server = await start(t, NODE, ["receive", inbox, "--max-size", "5MB", "--if-exists", "fail"]);
  const { page } = await visit(t, server.url);
  await page.getByText("This link works once").waitFor();
  await page.setInputFiles("#files", Object.keys(filesIn(source)).map((name) => join(source, name)));
  const rows = page.locator("#list li");
  assert.match(await rows.first().innerText(), /^large\sToo large: 5\.02 MB, and the limit is 5 MB/);
  await press(page, "Remove large");
  await press(page, "Send 600");
  await heading(page, "Partly sent");
  assert.match(await rows.first().innerText(), /^1500\.txt\s.*is taken/);
  assert.equal(await page.evaluate("document.getElementById('list').scrollTop"), 0);
  await assertSound(page);
});
