// The pages, behind something that answers for the link while that is away, as a relay does.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { ABSENCES, answerAsRelay } from "../../support/relay-replies.js";
import { NODE } from "../../support/runtimes.js";
import { heading, httpProxy, inBrowser, ownErrors, press, visit } from "./fixtures.js";

/** Lets no wait between tries take long. The times that it spares are waits for an answer. */
const impatient = (page) =>
  page.addInitScript(() => {
    const { setTimeout } = globalThis;
    const spared = [1000, 10_000, 30_000];
    globalThis.setTimeout = (callback, ms) => setTimeout(callback, spared.includes(ms) ? ms : Math.min(ms, 20));
  });

const smallFiles = () => Object.fromEntries([..."abcdef"].map((name) => [name, `file ${name}`]));

async function send(page, folder) {
  await page.setInputFiles("#files", Object.keys(filesIn(folder)).map((name) => join(folder, name)));
  await press(page, "Send");
}

/** Has the first request of each kind, and each later one that follows a lost reply, meet every absence in a row. */
function unreliable() {
  const troubles = new Map();
  const created = [];
  function meddle(request, response) {
    const { method, url, headers } = request;
    if (!url.includes(".tus")) return;
    const kind = method + url + headers["upload-length"];
    if (!troubles.has(kind)) troubles.set(kind, [...ABSENCES, "lose"]);
    const trouble = troubles.get(kind).shift();
    if (trouble === "lose") return trouble;
    if (trouble) return answerAsRelay(request, response, trouble);
    if (url.endsWith(".tus")) created.push(kind);
  }
  return { meddle, created };
}

inBrowser("an upload outlasts a relay's absence at every kind of request, and stores each file once", async (t) => {
  const source = scratch({ ...smallFiles(), empty: "", video: noise(9_000_000) });
  const folder = scratch({ a: "taken" });
  const server = await start(t, NODE, ["receive", folder, "--keep"]);
  const { meddle, created } = unreliable();
  const { page, errors } = await visit(t, server.url, {
    port: await httpProxy(t, server.port, meddle),
    prepare: impatient,
  });
  await send(page, source);
  await heading(page, "Sent");
  const { a, ...others } = filesIn(source, sha256);
  const stored = Object.entries(filesIn(folder, sha256)).filter(([name]) => !name.startsWith(".pipedrop"));
  assert.deepEqual(Object.fromEntries(stored), { ...others, "a": sha256("taken"), "a (1)": a });
  assert.deepEqual([created.length, ownErrors(errors)], [2, []]);
});

inBrowser("a result outlasts it too, behind a proxy that takes a prefix off the path", async (t) => {
  const server = await start(t, NODE, ["receive", "--keep", "--reply", "--", "rev"]);
  const { meddle } = unreliable();
  const port = await httpProxy(t, server.port, (request, response) => {
    if (!request.url.startsWith("/drop/")) return Boolean(response.writeHead(404).end());
    request.url = request.url.slice("/drop".length);
    return meddle(request, response);
  });
  const link = new URL(`/drop${new URL(server.url).pathname.slice(0, -1)}`, server.url);
  const { page } = await visit(t, link, { port, prepare: impatient });
  await send(page, scratch({ word: "drawer\n" }));
  await heading(page, "Sent");
  assert.equal(await page.locator("#results code").textContent(), "reward");
  assert.equal(server.events("done").length, 1);
});

for (const [what, files] of [["file", { note: "hi" }], ["bundle", smallFiles()]]) {
  inBrowser(`a relay's word that the link is spent is final, and leaves open whether a ${what} spent it`, async (t) => {
    const folder = scratch();
    const server = await start(t, NODE, ["receive", folder]);
    let spent = false;
    const port = await httpProxy(t, server.port, (request, response) => {
      if (spent) return answerAsRelay(request, response, "spent");
      spent = request.method === "PATCH";
      return spent && "lose";
    });
    const early = await visit(t, server.url, { port });
    const { page } = await visit(t, server.url, { port });
    await send(page, scratch(files));
    await page.getByText(/Ask the receiver whether it arrived\.$/).waitFor();
    assert.deepEqual(storedIn(folder), filesIn(scratch(files), sha256));

    await send(early.page, scratch(files));
    await heading(early.page, "Not sent");
    await early.page.getByText("This link has been used").first().waitFor();
  });
}

/** Opens a link, after which the first requests of each method meet every absence. */
async function visitBeforeAbsence(t, server) {
  const troubles = { HEAD: [], GET: [] };
  const port = await httpProxy(t, server.port, (request, response) => {
    const trouble = troubles[request.method].shift();
    return trouble && answerAsRelay(request, response, trouble);
  });
  return { ...await visit(t, server.url, { port, prepare: impatient }), troubles };
}

inBrowser("a text is shown once the relay is back", async (t) => {
  const server = await start(t, NODE, ["send", "--text", "open sesame"]);
  const { page, troubles } = await visitBeforeAbsence(t, server);
  for (const list of Object.values(troubles)) list.push(...ABSENCES);
  await press(page, "Show");
  await page.getByText("open sesame").waitFor();
  assert.deepEqual(troubles, { HEAD: [], GET: [] });
});

inBrowser("a download starts once the relay is back", async (t) => {
  const server = await start(t, NODE, ["send", scratchFile("a.bin", "content")]);
  const { page, troubles } = await visitBeforeAbsence(t, server);
  troubles.HEAD.push(...ABSENCES);
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
  assert.deepEqual([readFileSync(await download.path(), "utf8"), troubles.HEAD], ["content", []]);
});
