// What put sends, to each kind of link.
import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readlinkSync, rmSync, statSync, symlinkSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { oneshot, uploader } from "../../support/dialects.js";
import { scratchFifo } from "../../support/folders.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { launchPut, meddlingProxy, put, storedIn } from "../../support/put.js";
import { everywhere, NODE } from "../../support/runtimes.js";

const VIDEO = noise(3_000_000);
const numbered = (count, folder) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/${index}.txt`, `file ${index}`]));
const eventsIn = (text) => text.trim().split("\n").map((line) => JSON.parse(line));

everywhere("put sends files and folders as one transfer, with their paths and times", async (t, runtime) => {
  const wanted = { ...numbered(300, "trip/notes"), "trip/Été 汉.bin": VIDEO, "trip/empty": "", "one.txt": "1" };
  const cwd = scratch({ ...wanted, "trip/debug.log": "no" });
  symlinkSync("empty", join(cwd, "trip/link"));
  mkdirSync(join(cwd, "trip/hollow"));
  const dated = ["trip/notes/7.txt", "trip/Été 汉.bin"];
  for (const name of dated) utimesSync(join(cwd, name), 1e9, 1e9);
  const [folder, state] = [scratch({ "one.txt": "taken" }), scratch()];
  const server = await start(t, NODE, ["receive", folder, "--password", "sesame"]);
  const proxy = await meddlingProxy(t, server);

  const args = ["trip/", "one.txt", "--exclude", "*.log", proxy.url];
  const { status, stdout, stderr } = await put(t, runtime, args, { cwd, state, env: { PIPEDROP_PASSWORD: "sesame" } });
  assert.deepEqual([status, stdout, await server.exited], [0, "", 0], stderr);
  assert.deepEqual([readlinkSync(join(folder, "trip/link")), readdirSync(join(folder, "trip/hollow"))], ["empty", []]);
  rmSync(join(folder, "trip/link"));
  assert.deepEqual(storedIn(folder), filesIn(scratch({ ...wanted, "one.txt": "taken", "one (1).txt": "1" }), sha256));
  assert.deepEqual(dated.map((name) => statSync(join(folder, name)).mtimeMs), [1e12, 1e12]);
  assert.match(stderr, /"one.txt" is stored as "one \(1\).txt"\n[^]*Sent 303 files/);
  // Two bundles and the large file.
  assert.equal(proxy.requests.filter(({ method }) => method === "PATCH").length, 3);
  assert.deepEqual(filesIn(state), {});
});

everywhere("put prints a program's replies in the files' order", async (t, runtime) => {
  const files = { a: VIDEO, b: "", c: "third", ...numbered(20, "d") };
  const cwd = scratch(files);
  const server = await start(t, NODE, ["receive", "--reply", "--", "sha256sum"]);
  const { status, stdout, stderr } = await put(t, runtime, ["--json", "a", "b", "c", "d", server.url], { cwd });
  const hashes = Object.values(filesIn(cwd, sha256));
  assert.deepEqual([status, stdout, await server.exited], [0, hashes.map((hash) => `${hash}  -\n`).join(""), 0]);
  const done = eventsIn(stderr).filter(({ event }) => event === "done");
  assert.deepEqual(done.map(({ name }) => name).sort(), Object.keys(files).sort());
});

everywhere("put sends a body to exec while it prints the reply", async (t, runtime) => {
  const content = noise(30_000_000);
  const server = await start(t, NODE, ["exec", "--count", "2", "--", "cat"]);
  for (const [path, input] of [[scratchFile("a", content), ""], ["-", content]]) {
    const { status, bytes, stderr } = await put(t, runtime, [path, server.url], { input });
    assert.deepEqual([status, sha256(bytes)], [0, sha256(content)], stderr);
  }
  assert.equal(await server.exited, 0);
});

it("put sends stdin as it comes, to a strict link for one file", async (t) => {
  const server = await start(t, NODE, ["receive", "-", "--strict"]);
  const client = launchPut(t, NODE, ["-n", "log", "-", server.url.slice(0, -1)]);
  client.stdin.write("first\n");
  await server.stdout.until(/first/);
  client.stdin.end("second\n");
  assert.deepEqual([await client.exited, await server.exited, server.stdout.text], [0, 0, "first\nsecond\n"]);
  assert.equal(server.events("done")[0].name, "log");
});

it("put sends nothing as an empty file, a FIFO's content, and a file under another name", async (t) => {
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--echo", "--count", "3"]);
  const fifo = await scratchFifo();
  launch(t, ["sh", "-c", 'echo piped > "$0"', fifo]);
  const results = await Promise.all([["-"], [fifo], ["-n", "b", scratchFile("a", VIDEO)]].map((args) => {
    return put(t, NODE, ["-q", ...args, server.url]);
  }));
  const hashes = ["", "piped\n", VIDEO].map(sha256);
  assert.deepEqual(
    results.map(({ status, bytes, stderr }) => [status, sha256(bytes), stderr]),
    hashes.map((hash) => [0, hash, ""]),
  );
  assert.deepEqual([await server.exited, storedIn(folder)], [0, { stdin: hashes[0], fifo: hashes[1], b: hashes[2] }]);
});

it("an archive among small files is unpacked", async (t) => {
  const cwd = scratch(numbered(6, "d"));
  await run(["tar", "-cf", join(cwd, "d/x.tar"), "-C", scratch({ inner: "packed" }), "inner"]);
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--unpack"]);
  const { status } = await put(t, NODE, ["d", server.url], { cwd });
  assert.deepEqual([status, await server.exited, filesIn(folder)], [0, 0, {
    ...numbered(6, "d"),
    "d/inner": "packed",
  }]);
});

it("a refused file fails the run and frees the link, and the next run sends only that file", async (t) => {
  const cwd = scratch({ ...numbered(6, "d"), "d/large": "x".repeat(101) });
  const [folder, state] = [scratch(), scratch()];
  const server = await start(t, NODE, ["receive", folder, "--max-size", "100", "--stall-timeout", "0", "--count", "2"]);
  const first = await put(t, NODE, ["d", server.url], { cwd, state });
  assert.equal(first.status, 1);
  assert.match(
    first.stderr,
    /"d\/large": it is over the limit of 100 bytes.*\n.*1 of 7 files was not stored: "d\/large"\n$/,
  );
  assert.equal((await curl(["-T", scratchFile("other", "hi"), server.url])).status, 200);

  await run(["truncate", "-s", "100", join(cwd, "d/large")]);
  const second = await put(t, NODE, ["d", server.url], { cwd, state });
  assert.match(second.stderr, /which has stored 6 of 7 files/);
  assert.deepEqual([second.status, await server.exited, filesIn(folder)], [0, 0, { ...filesIn(cwd), other: "hi" }]);
});

it("put says why it cannot, and spends nothing", async (t) => {
  const cwd = scratch({ a: "1", b: "2", "d/c": "3" });
  const [receiver, sender, failing] = await Promise.all([
    start(t, NODE, ["receive", "-o", join(scratch(), "out"), "--password", "p", "--max-size", "1MB"]),
    start(t, NODE, ["send", join(cwd, "a")]),
    start(t, NODE, ["receive", "--", "false"]),
  ]);
  const link = ["--password", "p", receiver.url];
  for (
    const [args, status, message, input] of [
      [["a", receiver.url], 1, /password.*401/],
      [["a", new URL("/wrong/", receiver.url).href], 1, /check the link/],
      [["a", "b", ...link], 1, /over the limit of 1 file/],
      [["-", ...link], 1, /over the limit of 1 MB/, noise(40_000_000)],
      [["a", sender.url], 1, /takes no uploads/],
      [["a", failing.url], 1, /status 1/],
      [["missing", ...link], 1, /Cannot read "missing": no such file/],
      [[receiver.url, "a"], 2, /The link goes last/],
      [["a", "b"], 2, /A link is missing/],
      [link, 2, /Nothing to send/],
      [["-n", "x", "d", ...link], 2, /--name needs one file/],
    ]
  ) {
    const result = await put(t, NODE, ["-q", ...args], { cwd, input: input ?? "" });
    assert.match(result.stderr, new RegExp(`^pipedrop: .*${message.source}.*\n$`));
    assert.equal(result.status, status, result.stderr);
  }
  assert.equal(failing.events("start").length, 1);
  assert.deepEqual([(await put(t, NODE, ["a", ...link], { cwd })).status, await receiver.exited], [0, 0]);
});

it("put sends a form where there is no tus and a PUT will not do", async (t) => {
  const cwd = scratch({ "d/a b.txt": "1", "d/c": VIDEO });
  const folder = scratch();
  const server = await start(t, NODE, ["receive", folder, "--keep"]);
  const proxy = await meddlingProxy(t, server, (request, response) => {
    if (request.method === "POST") return;
    request.resume().on("end", () => response.writeHead(405).end());
    return true;
  });
  const several = await put(t, NODE, ["d", proxy.url], { cwd });
  const one = await put(t, NODE, ["d/a b.txt", proxy.url], { cwd });
  assert.deepEqual([several.status, one.status, one.stdout], [0, 0, 'Saved "a b.txt" (1 byte)\n']);
  assert.deepEqual(storedIn(folder), { ...filesIn(cwd, sha256), "a b.txt": sha256("1") });
});

it("put falls back to a form for the dialects, which refuse a PUT to a name", async (t) => {
  const folder = scratch();
  const servers = await Promise.all([
    oneshot(t, NODE, ["-u", "--no-csrf-token", folder]),
    uploader(t, NODE, ["--output", join(folder, "second")]),
  ]);
  for (const { url } of servers) {
    const { status, stderr } = await put(t, NODE, [scratchFile("first", "hi"), url]);
    assert.equal(status, 0, stderr);
  }
  assert.deepEqual(filesIn(folder), { first: "hi", second: "hi" });
});
