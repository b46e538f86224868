// The upload page of `receive --encrypt`, on an origin that is not secure.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { appendFileSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { lanUrl } from "../../support/browser.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { ABSENCES, answerAsRelay } from "../../support/relay-replies.js";
import { NODE } from "../../support/runtimes.js";
import { assertSound, heading, httpProxy, inBrowser, MARKUP, ownErrors, press, visit } from "./fixtures.js";

const { createKeys } = await import(NODE.module("src/age/keys.ts"));
const { OWN_PREFIX_SIZE, SEALED_CHUNK_SIZE, CHUNK_SIZE } = await import(NODE.module("src/age/format.ts"));

const TAKEN = new Date("2021-03-04T05:06:07Z");
const SECRET = "the plaintext of a secret";
/** Small, since Playwright is sent a copy of each request's body. */
const VIDEO = noise(600_000);
const STALLED_AT = 300_000;

async function receive(t, ...args) {
  const inbox = scratch();
  return { inbox, server: await start(t, NODE, ["receive", inbox, "--encrypt", ...args]) };
}

async function send(page, ...paths) {
  await page.getByRole("button", { name: "Send" }).waitFor();
  await page.setInputFiles("#files", paths);
  await press(page, "Send");
}

const pathsIn = (folder) => Object.keys(filesIn(folder)).map((name) => join(folder, name));
const storageOf = (page) => page.evaluate("JSON.stringify([{ ...localStorage }, { ...sessionStorage }])");

/** A proxy that lists the `requests` that come to it, and keeps all that they say, with metadata decoded. */
async function recordingProxy(t, server, meddle = () => {}) {
  const requests = [];
  const recording = [];
  const port = await httpProxy(t, server.port, (request, response) => {
    requests.push(request);
    recording.push(decodeURIComponent(request.url), ...request.rawHeaders);
    for (const field of request.headers["upload-metadata"]?.split(",") ?? []) recording.push(atob(field.split(" ")[1]));
    request.on("data", (chunk) => recording.push(chunk.toString("latin1")));
    // The page and its script are the same for everybody.
    if (request.url.includes(".tus")) response.on("pipe", (answer) => recordAnswer(answer));
    return meddle(request, response);
  });
  function recordAnswer(answer) {
    recording.push(...answer.rawHeaders);
    answer.on("data", (chunk) => recording.push(chunk.toString("latin1")));
  }
  const withMethod = (wanted) => requests.filter(({ method }) => method === wanted);
  return { port, requests, withMethod, recorded: () => recording.join("") };
}

/** A recording proxy that swallows the video's bytes from a little after `STALLED_AT`, until `release()`. */
async function stallingProxy(t, server) {
  let state = "passing";
  const proxy = await recordingProxy(t, server, (request) => {
    let bytes = 0;
    request.on("data", (chunk) => {
      bytes += chunk.length;
      if (state === "released" || bytes < STALLED_AT) return;
      state = "stalled";
      request.unpipe().resume();
    });
  });
  const hasBegun = () => server.events("start").some(({ size }) => size === VIDEO.length);
  const stalled = () => eventually(() => state === "stalled" && hasBegun());
  return { ...proxy, stalled, release: () => state = "released" };
}

