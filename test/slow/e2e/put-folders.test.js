// A set of files by put, or out of an archive, arrives as it left.
import assert from "node:assert/strict";
import { chmodSync, existsSync, linkSync, mkdirSync, readdirSync, statSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown, scratchFifo } from "../../support/folders.js";
import { lacks } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { launchPut, meddlingProxy, put, storedIn } from "../../support/put.js";
import { describeTree, randomTree } from "../../support/random-tree.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { traced } from "../../support/system-calls.js";
import { beginPatch, create, tus } from "../../support/tus.js";

const CLIP = noise(4_000_000);
const numbered = (count, folder) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`${folder}/${index}.txt`, `file ${index}`]));
const eventsIn = (text) => text.trim().split("\n").map((line) => JSON.parse(line));
const samePort = ({ port }) => ({ listen: ["--host", "127.0.0.1", "--port", String(port)] });
/** Root may read and write anything, unless it gives up the right to. */
const UNPRIVILEGED = process.getuid() === 0 ? ["setpriv", "--bounding-set", "-dac_override,-dac_read_search"] : [];

anywhere("random trees arrive as they left: by put, encrypted, and out of an archive", async (t, runtime) => {
  if (lacks(t, "setpriv")) return;
  const cwd = scratch();
  const names = [1, 2, 3, 4, 5, 6].map((seed) => `tree-${seed}`);
  for (const [seed, name] of names.entries()) randomTree(join(cwd, name), seed + 1);
  const archive = scratchFile("trees.tar", "");
  await run(["tar", "--format=pax", "-cf", archive, "-C", cwd, ...names]);
  for (const flags of [[], ["--encrypt"], ["--unpack"], ["--if-exists", "update"]]) {
    const folder = scratch();
    const server = await start(t, runtime, ["receive", folder, "--count", "2", ...flags], { prefix: UNPRIVILEGED });
    const isArchive = flags[0] === "--unpack";
    const first = await put(t, runtime, [...isArchive ? [archive] : names, server.url], { cwd });
    assert.deepEqual([first.status, describeTree(folder)], [0, describeTree(cwd)], `${flags} ${first.stderr}`);

    if (isArchive) assert.equal((await curl(["-T", archive, server.url])).status, 200);
    else assert.equal((await put(t, runtime, [...names, server.url], { cwd })).status, 0);
    assert.equal(await server.exited, 0);
    if (flags[1] === "update") {
      assert.deepEqual(describeTree(folder), describeTree(cwd));
      continue;
    }
    assert.equal(readdirSync(folder).length, 2 * names.length);
    for (const name of names) {
      assert.deepEqual(describeTree(join(folder, `${name} (1)`)), describeTree(join(cwd, name)));
    }
  }
});

it("one file keeps its mode, also at --output; a hard link is a file; and a long path is stored", async (t) => {
  const long = `d/${`${"x".repeat(199)}/`.repeat(6)}a`;
  const cwd = scratch({ "run.sh": "#!/bin/sh", [long]: "deep", "d/one": "1" });
  chmodSync(join(cwd, "run.sh"), 0o4755);
  linkSync(join(cwd, "d/one"), join(cwd, "d/two"));
  await run(["tar", "-cf", "d.tar", "d"], { cwd });
  const [folder, output] = [scratch(), join(scratch(), "out")];
  const server = await start(t, NODE, ["receive", folder, "--unpack"]);
  const single = await start(t, NODE, ["receive", "--output", output]);
  assert.equal((await put(t, NODE, ["run.sh", "d", "d.tar", server.url], { cwd })).status, 0);
  assert.equal((await put(t, NODE, ["run.sh", single.url], { cwd })).status, 0);
  assert.deepEqual([join(folder, "run.sh"), output].map((path) => statSync(path).mode & 0o7777), [0o755, 0o755]);
  for (const top of ["d", "d (1)"]) assert.deepEqual(filesIn(join(folder, top)), filesIn(join(cwd, "d")));
});

