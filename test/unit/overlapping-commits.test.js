// The order of a form's commits, on a sink whose every step takes a random number of turns of the event loop.
import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { receive } from "../../dist/mod.js";
import { directorySink } from "../../dist/src/host/mod.js";
import { TransferError } from "../../dist/src/lib/transfer-error.js";
import { sinkCapabilities } from "../../dist/src/transfer/sink.js";
import { form, FORM_TYPE } from "../support/clients.js";
import { filesIn, scratch, seeded } from "../support/data.js";

const NAMES = Array.from({ length: 50 }, (_, index) => `f${index}`);
const BODY = form(NAMES.map((filename) => ({ filename, content: `<${filename}>` })));
const SEEDS = Array.from({ length: 12 }, (_, index) => index + 1);
const MAX_UNSTORED = 16;

async function post(sink, body, onEvent) {
  const headers = { "content-type": FORM_TYPE, accept: "application/json" };
  const request = new Request("http://localhost/", { method: "POST", headers, body, duplex: "half" });
  const reply = await receive(sink, { onEvent })(request);
  const { files, error } = await reply.json();
  return { listed: files.map(({ name }) => name), error };
}

/** Posts the form. `log` has each step once it has ended, and each event; the steps in `failing` fail. */
async function simulate(seed, { failing = [], revocable = true, body = BODY } = {}) {
  const random = seeded(seed);
  const log = [];
  const unstored = new Set();
  const present = new Set();
  let mostUnstored = 0;

  function stage({ name }) {
    let running = false;
    const step = (verb) => async () => {
      running = true;
      for (let turns = random(6); turns > 0; turns--) await setImmediate();
      running = false;
      if (failing.includes(`${verb} ${name}`)) throw new TransferError(500, "broken", `${verb} ${name}`);
      log.push(`${verb} ${name}`);
      return { name };
    };
    function discard() {
      if (!running) present.delete(name);
      return Promise.resolve();
    }
    present.add(name);
    mostUnstored = Math.max(mostUnstored, unstored.add(name).size);
    const write = () => Promise.resolve();
    return { revocable, write, sync: step("sync"), name: step("name"), keep: step("keep"), discard };
  }

  const sink = () => assert.fail("the staged way is taken");
  sinkCapabilities.declare(sink, { stage });
  const reply = await post(sink, body, ({ event, name }) => {
    if (event === "done") unstored.delete(name);
    if (event !== "progress") log.push(name ? `${event} ${name}` : event);
  });
  const events = log.filter((line) => /^(start|done|failed)/.test(line));
  const inOrder = (...lines) => {
    const places = lines.map((line) => log.indexOf(line));
    assert.ok(places.every((place, index) => place > (places[index - 1] ?? -1)), `seed ${seed}: ${lines}`);
  };
  return { ...reply, log, events, inOrder, present: [...present], mostUnstored };
}

const eventsOf = (names) => names.flatMap((name) => [`start ${name}`, `done ${name}`]);

it("commits overlap within a bound, and names, events and the receipt keep their order", async () => {
  for (const seed of SEEDS) {
    const { listed, events, inOrder, mostUnstored } = await simulate(seed);
    assert.deepEqual([listed, events, mostUnstored], [NAMES, eventsOf(NAMES), MAX_UNSTORED]);
    inOrder(...NAMES.map((name) => `name ${name}`));
    for (const name of NAMES) inOrder(`sync ${name}`, `name ${name}`, `keep ${name}`, `done ${name}`);
  }
});

it("a name that cannot be taken back waits until the files before it are stored", async () => {
  for (const seed of SEEDS) {
    const { inOrder } = await simulate(seed, { revocable: false });
    inOrder(...NAMES.flatMap((name) => [`name ${name}`, `keep ${name}`]));
  }
});

for (const step of ["sync", "name", "keep"]) {
  it(`after a failed ${step}, the files before it stay and no other, whichever fails sooner`, async () => {
    for (const seed of SEEDS) {
      const { listed, present, events, error } = await simulate(seed, { failing: [`${step} f20`, "sync f22"] });
      const before = NAMES.slice(0, 20);
      assert.deepEqual([listed, present, error.message.split(".")[0]], [before, before, `${step} f20`]);
      assert.deepEqual(events, [...eventsOf(before), "start f20", "failed"]);
    }
  });
}

it("the whole files before a cut are stored and listed", async () => {
  for (const seed of SEEDS) {
    const { listed, present, events } = await simulate(seed, { body: BODY.subarray(0, BODY.indexOf("<f20>") + 2) });
    const before = NAMES.slice(0, 20);
    assert.deepEqual([listed, present, events], [before, before, [...eventsOf(before), "start f20", "failed"]]);
  }
});

it("so are those before a part that cannot be read", async () => {
  const body = String(BODY).replace('filename="f20"', 'filename="f20"\r\nno header');
  const { listed, events, error } = await simulate(1, { body });
  assert.deepEqual([listed, error.code], [NAMES.slice(0, 20), "bad_multipart"]);
  assert.deepEqual(events.slice(0, 40), eventsOf(listed));
});

it("a failed commit ends an upload whose client has yet to send the rest", async () => {
  const start = BODY.subarray(0, BODY.indexOf("<f3>") + 2);
  const body = new ReadableStream({ start: (controller) => controller.enqueue(start) });
  const { listed, error } = await simulate(1, { body, failing: ["keep f1"] });
  assert.deepEqual([listed, error.message.split(".")[0]], [["f0"], "keep f1"]);
});

it("a sink that wraps ours is asked for a file only once the one before is stored", async () => {
  const folder = scratch();
  const ours = directorySink(folder);
  const seen = [];
  function wrapper(upload) {
    seen.push(Object.keys(filesIn(folder)));
    return ours(upload);
  }
  await post(Object.assign(wrapper, ours), form(["a", "b", "c"].map((filename) => ({ filename, content: "x" }))));
  assert.deepEqual(seen, [[], ["a"], ["a", "b"]]);
});

it("files of one name are numbered in their order, and the last one overwrites", async () => {
  // The first takes longest to write and sync.
  const contents = ["0".repeat(2_000_000), "1", "2"];
  const body = form(contents.map((content) => ({ filename: "a.txt", content })));
  const [numbered, replaced] = [scratch(), scratch()];
  await post(directorySink(numbered), body);
  await post(directorySink(replaced, { ifExists: "overwrite" }), body);
  const firstByte = (bytes) => String(bytes)[0];
  assert.deepEqual(filesIn(numbered, firstByte), { "a.txt": "0", "a (1).txt": "1", "a (2).txt": "2" });
  assert.deepEqual(filesIn(replaced, firstByte), { "a.txt": "2" });
});

it("where a taken name is refused, a form fills its own folder, and stops at the clash", async () => {
  const folder = scratch();
  const own = NAMES.slice(0, 8).map((name) => `new/${name}`);
  const body = form([...own, own.at(-1), "later"].map((filename) => ({ filename, content: "x" })));
  const { listed, error } = await post(directorySink(folder, { ifExists: "fail" }), body);
  assert.deepEqual([listed, Object.keys(filesIn(folder)).sort(), error.code], [own, own, "exists"]);
});
