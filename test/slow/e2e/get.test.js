// What `get` stores from each kind of link, under which name, and what it refuses before it spends one.
import assert from "node:assert/strict";
import { chmodSync, mkdirSync, readdirSync, readFileSync, statSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { describeTree, makeTree } from "../../support/archive-trees.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { smallDisk } from "../../support/folders.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";

const eventsOf = (text) => text.trim().split("\n").map((line) => JSON.parse(line));

everywhere("a file arrives under its name and with its time, and the link is spent", async (t, runtime) => {
  const bytes = noise(3 * MIB);
  const name = "Été 报告.bin";
  const file = scratchFile(name, bytes);
  utimesSync(file, 1e9, 1e9);
  const server = await start(t, NODE, ["send", file, "--password", "sésame"]);
  const { status, stdout, cwd } = await get(runtime, [server.url, "--json"], { env: { PIPEDROP_PASSWORD: "sésame" } });
  assert.deepEqual([status, readdirSync(cwd), filesIn(cwd, sha256)], [0, [name], { [name]: sha256(bytes) }]);
  assert.equal(statSync(join(cwd, name)).mtimeMs, 1e12);
  assert.deepEqual(eventsOf(stdout), [
    { event: "start", id: 1, name, peer: `127.0.0.1:${server.port}`, size: bytes.length },
    { event: "done", id: 1, name, bytes: bytes.length, path: join(cwd, name) },
  ]);
  assert.equal(await server.exited, 0);
});

it("a folder link gives the folder, whatever its archive", async (t) => {
  const tree = makeTree(join(scratch(), "tree"), { rawNames: false });
  // The umask would take a bit off each.
  chmodSync(join(tree, "run.sh"), 0o750);
  chmodSync(join(tree, "empty"), 0o700);
  const expected = describeTree(tree);
  for (const flags of [[], ["-a", "tar", "--strict"], ["-a", "tar.gz"], ["-a", "tar.gz", "--strict"]]) {
    const server = await start(t, NODE, ["send", tree, ...flags]);
    const { status, stderr, cwd } = await get(NODE, [server.url]);
    assert.deepEqual([status, readdirSync(cwd)], [0, ["tree"]], stderr);
    assert.deepEqual(describeTree(join(cwd, "tree")), expected);
    assert.equal(await server.exited, 0);
  }
});

it("a folder is numbered, merged, renamed or left packed, as asked; a tar file stays a file", async (t) => {
  const from = scratch({ "trip/a": "new", "trip/sub/b": "b", "note": "note" });
  const one = await start(t, NODE, ["send", "--keep", "trip"], { cwd: from });
  const cwd = scratch({ "trip/a": "old", "trip/sub/mine": "mine" });
  await get(NODE, [one.url], { cwd });
  await get(NODE, [one.url, "copy"], { cwd });
  assert.equal(readFileSync(join(cwd, "trip/a"), "utf8"), "old");
  await get(NODE, [one.url, "--if-exists", "overwrite"], { cwd });
  assert.deepEqual(filesIn(cwd), {
    ...{ "copy/a": "new", "copy/sub/b": "b", "trip (1)/a": "new", "trip (1)/sub/b": "b" },
    ...{ "trip/a": "new", "trip/sub/b": "b", "trip/sub/mine": "mine" },
  });
  assert.match(filesIn((await get(NODE, [one.url, "all.zip"])).cwd)["all.zip"], /^PK/);

  const several = await start(t, NODE, ["send", "trip", "note"], { cwd: from });
  assert.deepEqual(filesIn(join((await get(NODE, [several.url, "new/box/"])).cwd, "new/box")), filesIn(from));

  await run(["tar", "cf", "trip.tar", "trip"], { cwd: from });
  const tar = await start(t, NODE, ["send", "trip.tar"], { cwd: from });
  assert.deepEqual(readdirSync((await get(NODE, [tar.url])).cwd), ["trip.tar"]);
});

it("a file replaces another only when told to", async (t) => {
  const { url } = await start(t, NODE, ["send", "--keep", scratchFile("a.txt", "new")]);
  const cwd = scratch({ "a.txt": "old", "mine": "old", "kept": "old" });
  chmodSync(join(cwd, "mine"), 0o600);
  await get(NODE, [url], { cwd });
  await get(NODE, [url, ".hidden"], { cwd });
  await get(NODE, [url, "mine", "--if-exists", "overwrite"], { cwd });
  assert.equal((await get(NODE, [url, "kept"], { cwd })).status, 1);
  assert.deepEqual(filesIn(cwd), { ".hidden": "new", "a (1).txt": "new", "a.txt": "old", kept: "old", mine: "new" });
  assert.equal(statSync(join(cwd, "mine")).mode & 0o777, 0o600);
});

it("not even a strict link is spent for a download that could not be kept", async (t) => {
  const file = await start(t, NODE, ["send", "--strict", "--password", "right", scratchFile("a", "new")]);
  const folder = await start(t, NODE, ["send", "-n", "other.zip", join(scratch({ "a/b": "new" }), "a")]);
  const inbox = await start(t, NODE, ["receive", scratch()]);
  const cwd = scratch({ a: "old" });
  mkdirSync(join(cwd, "box/a"), { recursive: true });
  const cases = [
    [1, /"a": the name is taken; use --if-exists/, file.url, "--if-exists", "fail"],
    [1, /"a": the name is taken/, folder.url, "--if-exists", "fail"],
    [1, /"a": a folder has that name/, file.url, "box", "--if-exists", "overwrite"],
    [1, /Cannot save to ".*missing\/b": no such file or folder/, file.url, "missing/b"],
    [1, /Cannot save into ".*\/a": it is not a folder/, file.url, "a/"],
    [1, /the name is too long/, file.url, "n".repeat(300), "--if-exists", "rename"],
    [1, /needs the right password; any user name will do \(HTTP 401\)/, file.url, "--password", "wrong"],
    [1, /nothing at this address.*\(HTTP 404\)/, new URL("/wrong/", file.url).href],
    [1, /takes uploads; use pipedrop put/, inbox.url],
    [1, /does not speak HTTPS/, file.url.replace("http:", "https:")],
    [2, /is a link, not a path/, file.url, file.url],
    [2, /needs an http or https URL/, "a"],
    [2, /--fingerprint needs an https link/, file.url, "--fingerprint", "00".repeat(32)],
  ];
  for (const [expected, message, ...args] of cases) {
    const { status, stderr } = await get(NODE, args, { cwd, env: { PIPEDROP_PASSWORD: "right" } });
    assert.match(stderr, message);
    assert.deepEqual([status, stderr.split("\n").length, readdirSync(cwd)], [expected, 2, ["a", "box"]], stderr);
  }
  assert.deepEqual([file.events("start"), folder.events("start")], [[], []]);
  assert.equal((await get(NODE, [file.url.replace("//", "//:right@"), "-"])).stdout, "new");
});

it("text, stdin, a program's output and a redirect's target arrive", async (t) => {
  const text = await start(t, NODE, ["send", "--text", "Wi-Fi: s3cret"]);
  const redirect = await start(t, NODE, ["redirect", text.url]);
  const { cwd } = await get(NODE, [redirect.url, "--if-exists", "fail"], { cwd: scratch({ download: "old" }) });
  assert.deepEqual(filesIn(cwd), { "download": "old", "text.txt": "Wi-Fi: s3cret" });

  const program = await start(t, NODE, ["exec", "--", "echo", "hello"]);
  assert.deepEqual(filesIn((await get(NODE, [program.url.replace("http://", "")])).cwd), { "download.txt": "hello\n" });

  const bytes = noise(2 * MIB);
  const piped = await start(t, NODE, ["send", "-"], { input: bytes });
  const streamed = await get(NODE, [piped.url, "-", "--json"]);
  assert.equal(sha256(streamed.bytes), sha256(bytes));
  assert.deepEqual(eventsOf(streamed.stderr).at(-1), { event: "done", id: 1, name: "stdin", bytes: bytes.length });
  assert.deepEqual(await Promise.all([text, redirect, program, piped].map(({ exited }) => exited)), [0, 0, 0, 0]);
});

everywhere("a disk that is full at the last bytes leaves the link unspent", async (t, runtime) => {
  const cwd = scratch();
  const disk = await smallDisk(t, cwd, "64k");
  if (!disk) return;
  // So small that all of it has been read before the first write.
  const server = await start(t, NODE, ["send", scratchFile("a", noise(62_000))]);
  const { status, stderr } = await run([...disk.prefix, ...runtime.command, "get", server.url, cwd], {
    env: NO_PROXIES,
  });
  assert.match(stderr, /Cannot save "a": the disk is full/);
  // The reset and the receipt each tell the sender.
  assert.match((await server.event("failed")).code, /^(disconnected|incomplete)$/);
  assert.deepEqual([status, server.events("done")], [1, []]);
});