it("what is left out is named in the last line and the done event, and what cannot be read keeps the link", async (t) => {
  if (lacks(t, "setpriv")) return;
  const cwd = scratch({ "d/a": "1", "d/b": "2" });
  symlinkSync("/etc/passwd", join(cwd, "d/out"));
  linkSync(await scratchFifo(), join(cwd, "d/fifo"));
  const server = await start(t, NODE, ["receive", scratch(), "--count", "3"]);
  const human = await put(t, NODE, ["d", server.url], { cwd });
  assert.match(human.stderr, /\nSent 2 files .*, without "d\/fifo", "d\/out"\n$/);
  const json = await put(t, NODE, ["--json", "d", server.url], { cwd });
  assert.deepEqual([human.status, json.status, eventsIn(json.stderr).at(-1).skipped], [0, 0, ["d/fifo", "d/out"]]);

  chmodSync(join(cwd, "d/b"), 0);
  const unprivileged = { command: [...UNPRIVILEGED, ...NODE.command] };
  const state = scratch();
  const failed = await put(t, unprivileged, ["d", server.url], { cwd, state });
  assert.deepEqual([failed.status, /"d\/b": permission denied/.test(failed.stderr)], [1, true]);
  assert.match((await server.event("failed")).message, /"d\/b": it did not arrive/);
  chmodSync(join(cwd, "d/b"), 0o600);
  assert.deepEqual([(await put(t, NODE, ["d", server.url], { cwd, state })).status, await server.exited], [0, 0]);
});

it("a program gets only the files that it may, and put says once what it cannot take", async (t) => {
  const cwd = scratch({ "d/a.pdf": "1", "d/big.pdf": "x".repeat(101) });
  for (const name of ["one", "two"]) symlinkSync("a.pdf", join(cwd, "d", name));
  mkdirSync(join(cwd, "d/hollow"));
  const log = scratchFile("log", "");
  const program = ["sh", "-c", 'cat >/dev/null; echo "$PIPEDROP_NAME" >>"$0"', log];
  const server = await start(t, NODE, ["receive", "--max-size", "100", "--", ...program]);
  const { status, stderr } = await put(t, NODE, ["d", server.url], { cwd });
  assert.match(
    stderr,
    /"d\/hollow": .* cannot hold empty folders\n.*"d\/one", "d\/two": .* cannot hold symbolic links\n/,
  );
  assert.match((await server.event("failed")).message, /"d\/big.pdf"/);
  assert.deepEqual([status, Object.values(filesIn(join(log, "..")))], [1, ["d/a.pdf\n"]]);
  assert.equal((await curl(["-T", log, server.url])).status, 200);
});

it("3,000 files past --max-total, or into a folder that is read-only or taken, stop at once with one line", async (t) => {
  if (lacks(t, "setpriv")) return;
  const cwd = scratch(numbered(3000, "d"));
  for (
    const [flags, lock, says] of [
      [["--max-total", "10KB"], undefined, /over the limit of 10 KB in all/],
      [[], ".", /permission denied/],
      [["--if-exists", "overwrite"], "d", /"d": permission denied/],
      [["--if-exists", "fail"], undefined, /"d": the name is taken/],
    ]
  ) {
    const folder = scratch({ "d/old": "" });
    const server = await start(t, NODE, ["receive", folder, ...flags], { prefix: UNPRIVILEGED });
    if (lock) chmodSync(join(folder, lock), 0o555);
    const proxy = await meddlingProxy(t, server);
    const { status, stderr } = await put(t, NODE, ["-q", "d", proxy.url], { cwd });
    if (lock) chmodSync(join(folder, lock), 0o755);
    assert.deepEqual([status, stderr.match(new RegExp(says, "g"))?.length], [1, 1], stderr);
    assert.ok(stderr.trim().split("\n").length <= 2, stderr);
    assert.deepEqual([proxy.requests.some(({ method }) => method === "PATCH"), filesIn(folder)], [false, {
      "d/old": "",
    }]);
  }
});