inBrowser("files, a folder and text arrive whole, and the network learns nothing of them", async (t) => {
  const { server, inbox } = await receive(t);
  const sizes = [0, 1, CHUNK_SIZE - 1, CHUNK_SIZE, CHUNK_SIZE + 1, 2 * CHUNK_SIZE];
  const loose = scratch({
    ...Object.fromEntries(sizes.map((size) => [`confidential-${size}.pdf`, Buffer.alloc(size, SECRET)])),
    [`${MARKUP} Grüße 写真`]: SECRET,
  });
  const tree = scratch({ "holiday/passport.jpg": SECRET, "holiday/deeper/visa.jpg": SECRET });
  for (const path of [...pathsIn(loose), ...pathsIn(tree)]) utimesSync(path, TAKEN, TAKEN);
  const proxy = await recordingProxy(t, server);
  const { page, errors } = await visit(t, server.url, { port: proxy.port });
  const [link, key] = lanUrl(server.url, proxy.port).split("#");

  await page.getByLabel("Or send text").fill(SECRET);
  await page.getByText("End-to-end encrypted").waitFor();
  assert.equal(await page.locator("#curl").textContent(), `age -r ${key} FILE | curl -fT - ${link}`);
  await page.setInputFiles("#folder", join(tree, "holiday"));
  await page.setInputFiles("#files", pathsIn(loose));
  await assertSound(page);
  await press(page, "Send");
  await heading(page, "Sent");
  const rows = await page.getByRole("listitem").allInnerTexts();
  for (const row of ["holiday/deeper/visa.jpg\n✓ 25 bytes", "Your text\n✓ 25 bytes"]) {
    assert.ok(rows.some((text) => text.startsWith(row)), row);
  }
  assert.deepEqual([await server.exited, errors], [0, []]);

  const files = { ...filesIn(loose, sha256), ...filesIn(tree, sha256) };
  const stored = filesIn(inbox, sha256);
  const textName = Object.keys(stored).find((name) => /^upload-.*\.txt$/.test(name));
  assert.deepEqual(stored, { ...files, [textName]: sha256(SECRET) });
  for (const name of Object.keys(files)) assert.deepEqual(statSync(join(inbox, name)).mtime, TAKEN, name);

  const recorded = proxy.recorded();
  assert.ok(recorded.includes("age-encryption.org/v1") && recorded.includes("encrypted.age"));
  const telltales = [key, SECRET, "confidential", "holiday", "passport", "onerror", "application/pdf", "image/jpeg"];
  for (const telltale of [...telltales, "text/plain", textName, String(TAKEN.getTime())]) {
    assert.ok(!recorded.includes(telltale), telltale);
  }
  assert.match(await storageOf(page), /^\[\{\},\{"pipedrop-page":"[\da-f+]+"\}\]$/);
});

inBrowser("after a cut within a chunk, and a relay's absence, the same age file goes on", async (t) => {
  const { server, inbox } = await receive(t);
  const absences = [...ABSENCES];
  const proxy = await recordingProxy(t, server, (request, response) => {
    if (request.method !== "HEAD" || absences.length === 0) return;
    return answerAsRelay(request, response, absences.shift());
  });
  const cutter = await cuttingProxy(t, proxy.port, [250_000, 450_000], () => "close");
  const { page, errors } = await visit(t, server.url, { port: cutter.port });
  await send(page, scratchFile("video", VIDEO));
  const hurrying = setInterval(() => page.evaluate("dispatchEvent(new Event('online'))").catch(() => {}), 100);
  await eventually(() => absences.length === 0).finally(() => clearInterval(hurrying));
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(inbox, sha256)], [0, { video: sha256(VIDEO) }]);
  const created = proxy.requests.filter(({ method, url }) => method === "POST" && url.endsWith(".tus"));
  assert.deepEqual([cutter.cuts, created.length, ownErrors(errors)], [2, 1, []]);
  const offsets = proxy.withMethod("PATCH").map(({ headers }) => Number(headers["upload-offset"]));
  assert.ok(offsets.lastIndexOf(0) === 0 && (offsets[1] - OWN_PREFIX_SIZE) % SEALED_CHUNK_SIZE > 0, String(offsets));
});

inBrowser("a flipped bit and a changed file each show a failure, and leave no file", async (t) => {
  const { server, inbox } = await receive(t);
  let flips = 1;
  const port = await httpProxy(t, server.port, (request) => {
    if (request.method === "PATCH" && flips-- > 0) request.once("data", (chunk) => chunk[chunk.length - 1] ^= 1);
  });
  const { page } = await visit(t, server.url, { port });
  const path = scratchFile("note", SECRET);
  await send(page, path);
  await heading(page, "Not sent");
  await page.getByText(/^Cannot decrypt the file: .*damaged or altered$/).waitFor();
  assert.deepEqual([(await server.event("failed")).code, filesIn(inbox)], ["damaged", {}]);

  appendFileSync(path, "more");
  utimesSync(path, TAKEN, TAKEN);
  await press(page, "Try again");
  await page.getByText("Cannot read it: it has changed or is gone").waitFor();
  await heading(page, "Not sent");
  assert.deepEqual(filesIn(inbox), {});
});

