import assert from "node:assert/strict";
import { it } from "node:test";
import { setFlagsFromString } from "node:v8";
import { runInNewContext } from "node:vm";
import { NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";

const { LocalGate } = await import(NODE.module("src/gate/local-gate.ts"));
const { followPage } = await import(NODE.module("src/transfer/page-log.ts"));

function heapUsed() {
  setFlagsFromString("--expose-gc");
  runInNewContext("gc")();
  return process.memoryUsage().heapUsed;
}

it("the record of a page's attempts keeps nothing of their long URLs", async () => {
  const gate = new LocalGate();
  const request = new Request("http://host/");
  const before = heapUsed();
  for (let label = 0; label < 2000; label++) {
    const url = new URL(`http://host/?pipedrop-page=${"a".repeat(32)}.${label}&${"x".repeat(15_000)}`);
    await followPage({ url, request, gate, connection: {}, options: {} }, () => ({ status: 404 }));
  }
  const kept = heapUsed() - before;
  assert.ok(kept < 5 * MIB, `${kept} bytes`);
  // The record lives as long as its gate.
  gate.close();
});
