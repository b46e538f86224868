// The budgets, which count the bytes that ship.
import assert from "node:assert/strict";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import { curl } from "../support/clients.js";
import { scratch } from "../support/data.js";
import { start } from "../support/pipedrop.js";
import { NODE } from "../support/runtimes.js";
import { bundle } from "./workerd.js";

for (const entry of ["mod.ts", "src/cloudflare/mod.ts", "src/s3/mod.ts"]) {
  it(`${entry} bundles for workerd without nodejs_compat, under 100 KB minified and gzipped`, async (t) => {
    const code = await bundle(entry, { minify: true });
    const { length } = gzipSync(code);
    t.diagnostic(`${length} bytes`);
    assert.ok(length < 100_000, `${length} bytes`);
    assert.doesNotMatch(code, /["'](node|cloudflare):/);
  });
}

it("the upload page is under 60 KB as sent", async (t) => {
  const server = await start(t, NODE, ["receive", scratch()]);
  const { status, body } = await curl(["-A", "Mozilla/5.0", "-H", "accept: text/html", server.url]);
  t.diagnostic(`${body.length} bytes`);
  assert.deepEqual([status, String(body).includes("<script")], [200, true]);
  assert.ok(body.length < 60_000, `${body.length} bytes`);
});
