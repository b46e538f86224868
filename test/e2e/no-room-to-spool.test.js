// TMPDIR is full, missing or read-only.
import assert from "node:assert/strict";
import { readFileSync, statfsSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { begin, curl } from "../support/clients.js";
import { eventually, noise, scratch, sha256 } from "../support/data.js";
import { scratchFifo, smallDisk } from "../support/folders.js";
import { get } from "../support/get.js";
import { start } from "../support/pipedrop.js";
import { launch } from "../support/processes.js";
import { anywhere, everywhere, NODE } from "../support/runtimes.js";

const DATA = noise(12_000_000);
const MISSING = { TMPDIR: join(scratch(), "missing") };
const warning = (reason) =>
  `pipedrop: Cannot keep a temporary file in TMPDIR: ${reason}. ` +
  '"stdin" is sent all the same, but a second attempt will not be possible\n';

/** The options that give a command a TMPDIR of its own, mounted like this. */
async function withTmpfs(t, mount) {
  const TMPDIR = scratch();
  const disk = await smallDisk(t, TMPDIR, mount);
  return disk && { ...disk, env: { TMPDIR } };
}

everywhere("stdin is delivered though TMPDIR fills up, and the room is given back", async (t, runtime) => {
  const { inside, ...options } = await withTmpfs(t, "2m") ?? {};
  if (!inside) return;
  const server = await start(t, runtime, ["send", "-"], options);
  const download = curl(server.url);
  server.stdin.write(DATA);
  await server.stderr.until(/second attempt/);
  await eventually(() => statfsSync(inside(server.pid)).bfree === statfsSync(inside(server.pid)).blocks);
  server.stdin.end();
  assert.equal(sha256((await download).body), sha256(DATA));
  assert.deepEqual([await server.exited, server.stderr.text], [0, warning("the disk is full")]);
});

anywhere("get has all of it, and its receipt counts: plain, encrypted and after --wait-eof", async (t, runtime) => {
  const { inside, ...readOnly } = await withTmpfs(t, "2m,ro") ?? {};
  if (!inside) return;
  const cases = [
    [[], readOnly, "the disk is read-only"],
    [["--encrypt"], { env: MISSING }, "no such file or folder"],
    [["--wait-eof"], { env: MISSING }, "no such file or folder"],
  ];
  for (const [flags, options, reason] of cases) {
    const server = await start(t, runtime, ["send", "-", ...flags], { ...options, input: DATA });
    const { status, stderr, cwd } = await get(NODE, [server.url]);
    assert.equal(status, 0, stderr);
    assert.equal(sha256(readFileSync(join(cwd, "stdin"))), sha256(DATA));
    assert.equal((await server.event("done")).confirmed, true);
    assert.deepEqual([await server.exited, server.stderr.text], [0, warning(reason)]);
  }
});

it("a FIFO is delivered too, and a second client is refused rather than given a part", async (t) => {
  const fifo = await scratchFifo();
  const server = await start(t, NODE, ["send", fifo, "--count", "2"], { env: MISSING });
  launch(t, ["dd", `of=${fifo}`], { input: DATA });
  assert.equal(sha256((await curl(server.url)).body), sha256(DATA));
  const second = await curl(server.url);
  assert.deepEqual([second.status, second.text], [410, 'Cannot send "fifo": it could be read only once\n']);
  assert.equal(await server.exited, 1);
});

it("the command ends when the one attempt breaks, since no other can succeed", async (t) => {
  const server = await start(t, NODE, ["send", "-"], { env: MISSING });
  server.stdin.write(DATA);
  const client = await begin(t, "GET", server.url);
  await client.received.until(({ bytes }) => bytes.length > DATA.length);
  client.socket.resetAndDestroy();
  assert.equal(await server.exited, 1);
  assert.match(server.stderr.text, /\npipedrop: Cannot send "stdin": it could be read only once\n$/);
});

it("what cannot do without the file is refused with TMPDIR's name, and spends nothing", async (t) => {
  const commands = [["exec", "--strict-cgi"], ["exec"], ["receive", "--reply"], ["receive", "--echo"]];
  for (const command of commands) {
    const server = await start(t, NODE, [...command, "--", "sh", "-c", "echo Status: 200; echo; cat"], {
      env: MISSING,
    });
    const send = (input) => curl(["-T", "-", "-H", "via: 1.1 proxy", server.url], { input });
    const { status, text } = await send(DATA);
    assert.deepEqual([status, text], [500, "Cannot keep a temporary file in TMPDIR: no such file or folder\n"]);
    assert.deepEqual([(await send("small")).status, await server.exited], [200, 0]);
  }
});
