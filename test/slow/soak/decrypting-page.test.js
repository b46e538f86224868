// A browser saves a large encrypted download without holding it, and outlasts a silent sender. The short run is only
// large enough for two of Firefox's parts, and too small to judge memory by.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { appendFileSync, createReadStream, statSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { HOST } from "../../support/browser.js";
import { watchBrowserMemory } from "../../support/browser-memory.js";
import { eventually, noise, scratchFile, sha256 } from "../../support/data.js";
import { ENGINES } from "../../support/engines.js";
import { lacksNamespaces, moveIntoNamespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { NODE } from "../../support/runtimes.js";
import { OPTIONS, scaled } from "./scale.js";

moveIntoNamespace(HOST);

const NAMES = scaled(["Chromium", "Firefox"], ["Firefox"]);
const MIB = 1024 * 1024;
const SIZE_IN_MIB = scaled(1024, 36);
/** What a browser may grow by. Most of it is chunks that await its collector. */
const MAX_GROWTH_IN_MIB = 600;
/** Longer than Firefox lets a service worker idle. */
const SILENCE_MS = scaled(45_000, 0);

function largeFile() {
  const path = scratchFile("large.bin", "");
  const hash = createHash("sha256");
  for (let seed = 0; seed < SIZE_IN_MIB; seed++) {
    const block = noise(MIB, seed);
    hash.update(block);
    appendFileSync(path, block);
  }
  return { path, hash: hash.digest("hex") };
}

async function download(tab, url, name) {
  await tab.navigate(url);
  await tab.shows(name);
  // Chromium's picker is a dialog that cannot be driven.
  await tab.evaluate("delete globalThis.showSaveFilePicker");
  await tab.press("Download");
}

async function hashOfSaved(tab, name, size) {
  const path = join(tab.downloads, name);
  await eventually(() => statSync(path).size === size, OPTIONS.timeout / 2);
  await tab.shows("Decrypted and verified");
  const hash = createHash("sha256");
  for await (const chunk of createReadStream(path)) hash.update(chunk);
  return hash.digest("hex");
}

for (const engine of ENGINES.filter(({ name }) => NAMES.includes(name))) {
  it(`${engine.name} saves ${SIZE_IN_MIB} MiB through its service worker`, OPTIONS, async (t) => {
    if (lacks(t, ...engine.programs) || lacksNamespaces(t)) return;
    const { path, hash } = largeFile();
    const server = await start(t, NODE, ["send", "--encrypt", path]);
    // While it reports on requests, Firefox keeps their bodies for its driver.
    const tab = await engine.open(t, { networkEnabled: false });
    const memory = watchBrowserMemory(t);
    const began = Date.now();
    await download(tab, server.url, "large.bin");
    assert.equal(await hashOfSaved(tab, "large.bin", SIZE_IN_MIB * MIB), hash);
    t.diagnostic(`${Date.now() - began} ms; the browser had ${memory.before} MiB before, and ${memory.peak} at most`);
    assert.equal(await server.exited, 0);
    if (SIZE_IN_MIB > MAX_GROWTH_IN_MIB) assert.ok(memory.peak - memory.before < MAX_GROWTH_IN_MIB);
    if (SILENCE_MS === 0) return;

    const data = noise(4 * MIB);
    const piped = await start(t, NODE, ["send", "--encrypt", "--name", "piped.bin"]);
    piped.stdin.write(data.subarray(0, 2 * MIB));
    await download(tab, piped.url, "piped.bin");
    await setTimeout(SILENCE_MS);
    piped.stdin.end(data.subarray(2 * MIB));
    assert.equal(await hashOfSaved(tab, "piped.bin", data.length), sha256(data));
  });
}
