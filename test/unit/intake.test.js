// The receiving end of a manifest, on a handler in this process.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { chmodSync, existsSync, mkdirSync, readdirSync, realpathSync, rmSync, statSync } from "node:fs";
import { symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { once, receive } from "../../mod.ts";
import { directorySink, directoryStore } from "../../src/host/mod.ts";
import { randomHex } from "../../src/lib/hex.ts";
import { filesIn, noise, scratch, sha256 } from "../support/data.js";
import { storedIn } from "../support/put.js";
import { metadata } from "../support/tus.js";

const ID = "1".repeat(32);
const OTHER = "2".repeat(32);
const lines = (values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
const file = (path, content, more) => ({ path, size: content.length, modified: 1e12, content, ...more });
const states = ({ outcomes }) => outcomes.map(({ state }) => state);

/** A handler for a folder, or for another sink, and a client for it that takes each step by itself. */
function receiver(folder, { ifExists, count, strict, isPerRequest, ...options } = {}) {
  const gate = once({ count, strict });
  const events = [];
  const isFolder = typeof folder === "string";
  const newHandler = () =>
    receive(isFolder ? directorySink(folder, { ifExists }) : folder, {
      resumable: isFolder ? directoryStore(folder, { ifExists }) : undefined,
      gate,
      onEvent: (event) => events.push(event),
      ...options,
    });
  const handler = isPerRequest ? (request) => newHandler()(request) : newHandler();
  const request = (method, path, headers, body) => {
    headers = { "tus-resumable": "1.0.0", accept: "application/json", ...headers };
    return handler(new Request(`http://localhost/.tus${path}`, { method, headers, body }));
  };

  async function ask(path, ticket, body) {
    const reply = await request(
      "POST",
      path,
      ticket && { "upload-metadata": metadata({ pipedropTicket: ticket }) },
      body,
    );
    const [head, ...outcomes] = (await reply.text()).split("\n").filter(Boolean).map((line) => JSON.parse(line));
    return { status: reply.status, ...head, outcomes };
  }

  async function offer(entries, head) {
    const listed = entries.map(({ content: _, ...entry }) => entry);
    const answer = await ask(
      "/manifest",
      undefined,
      lines([{ version: 1, count: listed.length, id: ID, nonce: randomHex(16), ...head }, ...listed]),
    );
    const { ticket } = answer;
    const step = (step) => ask(`/${step}`, ticket, lines([{ version: 1, ticket, step }]));

    /** Sends entries, each an index or `[index, offset]`, without their last `short` bytes. Gives the last status. */
    async function send(parts, { short = 0, named = ticket } = {}) {
      parts = parts.map((part) => Array.isArray(part) ? part : [part, 0]);
      const contents = parts.map(([index, offset]) => Buffer.from(entries[index]?.content ?? "").subarray(offset));
      const body = Buffer.concat([Buffer.from(lines([{ version: 1, ticket: named, parts }])), ...contents]);
      const creation = { "upload-length": body.length, "upload-metadata": metadata({ pipedropTicket: ticket }) };
      const created = await request("POST", "", creation);
      if (created.status !== 201) return created.status;
      const headers = { "content-type": "application/offset+octet-stream", "upload-offset": 0 };
      const path = created.headers.get("location").slice(".tus".length);
      return (await request("PATCH", path, headers, body.subarray(0, body.length - short))).status;
    }
    return { ...answer, send, receipt: () => step("receipt"), close: () => step("close") };
  }

  /** A whole transfer of what is wanted. Gives the receipt. */
  async function transfer(entries, head) {
    const answer = await offer(entries, head);
    for (const [index, { state, offset = 0 }] of answer.outcomes.entries()) {
      if (state === "wanted" && entries[index].content !== undefined) await answer.send([[index, offset]]);
    }
    const receipt = await answer.receipt();
    await answer.close();
    return receipt;
  }

  const failures = () => events.filter(({ event }) => event === "failed").map(({ message }) => message);
  return { gate, events, failures, ask, offer, transfer };
}

it("a manifest that is malformed, too large or leads outside stores nothing, and spends not even a strict link", async () => {
  const folder = scratch();
  const { ask, offer, transfer, gate } = receiver(folder, { strict: true, maxFiles: 3, maxTotal: 10 });
  const link = { path: "d/l", kind: "link", target: "." };
  for (
    const [status, entries, head] of [
      [400, [file("a", "1"), file("a", "2")]],
      [400, [file("d/../../a", "1")]],
      [400, [file("/a", "1")]],
      [400, [file("d/l/a", "1"), link]],
      [400, [file("a", "1")], { version: 2 }],
      [400, [file("a", "1")], { id: "short" }],
      [400, [file("a", "1")], { count: 2 }],
      [413, [file("a", "1")], { count: 1e9 }],
      [413, [..."abcd"].map((name) => file(`d/${name}`, "1"))],
      [413, [file("d/a", "123456"), file("d/b", "123456")]],
    ]
  ) assert.equal((await offer(entries, head)).status, status, JSON.stringify([entries, head]));
  assert.equal((await ask("/manifest", undefined, "no manifest")).status, 400);
  assert.deepEqual([readdirSync(folder), gate.left], [[], 1]);
  assert.equal((await transfer([file("a", "1")])).isWhole, true);
});

it("only the receipt spends a link, and only if nothing is refused or missing", async () => {
  const folder = scratch();
  const { offer, gate, failures } = receiver(folder, { maxSize: 3 });
  const first = await offer([file("d/a", "1"), file("d/large", "1234"), file("d/b", "2")]);
  assert.deepEqual(states(first), ["wanted", "refused", "wanted"]);
  await first.send([0]);
  const receipt = await first.receipt();
  assert.deepEqual([receipt.isWhole, states(receipt), gate.left], [false, ["stored", "refused", "wanted"], 1]);
  assert.match(failures().join("\n"), /^.*"d\/large".*limit.*\n.*"d\/b": it did not arrive$/);
  assert.equal(await first.send([2]), 404);

  const second = await offer([file("d/a", "1"), file("d/b", "2")]);
  assert.deepEqual(states(second), ["stored", "wanted"]);
  await second.send([1]);
  assert.equal(gate.left, 1);
  assert.deepEqual([(await second.receipt()).isLinkSpent, gate.left], [true, 0]);
  await second.close();
  assert.deepEqual(filesIn(folder), { "d/a": "1", "d/b": "2" });
});

it("an entry is stored once, however often it is sent, and a sink is opened only for its bytes", async () => {
  const opened = [];
  const { offer } = receiver(({ name, size }) => {
    const chunks = [];
    opened.push([name, size, chunks]);
    return new WritableStream({ write: (chunk) => void chunks.push(String(Buffer.from(chunk))) });
  });
  const entries = [file("a", "12345"), file("empty", ""), file("never", "1")];
  const first = await offer(entries);
  await first.send([0], { short: 5 });
  assert.deepEqual(opened, []);
  await first.send([0], { short: 2 });
  const second = await offer(entries);
  assert.deepEqual(second.outcomes[0], { state: "wanted", offset: 3 });
  assert.equal(await first.send([0]), 404);
  for (const index of [0, 1, 0, 1]) assert.equal(await second.send([index]), 204);
  assert.deepEqual(opened, [["a", 5, ["123", "45"]], ["empty", 0, []]]);
});

it("content counts only for the answer that it names, and only for entries that it can carry", async () => {
  const folder = scratch();
  const { offer } = receiver(folder);
  const answer = await offer([file("d/a", "12"), { path: "d/sub", kind: "folder" }]);
  assert.equal(await answer.send([0], { named: OTHER }), 400);
  for (const parts of [[1], [2], [[0, 3]], []]) assert.equal(await answer.send(parts), 400, JSON.stringify(parts));
  assert.equal(await answer.send([[0, 1]]), 409);
  assert.deepEqual(storedIn(folder), {});
});

it("a transfer outlives its handler: one folder, each file once, an edit in place of its copy, and a resumed file", async () => {
  const folder = scratch({ "album/old": "mine", "top": "mine" });
  const video = noise(2e6);
  const entries = [file("album/a", "1"), file("album/b", "2"), file("top", "3"), file("album/video", video)];
  const first = await receiver(folder).offer(entries);
  await first.send([0, 1, 2]);
  await first.send([3], { short: 500_000 });
  await first.receipt();

  const { offer } = receiver(folder);
  entries.splice(1, 2, file("album/b", "B", { stamp: "edited" }), file("top", "edit"));
  const second = await offer(entries, { id: OTHER, earlier: [ID] });
  assert.deepEqual([second.id, second.outcomes], [ID, [
    { state: "stored", path: "album (1)/a" },
    { state: "wanted" },
    { state: "wanted" },
    { state: "wanted", offset: 1.5e6, sha256: sha256(video.subarray(0, 1.5e6)) },
  ]]);
  await second.send([1, 2, [3, 1.5e6]]);
  assert.equal((await second.receipt()).isWhole, true);
  await second.close();
  const wanted = { "album/old": "mine", top: "mine", "album (1)/a": "1", "album (1)/b": "B", "top (1)": "edit" };
  assert.deepEqual(filesIn(folder, sha256), filesIn(scratch({ ...wanted, "album (1)/video": video }), sha256));
});

it("a transfer replaces only what it stored itself, and does not go on in another's folder of its name", async () => {
  const folder = scratch();
  const first = await receiver(folder).offer([file("d/a", "1"), file("top", "1"), file("e/a", "1"), file("e/b", "1")]);
  await first.send([0, 1, 2]);
  for (const name of ["d/a", "top"]) writeFileSync(join(folder, name), "the receiver's edit");
  rmSync(join(folder, "e"), { recursive: true });
  await new Promise((resolve) => setTimeout(resolve, 10));
  mkdirSync(join(folder, "e"));
  await new Promise((resolve) => setTimeout(resolve, 10));
  writeFileSync(join(folder, "e/b"), "another's");
  const receipt = await receiver(folder).transfer(["d/a", "top", "e/a", "e/b"].map((path) => file(path, "22")));
  assert.deepEqual(states(receipt), ["refused", "stored", "stored", "stored"]);
  const kept = { "d/a": "the receiver's edit", top: "the receiver's edit", "e/b": "another's" };
  assert.deepEqual(
    storedIn(folder),
    filesIn(scratch({ ...kept, "top (1)": "22", "e (1)/a": "22", "e (1)/b": "22" }), sha256),
  );
});

it("two paths that become one name are not taken for one file", async () => {
  for (const ifExists of ["rename", "overwrite"]) {
    const folder = scratch();
    const receipt = await receiver(folder, { ifExists }).transfer([file("d/a\nb", "1"), file("d/a_b", "2")]);
    assert.deepEqual([states(receipt), storedIn(folder)], [["refused", "stored"], { "d/a_b": sha256("2") }]);
    const options = { ifExists, windowsNames: true };
    const onWindows = await receiver(directorySink(folder, options)).transfer([file("w/a?", "1"), file("w/a*", "2")], {
      id: OTHER,
    });
    assert.deepEqual(states(onWindows), ["stored", "refused"]);
  }
});

it("a taken folder is refused once under fail, and merged under update, which passes over what is unchanged", async () => {
  const folder = scratch({ "d/same": "1", "d/older": "1", "d/longer": "1", "d/extra": "1", "d/private": "1" });
  for (const name of ["same", "longer", "private"]) utimesSync(join(folder, "d", name), 1e9, 1e9);
  const entries = [
    file("d/same", "2"),
    file("d/older", "2"),
    file("d/longer", "22"),
    file("d/private", "2", { mode: 0o600 }),
  ];
  const failing = receiver(folder, { ifExists: "fail" });
  assert.deepEqual(states(await failing.transfer(entries)), Array(4).fill("refused"));
  assert.deepEqual(failing.failures(), ['Cannot save "d": the name is taken']);
  assert.equal((await receiver(folder, { ifExists: "update" }).transfer(entries)).isWhole, true);
  assert.deepEqual(filesIn(folder), {
    "d/same": "1",
    "d/older": "2",
    "d/longer": "22",
    "d/extra": "1",
    "d/private": "1",
  });
  assert.equal(statSync(join(folder, "d/private")).mode & 0o777, 0o600);
});

it("no file gets set-ID bits, or more readers than it or the file that it replaces had", async () => {
  const folder = scratch({ "d/secret": "old", "d/open": "old" });
  chmodSync(join(folder, "d/secret"), 0o600);
  const modes = { "d/secret": 0o644, "d/open": 0o600, "d/suid": 0o6755, "d/all": 0o777, "d/none": 0 };
  const entries = Object.entries(modes).map(([path, mode]) => file(path, "1", { mode }));
  await receiver(folder, { ifExists: "overwrite" }).transfer([{ path: "d", kind: "folder", mode: 0o2700 }, ...entries]);
  const modeOf = (path) => statSync(join(folder, path)).mode & 0o7777;
  assert.deepEqual(["d", ...Object.keys(modes)].map(modeOf), [0o700, 0o600, 0o600, 0o755, 0o755, 0]);
});

it("nothing is written through a link, and no later manifest can turn one outward", async () => {
  const [folder, outside] = [scratch({ "d/a": "1" }), scratch()];
  symlinkSync(outside, join(folder, "d/door"));
  const merged = await receiver(folder, { ifExists: "overwrite" }).transfer([file("d/door/in", "1")]);
  assert.deepEqual([states(merged), readdirSync(outside)], [["refused"], []]);

  const { transfer } = receiver(folder);
  const link = (path, target) => ({ path, kind: "link", target });
  const base = [file("e/sub/deep/a", "1"), { path: "e/missing", size: 1 }];
  await transfer([...base, link("e/way", "sub/deep"), link("e/back", "way/../.."), link("e/out", "..")], { id: OTHER });
  assert.deepEqual(readdirSync(join(folder, "e")), ["back", "sub", "way"]);
  await transfer([...base, link("e/way", ".")], { id: OTHER });
  const resolved = ["back", "way"].map((name) => realpathSync(join(folder, "e", name)));
  assert.deepEqual(resolved, [join(folder, "e"), join(folder, "e")]);
  await transfer([...base, file("e/way", "a file now"), file("e/back/in", "a folder now")], { id: OTHER });
  assert.deepEqual(filesIn(join(folder, "e")), { "back/in": "a folder now", "sub/deep/a": "1", way: "a file now" });
});

it("a folder that merging transfers share is never taken away under one of them", async () => {
  const folder = scratch();
  const { offer, transfer } = receiver(folder, { ifExists: "update", count: Infinity });
  const maker = await offer([{ path: "top/w", kind: "folder" }, file("top/w/never", "1")]);
  const writer = await offer([{ path: "top/w", kind: "folder" }, file("top/w/a", "1")], { id: OTHER });
  await maker.receipt();
  const linked = await transfer([{ path: "top/w", kind: "link", target: "." }], { id: "3".repeat(32) });
  await writer.send([1]);
  assert.deepEqual([states(linked), Object.keys(storedIn(folder))], [["skipped"], ["top/w/a"]]);
});

it("the limits hold for all the manifests of a transfer together, and for the folders that paths imply", async () => {
  for (const destination of [scratch(), () => new WritableStream()]) {
    const { offer } = receiver(destination, { maxFiles: 2, maxTotal: 10 });
    await (await offer([file("a", "123456")])).send([0]);
    assert.equal((await offer([file("b", "123456")])).status, 413);
    assert.equal((await offer([file("b", "1"), file("c", "1")])).status, 413);
    assert.equal((await offer([file("a", "an edit"), file("b", "123")])).status, 200);
    const deep = Array.from({ length: 20 }, (_, index) => ({ path: `${index}${"/d".repeat(1000)}`, kind: "folder" }));
    assert.equal((await offer(deep)).status, 413);
  }
});

it("a manifest that is repeated gets its answer again, and disturbs nothing", async () => {
  const { offer } = receiver(scratch(), { count: Infinity });
  const repeat = () => offer([file("a", "1")], { nonce: ID });
  const answer = await repeat();
  assert.equal((await repeat()).ticket, answer.ticket);
  await answer.send([0]);
  await answer.receipt();
  assert.equal((await repeat()).ticket, answer.ticket);
});

it("a client that missed its receipt gets it again, also after 1,100 other uploads, and uses the link once", async () => {
  const names = [];
  const { offer, transfer, gate } = receiver(({ name }) => names.push(name) && new WritableStream(), { count: 3 });
  const first = await offer([file("a", "1")]);
  await first.send([0]);
  await first.receipt();
  await transfer(Array.from({ length: 1100 }, (_, index) => file(`other/${index}`, "1")), { id: OTHER });
  assert.deepEqual(states(await first.receipt()), ["stored"]);
  assert.equal((await transfer([file("a", "1")])).isWhole, true);
  assert.deepEqual([names.filter((name) => name === "a").length, gate.left], [1, 1]);
  assert.equal((await offer([file("a", "1")])).status, 409);
});

it("a spent link waits for its receipt to be read, for at most 30 s", async (t) => {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const settle = () => new Promise((resolve) => setImmediate(resolve));
  for (const end of [(answer) => answer.close(), () => t.mock.timers.tick(1)]) {
    const { offer, gate } = receiver(() => new WritableStream());
    let isDone = false;
    gate.done.then(() => isDone = true);
    const answer = await offer([file("a", "1")]);
    await answer.send([0]);
    await answer.receipt();
    t.mock.timers.tick(29_999);
    await settle();
    assert.equal(isDone, false);
    await end(answer);
    await gate.done;
  }
});

it("files that add to a transfer are told from others of their names, and the earlier ones are missed once", async () => {
  const folder = scratch();
  const { offer, transfer } = receiver(folder);
  const [photo, video] = [file("photo", "1"), file("video", "2")];
  await (await offer([photo, video, file("image", "3")], { adds: true })).send([2]);
  const head = { adds: true, id: OTHER, earlier: [ID] };
  const receipt = await transfer([video, file("image", "44")], head);
  assert.deepEqual([receipt.isWhole, receipt.missing], [false, ["photo"]]);
  assert.equal((await transfer([photo], head)).isWhole, true);
  assert.deepEqual(filesIn(folder), { image: "3", "image (1)": "44", photo: "1", video: "2" });
});

it("a transfer that brings nothing leaves nothing, and a record is cleared once it has expired", async () => {
  const folder = scratch();
  const { offer } = receiver(folder);
  await (await offer([file("d/e/a", "1"), { path: "d/e", kind: "folder" }])).receipt();
  assert.deepEqual(readdirSync(folder), []);

  await (await offer([file("a", "1"), file("b", "2")])).send([0]);
  const state = join(folder, ".pipedrop");
  const newer = join(state, `${ID}.transfer`);
  mkdirSync(newer);
  writeFileSync(join(newer, "record.jsonl"), '{"version":2}');
  directoryStore(folder);
  assert.equal(readdirSync(state).length, 2);
  assert.ok(!Object.entries(filesIn(state)).filter(([path]) => !path.includes(ID)).join().includes(ID));
  for (const path of readdirSync(state, { recursive: true })) utimesSync(join(state, path), 1e9, 1e9);
  directoryStore(folder);
  assert.deepEqual([readdirSync(state).length, existsSync(newer)], [1, true]);
});

it("a server may make a new handler for each request", async () => {
  const folder = scratch();
  const { offer, transfer, gate } = receiver(folder, { isPerRequest: true });
  const entries = [file("d/a", "1"), file("d/video", noise(2e6))];
  const first = await offer(entries);
  assert.deepEqual([await first.send([0]), await first.send([1], { short: 1 })], [204, 204]);
  assert.equal((await transfer(entries)).isWhole, true);
  assert.deepEqual([gate.left, filesIn(folder, sha256)], [0, { "d/a": sha256("1"), "d/video": sha256(noise(2e6)) }]);
});

it("a handler with a store of its own takes no manifests, since its requests may reach other processes", async () => {
  const folder = scratch();
  const { offer } = receiver(folder, { resumable: { ...directoryStore(folder) } });
  assert.equal((await offer([file("a", "1")])).status, 404);
});
