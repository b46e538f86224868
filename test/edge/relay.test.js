import assert from "node:assert/strict";
import { it } from "node:test";
import { curl } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { startThrough } from "../support/relay.js";
import { NODE } from "../support/runtimes.js";
import { startWorkerRelay } from "./relay-worker.js";

it("carries a file each way, also after a restart", { timeout: 60_000 }, async (t) => {
  const relay = await startWorkerRelay(t);
  const bytes = noise(20_000_000);
  const file = scratchFile("a.bin", bytes);
  const sender = await startThrough(t, NODE, relay, ["send", file, "--grace", "0"]);
  const got = await curl(sender.url);
  assert.equal(sha256(got.body), sha256(bytes));
  assert.equal(got.headers["content-length"], "20000000");
  await sender.exited;
  assert.equal((await curl(sender.url)).status, 410);
  const folder = scratch();
  const receiver = await startThrough(t, NODE, relay, ["receive", folder]);
  await relay.restart();
  await curl(["-f", "--retry", "9", "--retry-all-errors", "-T", file, receiver.url]);
  assert.deepEqual(filesIn(folder, sha256), { "a.bin": sha256(bytes) });
});
