import assert from "node:assert/strict";
import { readdirSync, readFileSync, rmSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { lanUrl, launchBrowser, openPage } from "../../support/browser.js";
import { curl } from "../../support/clients.js";
import { noise, scratch, scratchFile, seeded, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { launch } from "../../support/processes.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { RUNTIMES } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { tunnelProxy } from "./tunnel-proxy.js";

const KILLS = 10;
const SIZE = 200e6;
/** What can have passed the proxy and not be stored: a window, and a socket's buffers. */
const IN_FLIGHT = 15 * MIB;
/** Each kill comes within `JITTER` bytes after a multiple of `STRIDE`. */
const STRIDE = 18e6;
const JITTER = 2e6;
/** What a tunnel adds to a body, with plenty to spare. */
const OVERHEAD = MIB;

const FILE = scratchFile("large", noise(SIZE, SEED));
const HASH = sha256(readFileSync(FILE));

/** Runs `get` or `put`, and gives a promise of its success. */
async function succeeds(t, runtime, args) {
  // A journal of unfinished uploads would go below the home folder.
  const client = launch(t, [...runtime.command, ...args], { env: { XDG_STATE_HOME: scratch() } });
  assert.equal(await client.exited, 0, client.stderr.text);
}

async function byPage(t, url) {
  const browser = await launchBrowser();
  const { page } = await openPage(t, browser).finally(() => t.after(() => browser.close()));
  await page.goto(lanUrl(url));
  await page.setInputFiles("#files", FILE);
  await page.getByRole("button", { name: "Send" }).click();
  await page.getByRole("heading", { name: "Sent", exact: true }).waitFor({ timeout: OPTIONS.timeout });
}

/** For each client: the command that it visits, the end of the tunnel that the bytes go to, and its visit. */
const CLIENTS = {
  get: (t, runtime, folder) => [["send", FILE], "relay", (url) => succeeds(t, runtime, ["get", url, folder])],
  put: (t, runtime, folder) => [["receive", folder], "command", (url) => succeeds(t, runtime, ["put", FILE, url])],
  "the page": (t, _, folder) => [["receive", folder], "command", (url) => byPage(t, url)],
};

/** The size of the largest file below a folder, which is the unfinished one. */
function storedIn(folder) {
  const sizeOf = (name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0;
  return Math.max(0, ...readdirSync(folder, { recursive: true }).map(sizeOf));
}

async function outlastKills(t, runtime, name, random) {
  const folder = scratch();
  t.after(() => rmSync(join(folder, "large"), { force: true }));
  const [args, end, visit] = CLIENTS[name](t, runtime, folder);
  let relay = await startRelay(t, runtime);
  const proxy = await tunnelProxy(t, relay.port);
  const server = await startThrough(t, runtime, proxy, args);
  const url = new URL(new URL(server.url).pathname, relay.url).href;
  const listen = ["--host", "127.0.0.1", "-p", String(relay.port)];
  const finished = visit(url);
  const sizes = [];

  for (let kill = 1; kill <= KILLS; kill++) {
    // Only what is missing up to the point may pass, so a client that began again would fall far short of it.
    const point = kill * STRIDE + random(JITTER);
    const held = proxy.holdAfter(end, point - storedIn(folder));
    const tunnel = await Promise.race([held, finished.then(() => assert.fail(`It ended before kill ${kill}`))]);
    relay.kill("SIGKILL");
    assert.equal(await relay.exited, "SIGKILL");
    tunnel.command.destroy();
    relay = await startRelay(t, runtime, [], { listen });
    sizes.push(storedIn(folder));
    assert.ok(point - IN_FLIGHT < sizes.at(-1) && sizes.at(-1) < SIZE, `Kill ${kill} at ${point}, after ${sizes}`);
    assert.ok(!readdirSync(folder).includes("large"));
    assert.deepEqual(server.events("done"), []);
  }

  const before = proxy.passed[end];
  await finished;
  assert.ok(proxy.passed[end] - before < SIZE - sizes.at(-1) + OVERHEAD, "It sent again what was stored");
  assert.deepEqual([await server.exited, server.events("done").length], [0, 1], server.stderr.text);
  assert.deepEqual(readdirSync(folder), ["large"]);
  assert.equal(sha256(readFileSync(join(folder, "large"))), HASH);
  await relay.event("closed");
  const { status, headers } = await curl(url);
  assert.deepEqual([status, headers["pipedrop-relay"]], [410, "spent"]);
  t.diagnostic(`MB stored at each kill: ${sizes.map((size) => Math.round(size / 1e6))}`);
  t.diagnostic(`${Math.round(proxy.passed[end] / 1e6)} MB through the tunnel`);
}

// Most of the time goes by in waiting to try again.
describe(`200 MB arrive under one link, though the relay is killed ${KILLS} times`, { concurrency: 3 }, () => {
  for (const [index, name] of Object.keys(CLIENTS).entries()) {
    const runtimes = scaled(RUNTIMES, [RUNTIMES.at(-1 - index % RUNTIMES.length)]);
    for (const runtime of runtimes) {
      it(`${name}, on ${runtime.name}`, OPTIONS, async (t) => {
        if (name === "the page" && lacks(t, "chromium")) return;
        await outlastKills(t, runtime, name, seeded(SEED * 1e6 + index));
      });
    }
  }
});