inBrowser("a missing, cut or wrong key spends not even a strict link, and a corrected one works", async (t) => {
  const { server, inbox } = await receive(t, "--strict");
  const proxy = await recordingProxy(t, server);
  const [link, key] = server.url.split("#");
  const { page } = await visit(t, link, { port: proxy.port });
  const changeKey = (text) => page.evaluate((hash) => void (location.hash = hash), text);
  async function assertRefuses() {
    await page.getByText("its key is missing or cut off").waitFor();
    assert.equal(await page.locator("button:visible, input:visible, textarea:visible, code:visible").count(), 0);
  }
  await assertRefuses();
  await assertSound(page);
  await changeKey(key.slice(0, -1));
  await page.reload();
  await assertRefuses();

  await changeKey((await createKeys()).recipient);
  const source = scratch(Object.fromEntries([..."abcdefgh"].map((name) => [name, name])));
  await send(page, ...pathsIn(source));
  await heading(page, "Not sent");
  assert.match(await page.getByRole("status").textContent(), /Cannot decrypt the file: the key does not fit/);
  assert.equal(await page.getByRole("button").count(), 0);
  assert.deepEqual([proxy.withMethod("POST").length, proxy.withMethod("PATCH").length], [1, 0]);

  await changeKey(key);
  await send(page, ...pathsIn(source));
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(inbox)], [0, filesIn(source)]);
});

inBrowser("a browser that cannot run the script says so", async (t) => {
  const { server } = await receive(t);
  const proxy = await recordingProxy(t, server, ({ url }, response) => {
    return url.endsWith(".js") && Boolean(response.writeHead(200, { "content-type": "text/javascript" }).end("?!"));
  });
  const { page } = await visit(t, server.url, { port: proxy.port });
  await page.getByText("This browser cannot run").waitFor();
  assert.equal(await page.locator("form:visible").count(), 0);
});

inBrowser("without its script the page sends nothing", async (t) => {
  const { server } = await receive(t);
  const proxy = await recordingProxy(t, server, ({ url }, response) => {
    return url.endsWith(".js") && Boolean(response.writeHead(502).end());
  });
  const { page: scriptless } = await visit(t, server.url, { port: proxy.port, javaScriptEnabled: false });
  assert.match(await scriptless.locator("body").innerText(), /needs JavaScript[^]*age -r KEY FILE \| curl -fT - http/);
  assert.equal(await scriptless.locator("form:visible, form [name]").count(), 0);

  const { page, errors } = await visit(t, server.url, { port: proxy.port });
  await page.getByText("Cannot load this page's script").waitFor();
  assert.equal(await page.locator("form:visible").count(), 0);
  await page.evaluate((value) => {
    Object.assign(document.getElementById("text"), { name: "text", value }).form.submit();
  }, SECRET);
  await eventually(() => errors.some((error) => error.includes("form-action 'none'")));
  assert.deepEqual(proxy.requests.filter(({ method, url }) => method !== "GET" || url.includes("?")), []);
});

for (const retyped of [SECRET, ""]) {
  inBrowser(
    `after a reload the rest is sent, ${retyped ? "with" : "without"} the text, and nothing twice`,
    async (t) => {
      const { server, inbox } = await receive(t, "--stall-timeout", "0");
      const proxy = await stallingProxy(t, server);
      const source = scratch({ confidential: "hi", empty: "", video: VIDEO });
      const { page } = await visit(t, server.url, { port: proxy.port });
      await page.getByLabel("Or send text").fill(SECRET);
      await send(page, ...pathsIn(source));
      await proxy.stalled();
      await page.getByText("3 of 4 files done").waitFor();

      await page.on("dialog", (dialog) => dialog.accept()).reload();
      await page.getByText("An earlier upload was not finished").waitFor();
      assert.doesNotMatch(await storageOf(page), /confidential|video|plaintext|age1/);
      proxy.release();
      await page.getByLabel("Or send text").fill(retyped);
      await send(page, ...pathsIn(source));
      await heading(page, "Sent");
      assert.equal(await server.exited, 0);
      const expected = [sha256("hi"), sha256(""), sha256(SECRET), sha256(VIDEO)];
      assert.deepEqual(Object.values(filesIn(inbox, sha256)), expected);
    },
  );
}

inBrowser("after a reload a destination for one file gets it whole", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", "-o", join(folder, "out"), "--encrypt"]);
  const proxy = await stallingProxy(t, server);
  const video = scratchFile("video", VIDEO);
  const { page } = await visit(t, server.url, { port: proxy.port });
  await send(page, video);
  await proxy.stalled();
  await page.on("dialog", (dialog) => dialog.accept()).reload();
  proxy.release();
  await send(page, video);
  await heading(page, "Sent");
  assert.deepEqual([await server.exited, filesIn(folder, sha256)], [0, { out: sha256(VIDEO) }]);
});
