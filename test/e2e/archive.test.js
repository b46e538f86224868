import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { checkedNames, describeTree, makeTree, rawPath, unpack } from "../support/archive-trees.js";
import { begin, bodyOf, curl } from "../support/clients.js";
import { noise, scratch, scratchFile } from "../support/data.js";
import { oneshot } from "../support/dialects.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK, pipedrop, start } from "../support/pipedrop.js";
import { everywhere } from "../support/runtimes.js";

const TYPES = { "zip": "application/zip", "tar": "application/x-tar", "tar.gz": "application/gzip" };
const lacksReaders = (t) => lacks(t, "unzip", "tar", "python3");

/** Downloads into a file that has the name the server gave. */
async function fetchArchive(url) {
  const reply = await curl(url);
  assert.deepEqual([reply.exit, reply.status], [0, 200]);
  const [, name] = reply.headers["content-disposition"].match(/filename="?([^";]+)/);
  return { headers: reply.headers, body: reply.body, name, path: scratchFile(name, reply.body) };
}

for (const [format, type] of Object.entries(TYPES)) {
  everywhere(`a folder arrives whole as ${format}`, async (t, runtime) => {
    if (lacksReaders(t)) return;
    const tree = makeTree(join(scratch(), "tree"), { rawNames: runtime.name !== "deno" });
    const server = await start(t, runtime, ["send", tree, ...(format === "zip" ? [] : ["-a", format])]);
    const { name, path, headers, body } = await fetchArchive(server.url);
    assert.equal(name, `tree.${format}`);
    assert.equal(headers["content-type"], type);
    assert.equal(headers["content-length"], format === "tar.gz" ? undefined : String(body.length));
    assert.ok(checkedNames(path).includes("tree/Été/Ann's 报告 (1).pdf"));
    assert.deepEqual(describeTree(join(unpack(path), "tree")), describeTree(tree));
    assert.equal(await server.exited, 0);
  });

  everywhere(`a file that changes during a ${format} download breaks the connection`, async (t, runtime) => {
    const root = scratch({ "d/a": noise(32 << 20), "d/b": "before" });
    const server = await start(t, runtime, ["send", `${root}/d`, "-a", format]);
    const client = await begin(t, "GET", server.url, { "user-agent": "curl/8" }, "", { paused: true });
    await server.event("start");
    fs.writeFileSync(`${root}/d/b`, "afterwards");
    client.socket.resume();
    const reply = await client.received.all();
    const [, length] = reply.toString("latin1", 0, 2000).match(/content-length: (\d+)/i) ?? [];
    if (length) assert.ok(bodyOf(reply).length < Number(length));
    else {
      assert.notEqual(reply.toString("latin1", reply.length - 7), "\r\n0\r\n\r\n");
    }
    assert.equal((await server.event("failed")).code, "source_changed");

    const { path } = await fetchArchive(server.url);
    assert.equal(fs.readFileSync(`${unpack(path)}/d/b`, "utf8"), "afterwards");
  });
}

async function startAndBreakOff(t, runtime, format) {
  const tree = makeTree(join(scratch(), "tree"), { rawNames: false });
  const server = await start(t, runtime, ["send", tree, "-a", format]);
  const path = join(scratch(), `tree.${format}`);
  assert.equal((await curl(["-r", "0-300000", "-o", path, server.url])).status, 206);
  return { tree, server, path };
}

for (const format of ["zip", "tar"]) {
  everywhere(`curl -C - resumes a ${format}`, async (t, runtime) => {
    if (lacksReaders(t)) return;
    const { tree, server, path } = await startAndBreakOff(t, runtime, format);
    const rest = await curl(["-C", "-", "-o", path, server.url]);
    assert.deepEqual([rest.exit, rest.status], [0, 206]);
    assert.ok(checkedNames(path).length > 10);
    assert.deepEqual(describeTree(join(unpack(path), "tree")), describeTree(tree));
    assert.equal(await server.exited, 0);
  });

  everywhere(`curl -C - does not resume a ${format} after a change`, async (t, runtime) => {
    const { tree, server, path } = await startAndBreakOff(t, runtime, format);
    fs.writeFileSync(`${tree}/a.txt`, "HELLO\n");
    const rest = await curl(["-C", "-", "-o", path, server.url]);
    assert.notEqual(rest.exit, 0);
    assert.equal(fs.statSync(path).size, 300_001);
    const again = await fetchArchive(server.url);
    assert.equal(fs.readFileSync(`${unpack(again.path)}/tree/a.txt`, "utf8"), "HELLO\n");
  });
}

