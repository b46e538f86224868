// What unfinished uploads and manifests may keep, and who makes room.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { once, receive } from "../../mod.ts";
import { directorySink, directoryStore } from "../../src/host/mod.ts";
import { randomHex } from "../../src/lib/hex.ts";
import { fakeClock } from "../support/clock.js";
import { scratch, unlessGone } from "../support/data.js";
import { manifestOf } from "../support/loads.js";
import { metadata, TUS_BODY } from "../support/tus.js";

/** Waits for work that is under way, without a timer. */
async function until(isDone) {
  while (!await isDone()) await setImmediate();
}

/** A store that keeps only the records. */
function recordStore() {
  const uploads = new Map();
  const save = (record) => Promise.resolve(void uploads.set(record.id, { record, offset: 0 }));
  return {
    create: save,
    update: save,
    get: (id) => Promise.resolve(uploads.get(id)),
    list: () => Promise.resolve([]),
    remove: (id) => Promise.resolve(void uploads.delete(id)),
  };
}

function receiver({ folder = scratch(), jobs = Infinity, ...options } = {}) {
  const gate = once({ count: Infinity, jobs });
  const handler = receive(directorySink(folder), { resumable: directoryStore(folder), gate, ...options });
  function request(hostname, method, path, headers, body) {
    const init = { method, headers: { "tus-resumable": "1.0.0", ...headers }, body };
    return handler(new Request(new URL(path, "http://localhost/"), init), { remoteAddr: { hostname } });
  }
  /** Begins an upload with so many bytes. */
  async function begin(from, bytes = 0, pairs = { batch: randomHex(16), batchCount: 1 }) {
    const batch = { "upload-metadata": metadata(pairs) };
    const headers = { ...batch, "upload-length": bytes + 1, ...bytes && TUS_BODY };
    const reply = await request(from, "POST", ".tus", headers, bytes ? Buffer.alloc(bytes) : undefined);
    const path = reply.headers.get("location");
    const isKept = async () => (await request(from, "HEAD", path)).ok;
    return { status: reply.status, path, isKept, leave: () => request(from, "POST", ".tus/leave", batch) };
  }
  async function offer(from, manifest) {
    const reply = await request(from, "POST", ".tus/manifest", {}, manifest);
    return { status: reply.status, ...reply.ok && JSON.parse((await reply.text()).split("\n", 1)[0]) };
  }
  const sizeOf = (name) => unlessGone(() => statSync(join(folder, name)).size) || 0;
  const partials = () =>
    (unlessGone(() => readdirSync(folder, { recursive: true })) || []).filter((name) => name.endsWith(".data"))
      .map(sizeOf).sort((a, b) => a - b);
  return { gate, request, begin, offer, partials };
}

const OPTIONS = { timeout: 60_000 };

it("with 1,024 uploads abandoned, the longest idle of the address that has most makes room", OPTIONS, async (t) => {
  const clock = fakeClock(t);
  const { begin } = receiver({ resumable: recordStore() });
  const honest = await begin("honest");
  const greedy = [];
  while (greedy.length < 1023) greedy.push(await begin("greedy"));
  // Its uploads may be about to go on, so they give way only to another address.
  assert.deepEqual([(await begin("greedy")).status, (await begin("other")).status], [429, 201]);
  await clock.pass(120_000, 5000);
  assert.equal((await begin("greedy")).status, 201);
  const kept = await Promise.all([honest, ...greedy.slice(0, 3)].map(({ isKept }) => isKept()));
  assert.deepEqual(kept, [true, false, false, true]);
});

it(
  "abandoned uploads keep no more than one transfer may bring, and running ones are left alone",
  OPTIONS,
  async (t) => {
    const clock = fakeClock(t);
    const { begin, partials } = receiver({ maxTotal: 10_000 });
    await (await begin("honest", 2000)).leave();
    for (const bytes of [3001, 3002, 3003]) await (await begin("greedy", bytes)).leave();
    await until(() => partials().length === 3);
    assert.deepEqual(partials(), [2000, 3002, 3003]);

    for (const bytes of [7001, 7002]) await begin("greedy", bytes);
    await clock.pass(119_000, 1000);
    assert.equal(partials().length, 5);
    await clock.pass(1000, 1000);
    await until(() => partials().length === 2);
    assert.deepEqual(partials(), [2000, 7002]);
  },
);

