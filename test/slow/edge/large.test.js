import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { appendFileSync, createReadStream } from "node:fs";
import { it } from "node:test";
import { Upload } from "tus-js-client";
import { curl } from "../../support/clients.js";
import { noise, scratchFile, seeded } from "../../support/data.js";
import { IS_MATRIX } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { AS_OWNER, OWNER_HEADERS, startDropService } from "../../edge/drop-service.js";

const PART = 5 * MIB;
const MEGABYTES = IS_MATRIX ? 500 : 100;

/** A file of this many millions of bytes, and its hash. */
function largeFile(megabytes) {
  const path = scratchFile("large.bin", "");
  const hash = createHash("sha256");
  for (let seed = 0; seed < megabytes / 10; seed++) {
    const block = noise(10_000_000, seed);
    appendFileSync(path, block);
    hash.update(block);
  }
  return { path, sha256: hash.digest("hex") };
}

/** Runs tus-js-client, and gives the upload's address. The callbacks get the client first. */
function tusUpload(path, { onChunkComplete, onProgress, ...options }) {
  return new Promise((resolve, reject) => {
    const upload = new Upload(createReadStream(path), {
      headers: OWNER_HEADERS,
      metadata: { filename: "large.bin" },
      retryDelays: null,
      onChunkComplete: (...args) => onChunkComplete?.(upload, ...args),
      onProgress: (...args) => onProgress?.(upload, ...args),
      onSuccess: () => resolve(upload.url),
      onError: reject,
      ...options,
    });
    upload.start();
  });
}

it(
  `${MEGABYTES} MB go up in uneven chunks, across a kill of workerd, and come down whole`,
  { timeout: 600_000 },
  async (t) => {
    const service = await startDropService(t);
    const file = largeFile(MEGABYTES);
    const size = MEGABYTES * 1e6;
    const random = seeded(5);
    const chunkSizes = new Set();
    let acknowledged = 0;
    const uneven = {
      chunkSize: 7 * MIB + 1,
      onChunkComplete(upload, chunkSize, offset) {
        chunkSizes.add(chunkSize);
        acknowledged = offset;
        upload.options.chunkSize = 1 + random(random.pick([MIB, 12 * MIB, size / 8]));
      },
    };
    let address, restarted;
    await assert.rejects(tusUpload(file.path, {
      ...uneven,
      endpoint: `${service.url}.tus`,
      onProgress(upload, sent) {
        address = upload.url;
        if (sent > 0.4 * size && sent > acknowledged + PART) restarted ??= service.restart();
      },
    }));
    await restarted;
    const uploadUrl = service.at(address);
    const { headers } = await curl([...AS_OWNER, "-I", "-H", "tus-resumable: 1.0.0", uploadUrl]);
    assert.ok(acknowledged > 0.2 * size && Number(headers["upload-offset"]) >= acknowledged, headers["upload-offset"]);
    await tusUpload(file.path, { ...uneven, uploadUrl });
    assert.ok(chunkSizes.size > 15);

    const response = await fetch((await curl([...AS_OWNER, uploadUrl])).text.trim());
    const hash = createHash("sha256");
    for await (const chunk of response.body) hash.update(chunk);
    assert.deepEqual([response.headers.get("content-length"), hash.digest("hex")], [String(size), file.sha256]);
  },
);

/** Gives a function that measures the isolate's live ArrayBuffers, in bytes, through V8's inspector. */
async function bufferGauge(t, { miniflare }) {
  const socket = new WebSocket(new URL("/core:user:worker0", await miniflare.getInspectorURL()));
  t.after(() => socket.close());
  await once(socket, "open");
  const asked = [];
  socket.onmessage = ({ data }) => {
    const { id, result } = JSON.parse(data);
    asked[id]?.(result);
  };
  const ask = (method) =>
    new Promise((resolve) => socket.send(JSON.stringify({ id: asked.push(resolve) - 1, method })));
  return async () => {
    // A snapshot collects the garbage first; workerd does not answer HeapProfiler.collectGarbage.
    const [, usage] = await Promise.all([ask("HeapProfiler.takeHeapSnapshot"), ask("Runtime.getHeapUsage")]);
    return usage.backingStorageSize;
  };
}

const WAYS = {
  "curl -T": (service, path) => curl([...AS_OWNER, "--fail", "-T", path, service.url]),
  "tus": (service, path) => tusUpload(path, { endpoint: `${service.url}.tus`, chunkSize: 18_000_000 }),
};
for (const [way, upload] of Object.entries(WAYS)) {
  it(`an upload by ${way} holds at most two parts in memory`, { timeout: 120_000 }, async (t) => {
    const service = await startDropService(t, {}, { inspect: true });
    const { path } = largeFile(IS_MATRIX ? 30 : 20);
    const measure = await bufferGauge(t, service);
    const idle = await measure();
    const samples = [];
    let running = true;
    const uploaded = upload(service, path).finally(() => running = false);
    while (running) samples.push(await measure() - idle);
    await uploaded;
    const peak = Math.max(...samples);
    t.diagnostic(`${(peak / MIB).toFixed(2)} MiB at most, in ${samples.length} samples`);
    // The lower bound shows that the gauge sees the parts; the margin is for chunks on their way.
    assert.ok(peak >= PART && peak < 2 * PART + MIB, `${peak} bytes`);
  });
}
