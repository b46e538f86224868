import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { curl } from "../support/clients.js";
import { noise, scratchFile, sha256 } from "../support/data.js";
import { launch, run } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";
import { quoted } from "../support/sockets.js";

const SCRIPT = fileURLToPath(new URL("fixtures/lender.js", import.meta.url));
const content = noise(24e6);
const lender = (
  { argv, module },
  consumer,
  bytes,
) => [...argv, SCRIPT, module("src/%.ts"), scratchFile("a", bytes), consumer];

everywhere("a reused buffer is not refilled while a full socket still holds it", async (t, runtime) => {
  const [url] = await launch(t, lender(runtime, "http", content)).stdout.until(/\S+(?=\n)/);
  assert.equal(sha256((await curl(["--limit-rate", "15M", url])).body), sha256(content));
});

everywhere("nor while a full pipe does", async (_, runtime) => {
  const small = content.subarray(0, 2e6);
  for (const consumer of ["stdout", "program"]) {
    const { bytes } = await run(["sh", "-c", `${quoted(lender(runtime, consumer, small))} | dd bs=100`]);
    assert.equal(sha256(bytes), sha256(small), consumer);
  }
});
