import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { it } from "node:test";
import { partsOf } from "../../support/age.js";
import { curl } from "../../support/clients.js";
import { filesIn, scratch } from "../../support/data.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { pipedrop } from "../../support/pipedrop.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { NODE } from "../../support/runtimes.js";
import { wiretap } from "../../support/wiretap.js";

const FILES = { "dossier/testament.csv": "heirloom,".repeat(30_000), "dossier/codicil.csv": "heirloom" };
const WORDS = ["dossier", "testament", "codicil", "heirloom", "text/csv"];

/** A relay behind a proxy that keeps every byte, of the tunnels and of the visitors. On loopback no frame is masked. */
async function recordedRelay(t) {
  const relay = await startRelay(t, NODE);
  const { port, recording } = await wiretap(t, relay.port);
  return { url: `http://127.0.0.1:${port}/`, recording };
}

/** Those of some words that a text holds: as they are, or in base64 as tus metadata would. */
function wordsIn(text, words) {
  const decoded = text.replace(/[\w+/]{8,}/g, (run) => Buffer.from(run, "base64").toString("latin1"));
  return words.filter((word) => [text, decoded].some((form) => form.toLowerCase().includes(word.toLowerCase())));
}

/** Sends a folder and a file, and uploads the folder twice, the second time in vain. Gives the links. */
async function useEveryWay(t, relay, flags) {
  const [source, inbox] = [scratch(FILES), scratch()];
  const links = [];
  async function serve(args) {
    const server = await startThrough(t, NODE, relay, [...args, ...flags]);
    assert.ok(server.url.startsWith(relay.url), server.url);
    links.push(server.url);
    assert.equal((await curl(["-A", "Mozilla/5.0", "-H", "accept: text/html", server.url])).status, 200);
    return server.url;
  }
  assert.deepEqual(filesIn((await get(NODE, [await serve(["send", join(source, "dossier")])])).cwd), FILES);
  const file = await get(NODE, [await serve(["send", join(source, "dossier/codicil.csv")])]);
  assert.deepEqual(filesIn(file.cwd), { "codicil.csv": "heirloom" });
  const link = await serve(["receive", inbox, "--keep", "--if-exists", "fail"]);
  const env = { ...NO_PROXIES, XDG_STATE_HOME: scratch() };
  const put = async () => (await pipedrop(NODE, ["put", "dossier", link], { cwd: source, env })).status;
  assert.deepEqual([await put(), await put(), filesIn(inbox)], [0, 1, FILES]);
  return links;
}

it("what crosses a relay holds no key, name, type or plaintext, as it does without --encrypt", async (t) => {
  const [plain, encrypted] = await Promise.all([recordedRelay(t), recordedRelay(t)]);
  const [, links] = await Promise.all([useEveryWay(t, plain, []), useEveryWay(t, encrypted, ["--encrypt"])]);
  assert.deepEqual(wordsIn(plain.recording(), WORDS), WORDS);
  const keys = links.map((link) => partsOf(link).key.slice(-40));
  assert.deepEqual(wordsIn(encrypted.recording(), [...WORDS, ...keys]), []);
});
