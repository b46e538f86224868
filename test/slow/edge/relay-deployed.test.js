import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { startThrough } from "../../support/relay.js";
import { NODE } from "../../support/runtimes.js";
import { startWorkerRelay } from "./relay-worker.js";
import { bundle } from "../../edge/workerd.js";
import { deployDry } from "../../edge/wrangler.js";

it("wrangler accepts the relay example, and its bundle carries a file", { timeout: 120_000 }, async (t) => {
  const dryRun = await deployDry("examples/relay");
  assert.equal(dryRun.status, 0, dryRun.stderr);
  assert.doesNotMatch(dryRun.stderr, /warning/i);
  assert.match(dryRun.stdout, /env\.TUNNELS \(RelayObject\)/);

  const relay = await startWorkerRelay(t, { script: dryRun.script() });
  const bytes = noise(3_000_000);
  const sender = await startThrough(t, NODE, relay, ["send", scratchFile("a.bin", bytes)]);
  assert.equal(sha256((await curl(sender.url)).body), sha256(bytes));
});

it("a Worker that is no relay has none of it in its bundle", async () => {
  assert.doesNotMatch(await bundle("examples/worker/worker.js"), /src\/(relay\/|cloudflare\/relay)/);
});
