// The upload page and the receiver agree on what has arrived, whatever happens to either of them.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { close } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { buildRelease } from "../../support/release.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, press, visit } from "./fixtures.js";

const VIDEO = noise(3_000_000);
const numbered = (count, prefix = "") =>
  Object.fromEntries(Array.from({ length: count }, (_, n) => [`${prefix}${n}.txt`, `file ${n}`]));
const samePort = ({ port }) => ({ listen: ["--host", "127.0.0.1", "--port", String(port)] });
const reload = (page) => page.on("dialog", (dialog) => dialog.accept()).reload();

async function send(page, files, input = "#files") {
  await page.getByRole("button", { name: "Send" }).waitFor();
  await page.setInputFiles(input, files);
  await press(page, "Send");
}

/** A proxy that lets only half of the video through, until `isOpen` is set. From then on it counts the `bytes`. */
async function stalling(t, server, meddle = () => {}) {
  const proxy = { isOpen: false, bytes: 0 };
  proxy.port = await httpProxy(t, server.port, (request) => {
    const length = Number(request.headers["content-length"] ?? 0);
    if (proxy.isOpen) proxy.bytes += length;
    else return length >= VIDEO.length ? VIDEO.length / 2 : meddle(request);
  });
  return proxy;
}

inBrowser("200 encrypted files, a tab that is killed, and the same again: each is stored once", async (t) => {
  const [source, folder] = [scratch({ ...numbered(199), video: VIDEO }), scratch()];
  const paths = Object.keys(filesIn(source)).map((name) => join(source, name));
  const server = await start(t, NODE, ["receive", folder, "--encrypt"]);
  const proxy = await stalling(t, server, ({ url }) => /\/(leave|receipt)$/.test(url));
  const { page, context } = await visit(t, server.url, { port: proxy.port });
  await send(page, paths);
  await Promise.all([server.event("done", 199), grown(folder, /\.data$/, VIDEO.length / 4)]);
  const storageState = await context.storageState();
  await close(context);
  proxy.isOpen = true;
  const again = await visit(t, server.url, { port: proxy.port, storageState });
  await send(again.page, paths);
  await heading(again.page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder, sha256)], [0, filesIn(source, sha256)]);
  assert.ok(proxy.bytes < 0.8 * VIDEO.length);
});

inBrowser("after a reload a video that is picked alone resumes, and the page says what is still missing", async (t) => {
  const [source, folder] = [scratch({ "photo.jpg": noise(5000), video: VIDEO }), scratch()];
  const server = await start(t, NODE, ["receive", folder]);
  const proxy = await stalling(t, server, ({ headers }) => headers["content-length"] > 5000);
  const { page } = await visit(t, server.url, { port: proxy.port });
  await page.getByLabel("Or send text").fill("words");
  await send(page, ["photo.jpg", "video"].map((name) => join(source, name)));
  await Promise.all([server.event("done"), grown(folder, /\.data$/, VIDEO.length / 4)]);
  await reload(page);
  proxy.isOpen = true;
  await send(page, join(source, "video"));
  await heading(page, "Partly sent");
  await page.getByText('Still missing from before: "photo.jpg"').waitFor();
  await assertSound(page);
  assert.ok(proxy.bytes < 0.8 * VIDEO.length);

  await Promise.all([page.waitForEvent("load"), press(page, "Send more")]);
  await send(page, join(source, "photo.jpg"));
  await heading(page, "Sent");
  assert.equal(await server.exited, 0);
  assert.deepEqual(Object.values(filesIn(folder, sha256)), [noise(5000), "words", VIDEO].map(sha256));
});

inBrowser("a receiver that is restarted during a folder stores one folder", async (t) => {
  const [source, folder] = [scratch({ ...numbered(20, "album/"), "album/sub/video": VIDEO }), scratch()];
  const args = ["receive", folder, "--path", "drop"];
  const first = await start(t, NODE, args);
  const proxy = await stalling(t, first);
  const { page } = await visit(t, first.url, { port: proxy.port });
  await send(page, join(source, "album"), "#folder");
  await Promise.all([first.event("done", 20), grown(folder, /\.data$/, VIDEO.length / 4)]);
  first.kill("SIGKILL");
  await first.exited;
  proxy.isOpen = true;
  const second = await start(t, NODE, args, samePort(first));
  await heading(page, "Sent");
  assert.deepEqual([await second.exited, filesIn(folder, sha256)], [0, filesIn(source, sha256)]);
  assert.ok(proxy.bytes < 0.8 * VIDEO.length);
});

inBrowser("a file that is too large keeps the link, and both sides name it", async (t) => {
  const [source, folder] = [scratch({ a: "1", b: "2", large: "x".repeat(101) }), scratch()];
  const server = await start(t, NODE, ["receive", folder, "--max-size", "100"]);
  const { page } = await visit(t, server.url);
  await send(page, ["a", "b", "large"].map((name) => join(source, name)));
  await heading(page, "Partly sent");
  await page.getByRole("listitem").filter({ hasText: "large" }).getByText("Too large").waitFor();
  assert.match((await server.event("failed")).message, /"large"/);
  assert.equal((await curl(["-T", scratchFile("c", "3"), server.url])).status, 200);
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { a: "1", b: "2", c: "3" }]);
});

inBrowser("three files of one name are three files, also under overwrite", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--if-exists", "overwrite"]);
  const { page } = await visit(t, server.url);
  await send(
    page,
    ["1", "2", "3"].map((text) => ({ name: "image.jpg", mimeType: "image/jpeg", buffer: Buffer.from(text) })),
  );
  await heading(page, "Sent");
  await page.getByText("saved as image (2).jpg").waitFor();
  assert.deepEqual([await server.exited, Object.values(filesIn(folder)).sort()], [0, ["1", "2", "3"]]);
});

inBrowser("what the last release's page left unfinished is resumed", async (t) => {
  const old = await buildRelease("de863d4");
  if (!old) return t.skip("needs the git history");
  const [source, folder] = [scratch({ ...numbered(8), video: VIDEO }), scratch()];
  const paths = Object.keys(filesIn(source)).map((name) => join(source, name));
  const args = ["receive", folder, "--path", "drop"];
  const first = await start(t, old, args);
  const proxy = await stalling(t, first);
  const { page } = await visit(t, first.url, { port: proxy.port });
  await send(page, paths);
  await Promise.all([page.getByText("8 of 9 files done").waitFor(), grown(folder, /\.data$/, VIDEO.length / 4)]);
  await page.on("dialog", (dialog) => dialog.accept()).goto("about:blank");
  first.kill("SIGKILL");
  await first.exited;
  proxy.isOpen = true;
  const second = await start(t, NODE, args, samePort(first));
  await page.goBack();
  await page.reload();
  await send(page, paths);
  await heading(page, "Sent");
  assert.deepEqual([await second.exited, storedIn(folder)], [0, filesIn(source, sha256)]);
  assert.ok(proxy.bytes < 0.8 * VIDEO.length);
});
