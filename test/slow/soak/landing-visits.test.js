// Random visits to the download, list and Continue pages. Whenever one rests, it agrees with what the browser has saved.
import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { eventually, noise, scratch, scratchFile } from "../../support/data.js";
import { PREVIEWER } from "../../support/listing.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { visitAtRandom } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { visit } from "../browser/fixtures.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const FILES = { "a.bin": noise(2_000_000, 1), "b.bin": noise(500, 2) };
const file = scratchFile("a.bin", FILES["a.bin"]);
const PAGES = {
  // After a resumed download, the grace period would allow a second copy.
  download: { args: ["send", "--grace", "0", file] },
  list: { args: ["send", "--grace", "0", scratch(FILES)] },
  Continue: { args: ["exec", "--type", "application/octet-stream", "--", "cat", file], userAgent: PREVIEWER },
};

/** Follows a page's downloads. Gives the list of them, in which each gets its `content` or its `failure`. */
function followDownloads(page) {
  const downloads = [];
  page.on("download", async (download) => {
    const entry = { name: download.suggestedFilename() };
    downloads.push(entry);
    await download.path().then((path) => entry.content = readFileSync(path), (error) => entry.failure = error);
  });
  return downloads;
}

/** Whether a download is one of the files or an archive of them, and so neither a part nor a refusal. */
const isSound = ({ name, content }) =>
  name.endsWith(".zip")
    ? Object.values(FILES).every((bytes) => content.includes(bytes))
    : content.equals(FILES[name] ?? FILES["a.bin"]);

async function visitOnce(t, random, { args: [command, ...args], userAgent }) {
  const count = random.pick([1, 1, 2, Infinity]);
  const flags = ["--stall-timeout", "2s", ...count === Infinity ? ["--keep"] : ["--count", `${count}`]];
  const server = await start(t, NODE, [command, ...flags, ...args]);
  let downloads;
  const saved = () => downloads.filter(({ content }) => content);
  const hasSaved = (isWanted) => eventually(() => saved().some(({ name }) => isWanted(name)), 5000);

  async function check({ state, text }, page) {
    assert.ok(saved().every(isSound), "a download is not the file");
    assert.doesNotMatch(text, /Another download/);
    const isWhole = ({ name }) => name.endsWith(".zip") || args.includes(file);
    assert.ok(saved().filter(isWhole).length <= count, "the link gave too many copies");
    if (/It has all arrived/.test(text)) await hasSaved((name) => isWhole({ name }));
    for (const marked of await page.locator("li.done a").allTextContents()) await hasSaved((name) => name === marked);
    if (state !== "failed" || server.child.signalCode || server.child.killed) return;
    await setTimeout(100);
    assert.ok(server.events("failed").length > 0, "the page reports a failure that the command has not seen");
  }

  return await visitAtRandom(t, random, {
    server,
    check,
    steps: scaled(10, 6),
    async open(port, prepare) {
      const tab = await visit(t, server.url, { port, prepare, userAgent });
      downloads = followDownloads(tab.page);
      return tab;
    },
    rests: ({ state, text }) => !["waiting", "moving", "offline"].includes(state) && !/…/.test(text),
  });
}

for (const [name, kind] of Object.entries(PAGES)) {
  it(`the ${name} page tells the truth to a random visitor`, OPTIONS, async (t) => {
    if (lacks(t, "chromium")) return;
    const tally = tallying(t);
    for (let nth = 0; nth < scaled(25, 1); nth++) {
      tally((await round(SEED + nth, (t, random) => visitOnce(t, random, kind))).state);
    }
  });
}
