import assert from "node:assert/strict";
import { begin, curl } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { anywhere } from "../../support/runtimes.js";
import { beginPatch, create, metadata, patch, tus } from "../../support/tus.js";

const BATCH = { batch: "b", batchCount: 1 };
const leave = (link, batch) => tus("POST", `${link}.tus/leave`, { "upload-metadata": metadata(batch) });
const queues = async (url) => (await tus("HEAD", url)).headers["pipedrop-queue"] === "1";

/** A server that never tires of waiting, and an upload to it that has gone silent halfway. */
async function silentHalfway(t, runtime, ...flags) {
  const folder = scratch();
  const server = await start(t, runtime, ["receive", folder, "--stall-timeout", "0", ...flags]);
  const { url } = await create(server.url, 8, { filename: "mine", ...BATCH });
  await beginPatch(t, url, 0, 8, "half");
  await grown(folder, /\.data$/, 4);
  return { folder, server, url };
}

anywhere("a client that leaves gives its turn to one that waits", async (t, runtime) => {
  const { folder, server } = await silentHalfway(t, runtime);
  const other = curl(["-T", scratchFile("other", "1"), server.url]);
  assert.equal((await leave(server.url, BATCH)).status, 204);
  assert.deepEqual([(await other).status, await server.exited, filesIn(folder)], [200, 0, { other: "1" }]);
});

anywhere("one that comes back is told that it must wait, and then resumes", async (t, runtime) => {
  const { folder, server, url } = await silentHalfway(t, runtime);
  const other = await begin(t, "PUT", `${server.url}other`, { "content-length": 8 }, "half");
  await leave(server.url, { ...BATCH, batch: "another" });
  assert.equal(await queues(url), false);
  await leave(server.url, BATCH);
  await server.event("start", 2);
  assert.equal(await queues(url), true);
  const turn = patch(url, 4, "");
  other.socket.destroy();
  assert.equal((await turn).status, 204);
  await patch(url, 4, "-way");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { mine: "half-way" }]);
});

anywhere("a strict link outlasts a reload", async (t, runtime) => {
  const { folder, server, url } = await silentHalfway(t, runtime, "--strict");
  await leave(server.url, BATCH);
  assert.equal(await queues(url), false);
  await patch(url, 4, "-way");
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { mine: "half-way" }]);
});
