// What `get` makes of a folder: what arrives, what is left out and named, and what does not travel twice.
import assert from "node:assert/strict";
import { chmodSync, existsSync, linkSync, mkdirSync, readdirSync, readFileSync, statSync } from "node:fs";
import { symlinkSync, utimesSync, writeFileSync } from "node:fs";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { bufferingProxy } from "../../support/buffering-proxy.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { smallDisk } from "../../support/folders.js";
import { beginGet, get, interruptGet, mockServer, NO_PROXIES } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { describeTree, randomTree } from "../../support/random-tree.js";
import { replyProxy } from "../../support/reply-proxy.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { failing, traced } from "../../support/system-calls.js";

/** Makes root heed permission bits, as any other user must. */
const AS_USER = process.getuid() === 0 ? ["setpriv", "--bounding-set=-all", "--inh-caps=-all"] : [];
const behind = (prefix, runtime) => ({ ...runtime, command: [...prefix, ...runtime.command] });
const withUmask = (umask) => behind(["sh", "-c", `umask ${umask} && exec "$@"`, "sh"], NODE);
const eventsOf = (text) => text.trim().split("\n").map((line) => JSON.parse(line));
const modeOf = (...path) => statSync(join(...path)).mode & 0o7777;

everywhere("random trees arrive as they left, plain, encrypted and as a tar, also for a user", async (t, runtime) => {
  if (lacks(t, "setpriv")) return;
  const first = Number(process.env.PIPEDROP_SEED ?? 1) * 100 + runtime.name.length * 10;
  for (const [index, flags] of [[], ["--encrypt"], ["--strict"]].entries()) {
    const from = scratch();
    for (const seed of [0, 3, 6]) randomTree(join(from, `tree ${seed}`), first + index + seed);
    const server = await start(t, runtime, ["send", ...readdirSync(from), ...flags], { cwd: from });
    const { status, stderr, cwd } = await get(behind(AS_USER, runtime), [server.url]);
    assert.deepEqual([status, describeTree(cwd)], [0, describeTree(from)], `seed ${first + index}: ${stderr}`);
    assert.equal(await server.exited, 0);
  }
});

it("modes arrive less the umask, never with set-ID bits, and never wider than a file that is replaced", async (t) => {
  const from = scratch({ "run.sh": "new", "d/key": "key", "d/tool": "tool" });
  for (const [path, mode] of [["run.sh", 0o755], ["d/key", 0o600], ["d/tool", 0o6777], ["d", 0o3777]]) {
    chmodSync(join(from, path), mode);
  }
  const send = (...args) => start(t, NODE, ["send", ...args], { cwd: from });
  for (const [forFile, forFolder] of [[[], []], [["--encrypt"], ["--strict"]]]) {
    const [file, folder] = await Promise.all([send("run.sh", ...forFile), send("d", ...forFolder)]);
    const { cwd } = await get(NODE, [file.url]);
    await get(withUmask("027"), [folder.url], { cwd });
    const modes = ["run.sh", "d/key", "d/tool", "d"].map((path) => modeOf(cwd, path));
    assert.deepEqual(modes, [0o755, 0o600, 0o750, 0o750]);
  }
  const cwd = scratch({ "key": "old", "d/key": "old", "d/tool": "old" });
  chmodSync(join(cwd, "d/tool"), 0o600);
  for (const path of ["d", "d/key"]) {
    await get(NODE, [(await send(path)).url, "--if-exists", "overwrite"], { cwd });
  }
  assert.deepEqual(["key", "d/key", "d/tool"].map((path) => modeOf(cwd, path)), [0o600, 0o600, 0o700]);
});

it("what is left out by rule is named, and is no failure", async (t) => {
  const from = scratch({ "d/sub/a": "a", "secret": "secret" });
  const links = { out: "../secret", absolute: join(from, "secret"), here: ".", round: "here/../secret", fine: "sub/a" };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, join(from, "d", name));
  await run(["mkfifo", join(from, "d/fifo")]);
  const server = await start(t, NODE, ["send", "d", "--count", "2"], { cwd: from });
  const skipped = ["d/fifo", "d/absolute", "d/out", "d/round"];
  const { status, stdout, cwd } = await get(NODE, [server.url, "--json"]);
  assert.deepEqual([status, eventsOf(stdout).at(-1).skipped], [0, skipped]);
  assert.deepEqual(readdirSync(join(cwd, "d")), ["fine", "here", "sub"]);
  const { stderr } = await get(NODE, [server.url]);
  assert.match(stderr, /Received d .*, without "d\/fifo", "d\/absolute", "d\/out", "d\/round"\n$/);
  assert.deepEqual([await server.exited, server.events("done")[0].skipped], [0, skipped]);
});

