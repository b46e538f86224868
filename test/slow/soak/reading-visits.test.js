// Random visits to the text page and the encrypted download page. What they say must agree with the disk and the link.
import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { close, lanUrl } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { eventually, noise, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { visitAtRandom } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { open, pickedFiles } from "../browser/saving.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const TEXT = "open sesame ".repeat(4000);
const KINDS = [
  { name: "text", flags: ["--text", TEXT, "--name", "word.txt"], rate: 100_000 },
  { name: "picker", size: 3_000_000, picker: true },
  { name: "encrypted text", flags: ["--encrypt", "--text", TEXT], rate: 400_000 },
  { name: "worker", size: 5_000_000 },
  { name: "blob", size: 3_000_000, isLan: true },
  { name: "strict", size: 3_000_000, isLan: true, isStrict: true },
];

async function visitOne(t, random, folder, { flags, size, rate, picker, isLan, isStrict }) {
  const content = size ? noise(size, random(100)) : TEXT;
  const path = join(folder, "file.bin");
  writeFileSync(path, content);
  // A link that is used once soon ends its command, and each later reload then finds nothing. A picker empties its file.
  const count = picker ? 1 : random.pick([1, 3, 3]);
  const limits = ["--count", String(count), ...isStrict ? ["--strict"] : []];
  const server = await start(t, NODE, ["send", ...flags ?? ["--encrypt", path], ...limits]);
  let tab;
  let origin;
  let wasSeen = false;

  /** The visited page may be the browser's error page by now, which has no files. */
  async function pickedHashes() {
    const page = await tab.context.newPage();
    await page.route("**", (route) => route.fulfill({ contentType: "text/html", body: "" }));
    await page.goto(origin);
    return Object.values(await pickedFiles(page).finally(() => close(page)));
  }

  async function hasFile() {
    const paths = await Promise.all(tab.downloads.map((download) => download.path().catch(() => {})));
    const hashes = paths.filter(Boolean).map((path) => sha256(readFileSync(path)));
    // Whatever the browser has saved under the name is whole.
    assert.deepEqual(hashes.filter((hash) => hash !== sha256(content)), []);
    return hashes.length > 0 || (picker && (await pickedHashes()).includes(sha256(content)));
  }

  async function check({ state, text }) {
    const isShown = text.includes(TEXT.trim());
    const isCounted = () => server.events("done").length > 0;
    const isRunning = !server.child.killed;
    if (state === "done") {
      if (!isShown) await eventually(hasFile);
      if (isRunning && !text.includes("may still work")) await eventually(isCounted);
    } else assert.ok(!isShown && !text.includes("verified"), text);
    if (!isStrict && isCounted()) assert.ok(wasSeen || await eventually(hasFile));
    if (isRunning && /still works|was not used up/.test(text)) {
      assert.equal((await curl(["-I", server.url])).status, 200);
    }
    if (state === "gone") assert.ok(!isRunning || server.events("done").length === count || isStrict, text);
    assert.ok(server.events("done").length <= count);
  }

  async function openAt(port, hurried) {
    async function prepare(page) {
      await hurried(page);
      page.on("console", (message) => wasSeen ||= message.text() === "The text is shown");
      await page.addInitScript(`new MutationObserver((all) => {
        if (all.some(({ target }) => target.id === "shown" && !target.hidden)) console.log("The text is shown");
      }).observe(document, { attributeFilter: ["hidden"], subtree: true })`);
    }
    const link = isLan ? lanUrl(server.url, port) : Object.assign(new URL(server.url), { port }).href;
    origin = new URL(link).origin;
    tab = await open(t, link, { picker, prepare });
    await tab.page.locator("main .main:visible").waitFor();
    return tab;
  }

  // An encrypted link's page has no button until its script has come.
  const rests = ({ state, controls }) =>
    state === "ready" ? controls.length > 0 : !["waiting", "moving", "offline"].includes(state);
  return await visitAtRandom(t, random, { server, open: openAt, check, rate, rests, steps: scaled(10, 5) });
}

it("whenever a page that reads the content rests, it tells the truth", OPTIONS, async (t) => {
  if (lacks(t, "chromium")) return;
  const tally = tallying(t);
  for (let seed = SEED; seed < SEED + scaled(60, 2); seed++) {
    const kind = KINDS[(seed - 1) % KINDS.length];
    const { state } = await round(seed, (t, random, folder) => visitOne(t, random, folder, kind));
    tally(`${kind.name}: ${state}`);
  }
});