/** Has put send a folder, until its small files are stored and half of its clip has arrived. */
async function halfway(t, runtime, flags, args = ["album"]) {
  const cwd = scratch({ ...numbered(20, "album"), "album/clip": CLIP });
  const [folder, state] = [scratch(), scratch()];
  const server = await start(t, runtime, ["receive", folder, ...flags]);
  let held;
  const proxy = await meddlingProxy(t, server, (request) => {
    if (held || !(request.headers["content-length"] > CLIP.length)) return;
    held = request;
    return CLIP.length / 2;
  });
  const client = launchPut(t, runtime, [...args, proxy.url], { cwd, state, input: CLIP });
  await grown(folder, /\.data$/, CLIP.length / 4);
  if (args[0] === "album") await server.event("done", 20);
  const sent = ({ requests }) => requests.reduce((sum, { headers }) => sum + Number(headers["content-length"] ?? 0), 0);
  return { cwd, folder, state, server, proxy, client, sent };
}

everywhere(
  "a receiver that is killed and restarted during a folder stores one folder, each file once",
  async (t, runtime) => {
    const { cwd, folder, server, proxy, client, sent } = await halfway(t, runtime, ["--path", "drop"]);
    server.kill("SIGKILL");
    await server.exited;
    proxy.requests.length = 0;
    const second = await start(t, runtime, ["receive", folder, "--path", "drop"], samePort(server));
    assert.deepEqual([await client.exited, await second.exited], [0, 0], client.stderr.text);
    assert.deepEqual([filesIn(folder, sha256), second.events("done").length], [filesIn(cwd, sha256), 1]);
    assert.ok(sent(proxy) < 0.8 * CLIP.length);
  },
);

it("stdin goes on across a restart of the receiver", async (t) => {
  const { folder, server, client } = await halfway(t, NODE, ["--path", "drop"], ["-"]);
  server.kill("SIGKILL");
  await server.exited;
  const second = await start(t, NODE, ["receive", folder, "--path", "drop"], samePort(server));
  assert.deepEqual([await client.exited, await second.exited, filesIn(folder, sha256)], [0, 0, {
    stdin: sha256(CLIP),
  }]);
});

for (const flags of [[], ["--encrypt"]]) {
  anywhere(`both commands anew, under a new link, bring the edits and resume the rest ${flags}`, async (t, runtime) => {
    const { cwd, folder, state, server, client, sent } = await halfway(t, runtime, flags);
    client.kill("SIGINT");
    await client.exited;
    server.kill("SIGINT");
    await server.exited;
    for (const index of [1, 2, 3]) writeFileSync(join(cwd, `album/${index}.txt`), `edit ${index}`);
    const second = await start(t, runtime, ["receive", folder, ...flags]);
    const proxy = await meddlingProxy(t, second);
    const { status, stderr } = await put(t, runtime, ["album", proxy.url], { cwd, state });
    assert.deepEqual([status, await second.exited, second.events("done").length], [0, 0, 4], stderr);
    assert.deepEqual([filesIn(folder, sha256), filesIn(state)], [filesIn(cwd, sha256), {}]);
    assert.ok(sent(proxy) < 0.8 * CLIP.length);
  });
}

it("a receiver that leaves something unfinished says where, and for how long", async (t) => {
  const [cwd, folder] = [scratch({ a: "1", b: "22" }), scratch()];
  const server = launch(t, [...NODE.command, "receive", folder, "--max-size", "1", ...LOOPBACK]);
  await server.stderr.until(/http:\S+\s/);
  await put(t, NODE, ["a", "b", server.stderr.text.match(/http:\S+/)[0]], { cwd });
  server.kill("SIGINT");
  await server.exited;
  assert.ok(server.stderr.text.includes(`stays in "${folder}/.pipedrop" for 24 hours`), server.stderr.text);
});

