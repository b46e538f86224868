// More requests wait for a turn than a tunnel has slots, and all of them finish.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { Upload } from "tus-js-client";
import { filesIn, scratch } from "../../support/data.js";
import { launchPut } from "../../support/put.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere, NODE } from "../../support/runtimes.js";
import { create, patch } from "../../support/tus.js";
import { startWorkerRelay } from "../edge/relay-worker.js";
import { OPTIONS, scaled } from "./scale.js";

const CLIENTS = scaled(150, 14);
const FILES = 24;
const PUTS = 8;

/** Each client sends its files all at once as one batch, by tus-js-client, which is allowed no retry. */
async function crowdThrough(t, runtime, relay) {
  const inbox = scratch();
  const args = ["receive", inbox, "--count", String(CLIENTS), "--jobs", "2"];
  const { url, exited } = await startThrough(t, runtime, relay, args);
  const expected = {};
  await Promise.all(Array.from({ length: CLIENTS * FILES }, (_, index) => {
    const metadata = { filename: `file-${index}`, batch: index % CLIENTS, batchCount: FILES };
    const content = Buffer.from(expected[metadata.filename] = String(index));
    return new Promise((onSuccess, onError) => {
      new Upload(content, { endpoint: `${url}.tus`, metadata, retryDelays: null, onSuccess, onError }).start();
    });
  }));
  assert.deepEqual([await exited, filesIn(inbox)], [0, expected]);
}

anywhere(`${CLIENTS} tus clients with ${FILES} files each get through a relay`, async (t, runtime) => {
  await crowdThrough(t, runtime, await startRelay(t, runtime));
}, OPTIONS);

it(`${CLIENTS} tus clients with ${FILES} files each get through the relay on Workers`, OPTIONS, async (t) => {
  await crowdThrough(t, NODE, await startWorkerRelay(t));
});

it(`${PUTS} puts get through a tunnel of 6 slots, one at a time`, OPTIONS, async (t) => {
  const relay = await startRelay(t, NODE, ["--max-requests", "6"]);
  const inbox = scratch();
  const server = await startThrough(t, NODE, relay, ["receive", inbox, "--count", String(PUTS + 1), "--jobs", "1"]);
  const holder = await create(server.url, 2, { filename: "first" }, {}, "1");
  const files = Object.fromEntries(Array.from({ length: PUTS }, (_, index) => [`file-${index}`, String(index)]));
  const cwd = scratch(files);
  const puts = Object.keys(files).map((name) => launchPut(t, NODE, [name, server.url], { cwd }));
  await Promise.all(puts.map(({ stderr }) => stderr.until(/Waiting for a turn/)));
  assert.equal((await patch(holder.url, 1, "2")).status, 204);
  assert.deepEqual(await Promise.all([server, ...puts].map(({ exited }) => exited)), Array(PUTS + 1).fill(0));
  assert.deepEqual(filesIn(inbox), { ...files, first: "12" });
});