it("a destination that cannot hold links says so once", async (t) => {
  if (lacks(t, "strace")) return;
  const from = scratch({ "d/a": "a" });
  for (const name of ["b", "c"]) symlinkSync("a", join(from, "d", name));
  const server = await start(t, NODE, ["send", "d"], { cwd: from });
  const { prefix, env } = failing("?symlink,symlinkat", "EPERM");
  const { status, stderr } = await get(behind(prefix, NODE), [server.url], { env });
  assert.deepEqual([status, stderr.match(/.*cannot hold symbolic links/g).length], [0, 1]);
  assert.match(stderr, /without "d\/b", "d\/c"\n$/);
});

it("a file that cannot be read or stored is named at both ends, fails the run and spends nothing", async (t) => {
  if (lacks(t, "setpriv")) return;
  const deep = (length) => `d/${`${"p".repeat(99)}/`.repeat(length / 100)}f`;
  const from = scratch({ "d/a": "a", "d/locked": "x", [deep(1200)]: "long", [deep(3000)]: "longer" });
  chmodSync(join(from, "d/locked"), 0);
  // Two names that read alike, one of them in Latin-1.
  for (const encoding of ["utf8", "latin1"]) writeFileSync(Buffer.from(join(from, "d/é"), encoding), encoding);
  const server = await start(t, NODE, ["send", "d"], { cwd: from, prefix: AS_USER });
  const cwd = join(scratch(), deep(1500));
  mkdirSync(cwd, { recursive: true });
  const { status, stdout } = await get(NODE, [server.url, "--json"], { cwd });
  assert.deepEqual([status, filesIn(cwd)], [1, { "d/a": "a", [deep(1200)]: "long", "d/é": "utf8" }]);
  const { skipped } = eventsOf(stdout).at(-1);
  assert.deepEqual([...skipped.slice(0, 2), skipped.at(-1)], ["d/locked", "d/é", deep(3000)]);
  assert.match((await server.event("failed")).message, /the receiver lacks "d\/locked", "d\/é", .*p\/f"$/);
  assert.equal((await fetch(server.url, { method: "HEAD" })).status, 200);
});

it("a tar comes with the names of what the sender could not read", async (t) => {
  if (lacks(t, "setpriv")) return;
  const from = scratch({ "d/a": "a", "d/locked": "x" });
  chmodSync(join(from, "d/locked"), 0);
  for (const flags of [[], ["--encrypt"]]) {
    const server = await start(t, NODE, ["send", "d", "--strict", ...flags], { cwd: from, prefix: AS_USER });
    const { status, stderr, cwd } = await get(NODE, [server.url]);
    assert.deepEqual([status, filesIn(cwd), /without "d\/locked"\n$/.test(stderr)], [1, { "d/a": "a" }, true]);
  }
});

it("a file that changes meanwhile costs only that file", async (t) => {
  for (const changes of [1, Infinity]) {
    const from = scratch({ "d/a": noise(MIB), "d/busy": "0", "d/z": "z" });
    const server = await start(t, NODE, ["send", "d"], { cwd: from });
    let [sent, count] = [0, 0];
    const link = await bufferingProxy(t, server.url, async (request, forward) => {
      if (request.step === "files" && count < changes) writeFileSync(join(from, "d/busy"), String(++count));
      const reply = await forward(request);
      sent += reply.body.length;
      return reply;
    });
    const { status, stderr, cwd } = await get(NODE, [link]);
    const { "d/busy": busy, ...rest } = filesIn(from, sha256);
    const expected = changes === 1 ? [0, { ...rest, "d/busy": busy }] : [1, rest];
    assert.deepEqual([status, filesIn(cwd, sha256)], expected, stderr);
    assert.ok(sent < MIB + 5000, `${sent} bytes`);
    if (changes > 1) assert.match(stderr, /"d\/busy": it keeps changing[^]*without "d\/busy"\n$/);
  }
});

it("a folder needs room only once, by its manifest and as a tar", async (t) => {
  const cwd = scratch();
  const disk = await smallDisk(t, cwd, "10m");
  if (!disk) return;
  const from = scratch({ "d/a": noise(3.5e6), "d/b": noise(3.5e6, 2) });
  for (const flags of [[], ["--strict"]]) {
    const server = await start(t, NODE, ["send", "d", ...flags], { cwd: from });
    const { status, stderr } = await run([...disk.prefix, ...NODE.command, "get", server.url, cwd], {
      env: NO_PROXIES,
    });
    assert.deepEqual([status, await server.exited], [0, 0], stderr);
  }
});

it("files and folders are synced before the folder has its name, and that before the receipt", async (t) => {
  if (lacks(t, "strace")) return;
  const server = await start(t, NODE, ["send", join(scratch({ "d/a": "a", "d/sub/b": "b" }), "d")]);
  const { options: { prefix, env }, calls } = traced();
  const { cwd } = await get(behind(prefix, NODE), [server.url], { env });
  const last = (name, pattern) => calls().findLast((call) => call.name.includes(name) && pattern.test(call.text));
  const named = last("rename", /\/tree\/d", .*\/d"/);
  for (const path of ["d/a", "d/sub/b", "d/sub", "d"]) {
    assert.ok(last("fsync", new RegExp(`/tree/${path}>`)).ended < named.began, path);
  }
  const synced = last("fsync", new RegExp(`<${cwd}>`));
  assert.ok(named.ended < synced.began && synced.ended < last("write", /"POST /).began);
});

it("a bad manifest is refused, and nothing is stored or asked for", async (t) => {
  const head = (count) => ({ version: 1, count, name: "d", scan: "1" });
  const file = (path) => ({ path, size: 1 });
  const cases = [
    [/not a JSON object/, "<html>"],
    [/over the limit/, head(1e9)],
    [/count is wrong/, head(2), file("d/a")],
    [/no size/, head(1), { path: "d/a" }],
    [/"d\/a" is in it twice/, head(2), file("d/a"), file("d/a")],
    [/not a path inside/, head(2), file("d/a"), file("d/../../a")],
    [/not a path inside/, head(1), file("/a")],
    [/is below a link/, head(2), { path: "d/l", kind: "link", target: ".." }, file("d/l/a")],
  ];
  const { url, requests } = await mockServer(t, (_, response, nth) => {
    const lines = cases[nth].slice(1).map((line) => `${JSON.stringify(line)}\n`);
    response.writeHead(200, { "pipedrop-step": "manifest" }).end(lines.join(""));
  });
  for (const [message] of cases) {
    const { status, stderr, cwd } = await get(NODE, [url]);
    assert.match(stderr, message);
    assert.deepEqual([status, readdirSync(cwd)], [1, []]);
  }
  assert.equal(requests.length, cases.length);
});

it("a tar's hard link becomes a file, and nothing is written outside or through a link", async (t) => {
  const from = scratch({ "d/a": "a", "x/l/planted": "planted", "up": "up" });
  const outside = scratch();
  linkSync(join(from, "d/a"), join(from, "d/b"));
  symlinkSync(outside, join(from, "d/l"));
  const rename = ["--transform", "s,^x,d,;s,^up,../up,"];
  const { bytes } = await run(["tar", "cP", ...rename, "d", "x/l/planted", "up"], { cwd: from });
  const { url } = await mockServer(t, (_, response) => response.writeHead(200, { "pipedrop-folder": "*" }).end(bytes));
  const { stderr, cwd } = await get(NODE, [url, "box/"]);
  assert.deepEqual(filesIn(cwd), { "box/d/a": "a", "box/d/b": "a", "box/d/l/planted": "planted", "box/up": "up" });
  assert.deepEqual([readdirSync(outside), statSync(join(cwd, "box/d/b")).nlink], [[], 1]);
  assert.match(stderr, /without "d\/l"\n$/);
});

anywhere("update fetches only what differs, deletes nothing, and looks through no link", async (t, runtime) => {
  if (lacks(t, "setpriv")) return;
  const from = scratch({ "d/big": noise(MIB), "d/ro/edited": "old", "d/sub/x": "x" });
  symlinkSync("big", join(from, "d/link"));
  chmodSync(join(from, "d/ro"), 0o555);
  const server = await start(t, NODE, ["send", "d", "--count", "3"], { cwd: from });
  const proxy = await replyProxy(t, server.port);
  const update = (cwd) => get(behind(AS_USER, runtime), [proxy.at(server.url), "--if-exists", "update"], { cwd });
  const { cwd } = await update();
  writeFileSync(join(from, "d/ro/edited"), "new");
  utimesSync(join(from, "d/ro/edited"), 1e9, 1e9);
  mkdirSync(join(from, "d/empty"));
  assert.deepEqual([(await update(cwd)).status, describeTree(cwd)], [0, describeTree(from)]);
  assert.ok(proxy.bytes.at(-1) < 1000, `${proxy.bytes}`);

  const other = scratch({ "d/mine": "mine", "elsewhere/x": "-" });
  symlinkSync("../elsewhere", join(other, "d/sub"));
  const { status, stderr } = await update(other);
  assert.deepEqual([status, filesIn(other)["d/mine"], filesIn(other)["elsewhere/x"]], [1, "mine", "-"]);
  assert.match(stderr, /without "d\/sub"\n$/);
  assert.deepEqual([(await update(cwd)).status, await server.exited], [0, 0]);
});

it("update passes over a single file of the same size and time, and spends the link", async (t) => {
  const path = scratchFile("a", noise(MIB));
  const cwd = scratch({ a: noise(MIB, 2) });
  utimesSync(join(cwd, "a"), 1e9, 1e9);
  for (const [flags, most] of [[[], 2 * MIB], [[], 2000], [["--encrypt"], 2000]]) {
    const server = await start(t, NODE, ["send", path, ...flags]);
    const proxy = await replyProxy(t, server.port);
    const { status } = await get(NODE, [proxy.at(server.url), "--if-exists", "update"], { cwd });
    assert.deepEqual([status, await server.exited, filesIn(cwd, sha256)], [0, 0, { a: sha256(noise(MIB)) }]);
    assert.ok(proxy.bytes[0] < most, `${proxy.bytes}`);
  }
});

for (const path of ["d", "d/b"]) {
  it(`a new link continues where the hashes agree, and only there: ${path}`, async (t) => {
    for (const [isEdited, ...flags] of [[false, "--encrypt"], [true]]) {
      const from = scratch({ "d/a": "a", "d/b": noise(3 * MIB), "d/c": "c" });
      chmodSync(join(from, "d/b"), 0o400);
      const cwd = scratch();
      const faults = [...path === "d" ? [{}] : [], { after: 2.5 * MIB, how: "hold" }];
      const first = await start(t, NODE, ["send", path, ...flags], { cwd: from });
      await interruptGet(t, NODE, [(await replyProxy(t, first.port, faults)).at(first.url)], cwd, 2 * MIB);
      assert.equal(modeOf(cwd, readdirSync(cwd)[0]), 0o700);
      for (const name of isEdited ? ["d/a", "d/b"] : []) {
        const [file, { mtime }] = [join(from, name), statSync(join(from, name))];
        chmodSync(file, 0o600);
        writeFileSync(file, readFileSync(file).fill("!", 0, 1));
        utimesSync(file, mtime, mtime);
      }
      const second = await start(t, NODE, ["send", path, ...flags], { cwd: from });
      const proxy = await replyProxy(t, second.port);
      const { status, stderr } = await get(behind(AS_USER, NODE), [proxy.at(second.url)], { cwd });
      const expected = path === "d" ? describeTree(from) : describeTree(join(from, "d")).slice(1, 2);
      assert.deepEqual([status, describeTree(cwd), await second.exited], [0, expected, 0], stderr);
      assert.equal(proxy.bytes.at(-1) > 1.2 * MIB, isEdited, `${proxy.bytes}`);
    }
  });
}

it("a folder that is stopped says where its files are, and for how long", async (t) => {
  const server = await start(t, NODE, ["send", join(scratch({ "d/a": noise(2 * MIB) }), "d")]);
  const proxy = await replyProxy(t, server.port, [{}, { after: 1.5 * MIB, how: "hold" }]);
  const cwd = scratch();
  const client = await beginGet(t, NODE, [proxy.at(server.url)], cwd, MIB);
  client.kill("SIGINT");
  assert.equal(await client.exited, 130);
  const [, kept] = client.stderr.text.match(/Keeping 1\.\d MB in (\S+) for 7 days/);
  assert.ok(existsSync(join(cwd, kept, "tree/d/a")));
});
