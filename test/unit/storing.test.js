import assert from "node:assert/strict";
import fs from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { receive } from "../../dist/mod.js";
import { directorySink, directoryStore, fileSource } from "../../dist/src/host/mod.js";
import { retry } from "../../dist/src/lib/retry.js";
import { casesFor, request } from "../support/contracts/checks.js";
import { conditionsContract } from "../support/contracts/conditions.js";
import { filesIn, scratch } from "../support/data.js";

const put = (handler, name, headers) => handler(request(name, { method: "PUT", body: "new", headers }));
const tus = (handler, method, path, headers, body) =>
  handler(request(path, { method, body, duplex: "half", headers: { "tus-resumable": "1.0.0", ...headers } }));
const FROM_START = { "upload-offset": 0, "content-type": "application/offset+octet-stream" };

for (const stores of [true, false]) {
  describe(`a folder applies preconditions, with tus uploads ${stores ? "in its store" : "held open"}`, () => {
    function make(options) {
      const folder = scratch();
      return {
        sink: directorySink(folder, options),
        store: stores ? directoryStore(folder, options) : undefined,
        source: (name) => fileSource(join(folder, name)),
        // The records of finished uploads stay for a while.
        stored: () =>
          Object.fromEntries(
            Object.entries(filesIn(folder, (bytes) => bytes)).filter(([name]) => !name.endsWith(".json")),
          ),
      };
    }
    const cases = casesFor(conditionsContract, []).filter(({ title }) => stores || title.includes("tus"));
    for (const { title, run } of cases) it(title, () => run(make));
  });
}

it("If-Match never holds for a sink or store that has no files to show", async () => {
  let opened = 0;
  const sink = () => new WritableStream({ start: () => opened++ });
  const resumable = { list: () => Promise.resolve([]), create: () => opened++ };
  const match = { "if-match": "*" };
  assert.equal((await put(receive(sink), "a", match)).status, 412);
  for (const handler of [receive(sink), receive(sink, { resumable })]) {
    assert.equal((await tus(handler, "POST", ".tus", { "upload-length": 1, ...match })).status, 412);
  }
  assert.equal(opened, 0);
  assert.equal((await put(receive(sink), "a", { "if-none-match": "*" })).status, 200);
});

it("conditions follow a name into the folder that it was given, and not through a link", async () => {
  const folder = scratch({ "d/old": "old" });
  fs.symlinkSync(scratch({ secret: "" }), join(folder, "link"));
  const handler = receive(directorySink(folder), { path: "/" });
  const statuses = [];
  for (const name of ["d/old", "d/a", "d/a"]) {
    statuses.push((await put(handler, name, { "if-none-match": "*" })).status);
  }
  statuses.push((await put(handler, "link/secret", { "if-match": "*" })).status);
  assert.deepEqual(statuses, [412, 200, 412, 412]);
  assert.equal(filesIn(folder)["d (1)/a"], "new");
});

it("a close that fails leaves the old file, and is not repeated", async (t) => {
  const folder = scratch({ a: "old" });
  const handler = receive(directorySink(folder, { ifExists: "overwrite" }));
  const { closeSync } = fs;
  const close = t.mock.method(fs, "closeSync", (fd) => {
    closeSync(fd);
    throw Object.assign(new Error("quota"), { code: "EDQUOT" });
  });
  const { status } = await put(handler, "a");
  close.mock.restore();
  assert.deepEqual([status, close.mock.callCount(), filesIn(folder)], [507, 1, { a: "old" }]);
});

it("a neighbour's start leaves a tus upload that was resumed just before its expiry", async (t) => {
  const folder = scratch();
  const expiry = 3_600_000;
  const handler = receive(directorySink(folder), { resumable: directoryStore(folder), expiry });
  const created = await tus(handler, "POST", ".tus", { "upload-length": 3, "upload-metadata": "name YQ==" });
  t.mock.timers.enable({ apis: ["Date"], now: Date.now() + 0.9 * expiry });
  const body = new ReadableStream({
    pull(controller) {
      t.mock.timers.tick(0.2 * expiry);
      directoryStore(folder);
      controller.enqueue(new TextEncoder().encode("new"));
      controller.close();
    },
  }, { highWaterMark: 0 });
  const { status } = await tus(handler, "PATCH", created.headers.get("location"), FROM_START, body);
  assert.deepEqual([status, filesIn(folder).a], [204, "new"]);
});

it("a retry waits ever longer, by a random share, and ends with the last error", async (t) => {
  const delays = [];
  t.mock.method(globalThis, "setTimeout", (callback, ms) => {
    delays.push(ms);
    callback();
  });
  const random = t.mock.method(Math, "random", () => 0);
  async function delaysWith(more) {
    let tries = 0;
    const policy = { attempts: 4, firstDelay: 100, isTransient: () => true, ...more };
    assert.equal(await retry(() => Promise.reject(++tries), policy).catch((error) => error), 4);
    return delays.splice(0);
  }
  const shortest = await delaysWith();
  assert.ok(shortest.length === 3 && shortest.every((ms, index) => ms > (shortest[index - 1] ?? 0)), `${shortest}`);
  assert.ok((await delaysWith({ extraDelay: () => 5000 })).every((ms) => ms >= 5000));
  random.mock.mockImplementation(() => 0.99);
  assert.ok((await delaysWith()).every((ms, index) => ms > shortest[index]));
});
