import assert from "node:assert/strict";
import { it } from "node:test";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { get, interruptGet } from "../../support/get.js";
import { rangeStart, replyProxy } from "../../support/reply-proxy.js";
import { NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { startDropService } from "../../edge/drop-service.js";

it("get continues a download from the example Worker", { timeout: 120_000 }, async (t) => {
  // More than the sockets can hold, since a Worker counts a download once it has handed over the last byte.
  const bytes = noise(32 * MIB);
  const service = await startDropService(t);
  const link = await service.drop("Été.bin", bytes);
  const proxy = await replyProxy(t, new URL(link).port, [{ after: 2 * MIB + 1000, how: "hold" }]);
  const cwd = scratch();
  await interruptGet(t, NODE, [proxy.at(link)], cwd, 2 * MIB);
  const { status, stderr } = await get(NODE, [proxy.at(link)], { cwd });
  assert.deepEqual([status, filesIn(cwd, sha256)], [0, { "Été.bin": sha256(bytes) }], stderr);
  assert.ok(rangeStart(proxy.gets[1]) >= 2 * MIB);

  const small = await service.drop("a", "x");
  assert.equal((await get(NODE, [small, "-"])).stdout, "x");
  assert.match((await get(NODE, [small])).stderr, /has been used.*\(HTTP 410\)/);
});
