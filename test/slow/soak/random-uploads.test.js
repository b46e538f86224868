// Whatever a person and the network do to the upload page, what it says at rest agrees with the disk.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { noise, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { storedIn } from "../../support/put.js";
import { visitAtRandom } from "../../support/random-visitor.js";
import { NODE } from "../../support/runtimes.js";
import { visit, withoutManifests } from "../browser/fixtures.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const KINDS = { plain: [], encrypted: ["--encrypt"], batch: [] };
const SIZES = [0, 10, 30_000, 900_000, 2_500_000];

async function uploadAtRandom(t, random, from, to, kind) {
  const server = await start(t, NODE, ["receive", to, ...KINDS[kind], ...random(2) ? ["--keep"] : []]);
  /** By name. Each pick has new files, so that a second copy is always the page's fault. */
  const hashes = new Map();
  const pathsOf = (names) => names.map((name) => join(from, name));

  async function use(page) {
    if (await page.locator("#list li").count() > 0) return;
    const names = Array.from({ length: 1 + random(4) }, (_, nth) => `file${hashes.size + nth}`);
    for (const name of names) {
      const content = noise(random.pick(SIZES), hashes.size + 1);
      hashes.set(name, sha256(content));
      writeFileSync(join(from, name), content);
    }
    await page.setInputFiles("#files", pathsOf(names), { timeout: 1000 });
  }

  async function check({ state, text }, page) {
    const rows = await page.locator("#list li > div").allInnerTexts();
    const stored = storedIn(to);
    for (const [name, hash] of Object.entries(stored)) assert.equal(hash, hashes.get(name), name);
    if (state === null || state === "ready" || text !== await page.evaluate("document.body.innerText")) return;
    for (const [name, detail] of rows.map((row) => row.split(/\n+/))) {
      const isStored = name in stored;
      if (detail.startsWith("✓") || state === "done") assert.ok(isStored, `${name} is not stored:\n${text}`);
      else if (state !== "unconfirmed") assert.ok(!isStored, `${name} is stored:\n${text}`);
    }
    if (state === "done" && !text.includes("Send more")) await server.exited;
  }

  const open = (port, hurry) =>
    visit(t, server.url, {
      port,
      viewport: { width: 390, height: 664 },
      prepare: (page) => Promise.all([hurry(page), kind === "batch" && withoutManifests(page)]),
    });
  return await visitAtRandom(t, random, { server, open, use, check });
}

for (const [nth, kind] of Object.keys(KINDS).entries()) {
  it(`the upload page tells the truth after random steps: ${kind}`, OPTIONS, async (t) => {
    if (lacks(t, "chromium")) return;
    const tally = tallying(t);
    for (let visits = 0; visits < scaled(30, 1); visits++) {
      const seed = SEED * 1000 + nth * 100 + visits;
      tally((await round(seed, (t, random, from, to) => uploadAtRandom(t, random, from, to, kind))).state);
    }
  });
}