everywhere("several paths sit at the root, and a lone file is archived on request", async (t, runtime) => {
  if (lacksReaders(t)) return;
  const cwd = scratch({ "x/a.txt": "1", "y/a.txt": "2", "d/f": "3" });
  const several = await start(t, runtime, ["send", "x/a.txt", "y/a.txt", "d"], { cwd });
  const { name, path } = await fetchArchive(several.url);
  assert.equal(name, "files.zip");
  assert.deepEqual(checkedNames(path), ["a.txt", "a (1).txt", "d/", "d/f"]);

  const lone = await start(t, runtime, ["send", "x/a.txt", "-a", "tar"], { cwd });
  assert.deepEqual(checkedNames((await fetchArchive(lone.url)).path), ["a.txt"]);
});

everywhere("what is left out is named before the link", async (t, runtime) => {
  if (lacksReaders(t) || lacks(t, "setpriv")) return;
  const cwd = scratch({ "d/a": "1", "d/locked": "2" });
  execFileSync("mkfifo", [`${cwd}/d/pipe`]);
  const socket = createServer().listen(`${cwd}/d/socket`);
  t.after(() => socket.close());
  await once(socket, "listening");
  fs.chmodSync(`${cwd}/d/locked`, 0);
  // Root may read anything until it gives up these rights.
  const unprivileged = process.getuid() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];
  const prefix = [...unprivileged, "sh", "-c", 'exec "$@" 2>&1', "sh"];
  const server = await start(t, runtime, ["send", "d"], { cwd, prefix });

  const [before] = server.stdout.text.split('{"event":"listening"');
  assert.match(before, /d\/locked.*permission denied/);
  assert.match(before, /d\/pipe.*FIFO/);
  assert.match(before, /d\/socket.*socket/);
  assert.deepEqual(checkedNames((await fetchArchive(server.url)).path), ["d/", "d/a"]);
});

everywhere("a name that is not UTF-8 is kept or named, never dropped in silence", async (t, runtime) => {
  const cwd = scratch({ "d/a": "1" });
  fs.writeFileSync(rawPath(cwd, "d/caf\xe9"), "2");
  const server = await start(t, runtime, ["send", "d", "-a", "tar"], { cwd });
  const { body } = await fetchArchive(server.url);
  await server.exited;
  assert.notEqual(
    body.includes("d/caf\xe9", "latin1"),
    /d\/caf.*not UTF-8/.test(server.stderr.text + server.stdout.text),
  );
});

everywhere("a missing path stops the command with one line", async (_t, runtime) => {
  const cwd = scratch({ "d/a": "1" });
  const args = ["send", "d", "gone", ...LOOPBACK];
  const { status, stdout, stderr } = await pipedrop(runtime, args, { cwd });
  assert.deepEqual([status, stdout], [1, ""]);
  assert.match(stderr, /^.*Cannot read "gone": no such file or folder\n$/);
});

const ONESHOT_CASES = [
  [["d"], /^d\.tar\.gz$/, ["d/", "d/a", "d/sub/", "d/sub/b"]],
  [["d", "-a", "zip"], /^d\.zip$/, ["d/", "d/a", "d/sub/", "d/sub/b"]],
  [["d/", "--archive-method", "rar"], /\.tar\.gz$/, ["a", "sub/", "sub/b"]],
  [["."], /\.tar\.gz$/, ["d/", "d/a", "d/sub/", "d/sub/b"]],
  [["d/a", "d/sub"], /^[0-9a-f]+\.tar\.gz$/, ["a", "sub/", "sub/b"]],
];
for (const [args, fileName, members] of ONESHOT_CASES) {
  everywhere(`oneshot ${args.join(" ")}`, async (t, runtime) => {
    if (lacksReaders(t)) return;
    const server = await oneshot(t, runtime, args, { cwd: scratch({ "d/a": "1", "d/sub/b": "2" }) });
    const { name, path } = await fetchArchive(server.url);
    assert.match(name, fileName);
    assert.deepEqual(checkedNames(path), members);
    assert.equal(await server.exited, 0);
  });
}