it("an upload that another process has gone on with is not discarded", OPTIONS, async () => {
  const folder = scratch();
  const [one, other] = [receiver({ folder, maxTotal: 10_000 }), receiver({ folder })];
  const creation = { ...TUS_BODY, "upload-length": 9000, "upload-metadata": metadata({ batch: "b", batchCount: 1 }) };
  const path = (await one.request("a", "POST", ".tus", creation, Buffer.alloc(6000))).headers.get("location");
  await one.request("a", "POST", ".tus/leave", creation);
  await other.request("a", "PATCH", path, { ...TUS_BODY, "upload-offset": 6000 }, "x");
  for (const bytes of [7001, 7002]) await (await one.begin("a", bytes)).leave();
  await until(() => !one.partials().includes(7001));
  assert.deepEqual(one.partials(), [6001, 7002]);
});

it("what abandoned manifests leave counts against the same limit", OPTIONS, async () => {
  const { request, begin, offer, partials } = receiver({ maxTotal: 3_000_000 });
  await (await begin("greedy", 900_000)).leave();
  for (const bytes of [1_200_001, 1_200_002, 1_200_003]) {
    const { ticket } = await offer("greedy", manifestOf(1, 2_000_000));
    const body = Buffer.from(`${JSON.stringify({ version: 1, ticket, parts: [[0, 0]] })}\n${"x".repeat(bytes)}`);
    const named = { "upload-metadata": metadata({ pipedropTicket: ticket }) };
    const length = { "upload-length": body.length - bytes + 2_000_000 };
    const path = (await request("greedy", "POST", ".tus", { ...named, ...length })).headers.get("location");
    await request("greedy", "PATCH", path, { ...TUS_BODY, "upload-offset": 0 }, body);
    await request("greedy", "POST", ".tus/leave", named);
  }
  await until(() => partials().length === 2);
  assert.ok(partials()[0] > 900_000);
});

/** A manifest that takes just over 4 MiB. */
function largeManifest() {
  const entries = Array.from({ length: 70 }, (_, index) => ({ path: `${index}`, size: 1, type: "x".repeat(60_000) }));
  const head = { version: 1, count: entries.length, id: randomHex(16), nonce: randomHex(16) };
  return [head, ...entries].map((line) => `${JSON.stringify(line)}\n`).join("");
}

it("manifests that wait for a turn have bounded room, and the address that has most is refused", OPTIONS, async () => {
  const { gate, offer } = receiver({ jobs: 1, stallTimeout: 1 });
  const turn = await gate.enter({ address: "first" });
  const offers = [];
  for (const from of Array(4).fill("greedy")) {
    offers.push(offer(from, largeManifest()));
    await until(() => gate.waiting.length === offers.length);
  }
  assert.equal((await offer("greedy", largeManifest())).status, 429);
  offers.push(offer("honest", largeManifest()));
  assert.equal((await offers[3]).status, 429);
  turn.leave();
  assert.deepEqual((await Promise.all(offers)).map(({ status }) => status), [200, 200, 200, 429, 200]);
});

it("manifests that were answered and left have bounded room too, even with a turn", OPTIONS, async () => {
  const { request, offer } = receiver();
  const small = await offer("other", manifestOf(1));
  const tickets = [];
  for (const from of ["honest", ...Array(5).fill("other")]) tickets.push((await offer(from, largeManifest())).ticket);
  const create = async (pipedropTicket) => {
    const headers = { "upload-length": 9, "upload-metadata": metadata({ pipedropTicket }) };
    return (await request("a", "POST", ".tus", headers)).status;
  };
  assert.deepEqual(await Promise.all([tickets[0], tickets[1], tickets.at(-1)].map(create)), [201, 404, 201]);
  assert.equal(await create(small.ticket), 201);
});

for (const [what, bytes, expected] of [["no bytes", 0, 5], ["some bytes", 1, 120]]) {
  it(`a silent transfer that has sent ${what} keeps its turn for ${expected} s`, OPTIONS, async (t) => {
    const clock = fakeClock(t);
    const { gate, begin } = receiver({ jobs: 1 });
    await begin("silent", bytes);
    assert.equal((await clock.until(gate.enter({ address: "next" }), 200_000, 500)).seconds, expected);
  });
}

it("an unfinished upload expires after a day", OPTIONS, async (t) => {
  const clock = fakeClock(t);
  const { begin, partials } = receiver();
  await begin("silent", 1);
  await clock.pass(23 * 3_600_000, 3_600_000);
  assert.deepEqual(partials(), [1]);
  await clock.pass(3_600_000, 3_600_000);
  await until(() => partials().length === 0);
});

it("a link that ends waits 30 s for a client to say that it has the receipt", OPTIONS, async (t) => {
  const clock = fakeClock(t);
  const { gate, request, offer } = receiver();
  const { ticket } = await offer("a", manifestOf(1));
  const named = { "upload-metadata": metadata({ pipedropTicket: ticket }) };
  await request("a", "POST", ".tus/receipt", named, JSON.stringify({ version: 1, ticket, step: "receipt" }));
  gate.close();
  assert.equal((await clock.until(gate.done, 200_000, 500)).seconds, 30);
});
