import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import { assertRefused, caseName, put, REFUSED, send, STORED, titleOf } from "../../support/bodies.js";
import { sha256 } from "../../support/data.js";
import { startWorker } from "../../edge/workerd.js";

it("on workerd, nested and encoded uploads give their files, and pieces and bombs are refused", async (t) => {
  const { url } = await startWorker(t, "test/slow/edge/hashing-worker.js", { classes: {} });
  async function committed() {
    const { text } = await send(url, { method: "DELETE" });
    return JSON.parse(text).map(([name, hash]) => [caseName(name), hash]);
  }

  for (const [request, files] of STORED) {
    const { status, text } = await send(url, request);
    const expected = Object.entries(files).map(([name, bytes]) => [name, sha256(bytes)]);
    assert.deepEqual([status, await committed()], [200, expected], `${text} for ${titleOf(request)}`);
  }
  const bomb = gzipSync(Buffer.concat(Array(1000).fill(gzipSync(Buffer.alloc(10_000_000)))));
  await assertRefused(url, [...REFUSED, [put("a", bomb, { "content-encoding": "gzip, gzip" }), 413, "limit of 20 MB"]]);
  assert.deepEqual(await committed(), []);
});