it("bytes from another link are dropped if their hash is wrong, and a put elsewhere leaves the transfer be", async (t) => {
  const { cwd, folder, state, server, client } = await halfway(t, NODE, []);
  for (const process of [client, server]) process.kill("SIGKILL");
  await server.exited;
  writeFileSync(await grown(folder, /\.data$/), "damaged", { flag: "r+" });
  for (const destination of [scratch(), folder]) {
    const next = await start(t, NODE, ["receive", destination]);
    assert.equal((await put(t, NODE, ["album", next.url], { cwd, state })).status, 0);
    assert.deepEqual([await next.exited, filesIn(destination, sha256)], [0, filesIn(cwd, sha256)]);
  }
});

it("a receiver that is killed while it unpacks goes on in the same folder", async (t) => {
  if (lacks(t, "strace")) return;
  const cwd = scratch(numbered(200, "album"));
  const archive = (await run(["tar", "-c", "album"], { cwd })).bytes;
  for (const way of ["tus", "put"]) {
    const folder = scratch();
    const args = ["receive", folder, "--path", "drop", "--unpack"];
    const first = await start(t, NODE, args, traced().options);
    const client = way === "put" && launchPut(t, NODE, [scratchFile("album.tar", archive), first.url]);
    const upload = way === "tus" && await create(first.url, archive.length, { filename: "album.tar" });
    if (upload) await beginPatch(t, upload.url, 0, archive.length, archive);
    await first.event("done", 5);
    first.kill("SIGKILL");
    await first.exited;
    assert.ok(Object.keys(storedIn(folder)).length < 200);
    const second = await start(t, NODE, args, samePort(first));
    if (upload) await tus("HEAD", upload.url);
    assert.deepEqual([await second.exited, client && await client.exited], [0, client && 0]);
    assert.deepEqual(filesIn(folder), filesIn(cwd));
  }
});

it("a receipt that a proxy loses is asked for again, by this run or the next, and nothing is stored twice", async (t) => {
  for (const isKilled of [false, true]) {
    const [path, folder, state] = [scratchFile("a", "once"), scratch(), scratch()];
    const server = await start(t, NODE, ["receive", folder]);
    let losses = isKilled ? Infinity : 2;
    const proxy = await meddlingProxy(t, server, ({ url }) => url.endsWith("/receipt") && losses-- > 0 && "lose");
    if (isKilled) {
      const first = launchPut(t, NODE, [path, proxy.url], { state });
      await first.stderr.until(/trying again/);
      first.kill("SIGKILL");
      assert.doesNotMatch(first.stderr.text, /Sent/);
      losses = 0;
    }
    assert.equal((await put(t, NODE, [path, proxy.url], { state })).status, 0);
    assert.deepEqual([await server.exited, filesIn(folder)], [0, { a: "once" }]);
  }
});

it("a program's receiver that is restarted is not given again what it may have had", async (t) => {
  const log = join(scratch(), "log");
  const args = ["receive", "--path", "drop", "--", "sh", "-c", 'cat >>"$0"', log];
  const first = await start(t, NODE, args);
  let isUp = true;
  const proxy = await meddlingProxy(
    t,
    first,
    ({ url }, response) => url.endsWith("/receipt") && isUp && !!response.destroy(),
  );
  const client = launchPut(t, NODE, ["--json", scratchFile("a", "once"), proxy.url]);
  await eventually(() => existsSync(log) && proxy.requests.some(({ path }) => path.endsWith("/receipt")));
  first.kill("SIGKILL");
  await first.exited;
  isUp = false;
  await start(t, NODE, args, samePort(first));
  assert.deepEqual([await client.exited, eventsIn(client.stderr.text).at(-1).code], [1, "unconfirmed"]);
  assert.deepEqual(filesIn(join(log, "..")), { log: "once" });
});
