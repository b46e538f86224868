// Only a power cut shows a missing sync from outside, so these tests watch the server's system calls.
import assert from "node:assert/strict";
import { dirname, join } from "node:path";
import { curl, postForm } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { lacks } from "../support/needs.js";
import { start } from "../support/pipedrop.js";
import { everywhere } from "../support/runtimes.js";
import { failing, traced } from "../support/system-calls.js";
import { create, patch } from "../support/tus.js";

/** A small file and a large one are written in different ways. */
const SMALL = noise(100);
const LARGE = noise(1_500_000);

const pathsIn = ({ text }) => [...text.matchAll(/"([^"]*)"/g)].map(([, path]) => path);
const isOn = ({ text }, path) => text.replace(/^\d+/, "").startsWith(`<${path}>`);
const writesTo = (calls, path) => calls.filter((call) => call.name.includes("write") && isOn(call, path));
const successes = (calls) => calls.filter(({ text }) => /^\d+<socket:.*"HTTP\/1\.1 2/.test(text));

/** Runs `receive` until `upload` has spent its link, and gives the calls that it made. */
async function callsOf(t, runtime, args, upload) {
  const trace = traced();
  const server = await start(t, runtime, ["receive", ...args], trace.options);
  await upload(server.url);
  assert.equal(await server.exited, 0);
  return trace.calls();
}

/** Asserts that a sync of a path began after one call had ended, and ended before another began. */
function assertSyncedBetween(calls, path, earlier, later, message) {
  assert.ok(earlier && later, `the trace lacks a step: ${message}`);
  const syncs = calls.filter((call) => call.name.endsWith("sync") && isOn(call, path));
  assert.ok(syncs.some(({ began, ended }) => earlier.ended < began && ended < later.began), message);
}

/** The call that gave a file its final name. */
function namingOf(calls, path) {
  const naming = calls.find((call) => /^(link|rename)/.test(call.name) && pathsIn(call)[1] === path);
  assert.ok(naming, `${path} is moved into place`);
  return naming;
}

function assertStoredBefore(calls, path, reply) {
  const naming = namingOf(calls, path);
  const [temporary] = pathsIn(naming);
  const lastWrite = writesTo(calls, temporary).at(-1);
  assert.deepEqual(writesTo(calls, path), [], "nothing is written under the final name");
  assertSyncedBetween(calls, temporary, lastWrite, naming, "the data is synced before the file gets its name");
  assertSyncedBetween(calls, dirname(path), naming, reply, "the folder is synced before the client hears of success");
}

everywhere("a PUT is synced, named and its folder synced, before the reply", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch();
  const calls = await callsOf(t, runtime, [folder], (url) => curl(["-T", scratchFile("a", LARGE), url]));
  assert.deepEqual(filesIn(folder, sha256), { a: sha256(LARGE) });
  assertStoredBefore(calls, join(folder, "a"), successes(calls)[0]);
});

everywhere("so is each file of a form, and a folder that it makes", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch();
  const parts = [{ filename: "a", content: LARGE }, { filename: "new/b", content: SMALL }];
  const calls = await callsOf(t, runtime, [folder], (url) => postForm(url, parts));
  assert.deepEqual(filesIn(folder, sha256), { "a": sha256(LARGE), "new/b": sha256(SMALL) });
  const [reply] = successes(calls);
  assertStoredBefore(calls, join(folder, "a"), reply);
  assertStoredBefore(calls, join(folder, "new/b"), reply);
  const making = calls.find((call) => call.name.startsWith("mkdir") && pathsIn(call)[0] === join(folder, "new"));
  assertSyncedBetween(calls, folder, making, reply, "the new folder's name is synced before the reply");
});

everywhere("the syncs of many files overlap, and each file is stored all the same", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch();
  const names = Array.from({ length: 24 }, (_, index) => index % 8 === 7 ? `new/${index}` : `${index}`);
  const parts = names.map((filename) => ({ filename, content: SMALL }));
  const calls = await callsOf(t, runtime, [folder], (url) => postForm(url, parts));
  for (const name of names) assertStoredBefore(calls, join(folder, name), successes(calls)[0]);

  const namings = names.map((name) => namingOf(calls, join(folder, name)));
  assert.ok(namings.slice(1).every(({ began }, index) => namings[index].ended < began), "names are given in order");
  const syncs = calls.filter(({ name }) => name.endsWith("sync"));
  const dataSyncs = namings.map((naming) => syncs.find((call) => isOn(call, pathsIn(naming)[0])));
  assert.ok(dataSyncs.slice(1).some(({ began }, index) => began < namings[index].began), "a sync does not wait");
  assert.ok(syncs.filter((call) => isOn(call, folder)).length < names.length, "files share their folder's syncs");
});

everywhere("a folder that fails to sync leaves the files before its own, and none after", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const parts = ["a", "bad/b", "c", "d", "e"].map((filename) => ({ filename, content: "new" }));
  for (const [action, left] of [["rename", {}], ["overwrite", { "bad/b": "new" }]]) {
    const folder = scratch({ c: "old" });
    const faults = failing("fsync,fdatasync", "EIO:delay_enter=200000", [join(folder, "bad")]);
    const { url } = await start(t, runtime, ["receive", folder, "--if-exists", action], faults);
    const { status, text } = await postForm(url, parts);
    assert.match(text, /^Cannot save "bad\/b".* Saved before that: "a"$/m);
    assert.deepEqual([status, filesIn(folder)], [500, { a: "new", c: "old", ...left }]);
  }
});

everywhere("a file that replaces another through --output is synced like any other", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const path = scratchFile("a", "old");
  const calls = await callsOf(t, runtime, ["-o", path], (url) => curl(["-T", scratchFile("b", LARGE), url]));
  assert.deepEqual(filesIn(dirname(path), sha256), { a: sha256(LARGE) });
  assertStoredBefore(calls, path, successes(calls)[0]);
});

everywhere("so is a tus upload, and each offset that the client is told of", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch();
  const half = LARGE.length / 2;
  const calls = await callsOf(t, runtime, [folder], async (link) => {
    const { url } = await create(link, LARGE.length, { filename: "a" });
    await patch(url, 0, LARGE.subarray(0, half));
    await patch(url, half, LARGE.subarray(half));
  });
  assert.deepEqual(filesIn(folder, sha256), { a: sha256(LARGE) });
  const [created, halfway, finished] = successes(calls);
  assertStoredBefore(calls, join(folder, "a"), finished);

  const [data] = pathsIn(namingOf(calls, join(folder, "a")));
  const lastWrite = writesTo(calls, data).findLast(({ began }) => began < halfway.began);
  assertSyncedBetween(calls, data, lastWrite, halfway, "the data is synced before its offset is told");
  const creation = calls.filter(({ began }) => began < created.began);
  assertStoredBefore(creation, data.replace(/\.data$/, ".json"), created);
});
