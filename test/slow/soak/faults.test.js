import assert from "node:assert/strict";
import { readdirSync, rmSync, truncateSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { noise, scratch, scratchFile } from "../../support/data.js";
import { grown, smallDisk } from "../../support/folders.js";
import { LOOPBACK } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";

const LARGE = noise(32 * 2 ** 20);
const FILE = scratchFile("large", LARGE);

/** Starts a command with the output that people see. `assertSays` waits for a line, stops it and looks for a trace. */
async function startPlain(t, runtime, [command, ...args], { prefix = [], ...options } = {}) {
  const server = launch(t, [...prefix, ...runtime.command, command, ...LOOPBACK, ...args], options);
  const [url] = await server.stderr.until(/http:\/\/\S+(?=\n)/);
  async function assertSays(reason, status = 143) {
    await server.stderr.until(reason);
    if (status === 143) server.kill("SIGTERM");
    assert.equal(await server.exited, status, server.stderr.text);
    assert.doesNotMatch(server.stderr.text, /^\s+at |Error\b|\bE[A-Z]{4,}\b/m);
  }
  return { ...server, url, assertSays };
}

function assertRefusal({ status, text }, wanted, reason) {
  assert.equal(status, wanted, text);
  assert.match(text, /^.*\n$/);
  assert.match(text, reason);
}

everywhere("a full disk, under a folder, a file and the spool of each reply", async (t, runtime) => {
  const folder = scratch();
  const disk = await smallDisk(t, folder, "1m");
  if (!disk) return;
  const options = { prefix: disk.prefix, env: { TMPDIR: folder } };
  const full = /the disk is full/;
  for (const args of [[folder], ["-o", join(folder, "file")], ["--echo", "--", "wc"], ["--reply", "--", "cat"]]) {
    const server = await startPlain(t, runtime, ["receive", ...args], options);
    assertRefusal(await curl(["-T", FILE, server.url]), 507, full);
    assert.deepEqual(readdirSync(disk.inside(server.pid)), []);
    await server.assertSays(full);
  }
});

everywhere("a destination that is removed, during an upload and before one", async (t, runtime) => {
  const folder = scratch();
  const server = await startPlain(t, runtime, ["receive", folder]);
  const client = await begin(t, "PUT", `${server.url}a`, { "content-length": 4, connection: "close" }, "ha");
  await grown(folder, /\.part$/);
  rmSync(folder, { recursive: true });
  await client.write("lf");
  const gone = /no such file or folder/;
  assertRefusal({ status: await client.status(), text: String(bodyOf(await client.received.all())) }, 500, gone);
  assertRefusal(await curl(["-T", FILE, server.url]), 500, gone);
  await server.assertSays(gone);
});

everywhere("a destination that is made read-only, and then writable again", async (t, runtime) => {
  const folder = scratch();
  const disk = await smallDisk(t, folder, "1m");
  if (!disk) return;
  const server = await startPlain(t, runtime, ["receive", folder], { prefix: disk.prefix });
  // Permission bits would not stop root.
  const inside = ["nsenter", "--preserve-credentials", "-U", "-m", "-t", String(server.pid)];
  const remount = async (mode) =>
    assert.equal((await run([...inside, "mount", "-o", `remount,${mode}`, folder])).status, 0);
  await remount("ro");
  assertRefusal(await curl(["-T", FILE, server.url]), 500, /the disk is read-only/);
  await remount("rw");
  assert.equal((await curl(["-d", "text", server.url])).status, 200);
  await server.assertSays(/the disk is read-only/, 0);
});

everywhere("a stdout that is closed, under data and under events", async (t, runtime) => {
  const server = await startPlain(t, runtime, ["receive", "-"]);
  server.child.stdout.destroy();
  assertRefusal(await curl(["-T", FILE, server.url]), 500, /the reader has gone/);
  await server.assertSays(/the reader has gone/, 1);

  const events = launch(t, [...runtime.command, "send", FILE, "--json", ...LOOPBACK]);
  const [url] = await events.stdout.until(/http:[^"]+(?=")/);
  events.child.stdout.destroy();
  assert.ok((await curl(url)).body.equals(LARGE));
  assert.deepEqual([await events.exited, events.stderr.text], [0, ""]);
});

everywhere("a source that is truncated mid-way, alone and in each archive", async (t, runtime) => {
  for (const args of [["d/large"], ["d"], ["d", "-a", "tar"], ["d", "-a", "tar.gz"]]) {
    const cwd = scratch({ "d/large": LARGE });
    const server = await startPlain(t, runtime, ["send", ...args], { cwd });
    const client = launch(t, ["curl", "-qsS", "--noproxy", "*", server.url]);
    client.child.stdout.once("data", () => truncateSync(join(cwd, "d/large"), 1000));
    assert.notEqual(await client.exited, 0);
    await server.assertSays(/changed/);
  }
});

everywhere("a program that ignores SIGINT is killed, and never sees its input end", async (t, runtime) => {
  const script = 'trap "" INT; echo "pid $$"; cat > /dev/null; echo whole';
  const server = await startPlain(t, runtime, ["receive", "--", "sh", "-c", script]);
  const client = await begin(t, "PUT", `${server.url}a`, { "content-length": 4 }, "ha");
  const [, pid] = await server.stdout.until(/pid (\d+)\n/);
  client.socket.destroy();
  await server.assertSays(/connection broke/);
  assert.equal(server.stdout.text, `pid ${pid}\n`);
  assert.throws(() => process.kill(Number(pid), 0), { code: "ESRCH" });
});
