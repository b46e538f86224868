import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { appendFileSync, existsSync, readFileSync, utimesSync, writeFileSync } from "node:fs";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { unpack } from "../../support/archive-trees.js";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { scratchFifo } from "../../support/folders.js";
import { lacks, skip } from "../../support/needs.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";

const LOG = noise(30e6);
const CPUS = "/sys/devices/system/cpu/online";

/** The body of a download during which something happens. */
async function downloadDuring(t, url, happen) {
  const client = await begin(t, "GET", url, { connection: "close" });
  await client.status();
  happen();
  return bodyOf(await client.received.all());
}

/** Leaves a request for content that has not come. */
async function abandon(t, server, awaited = /\r\n\r\n/) {
  const client = await begin(t, "GET", server.url);
  await client.received.until(awaited);
  client.socket.resetAndDestroy();
  await server.event("failed");
}

everywhere("rewrites in quick succession are told apart, though each keeps the size and time", async (t, runtime) => {
  await Promise.all(["data", "."].map(async (operand) => {
    const cwd = scratch({ data: "" });
    const { url } = await start(t, runtime, ["send", operand, "--keep"], { cwd });
    const tags = new Set();
    for (const content of ["one", "two", "six"]) {
      writeFileSync(join(cwd, "data"), content);
      utimesSync(join(cwd, "data"), 1e9, 1e9);
      tags.add((await curl(url)).headers.etag);
    }
    assert.equal(tags.size, 3, operand);
  }));
});

everywhere("a log goes out as long as it was, unless it is rotated in place", async (t, runtime) => {
  const file = scratchFile("app.log", LOG);
  const server = await start(t, runtime, ["send", file, "--sha256"]);
  const rotated = noise(31e6, 2);
  assert.ok((await downloadDuring(t, server.url, () => writeFileSync(file, rotated))).length < LOG.length);
  assert.equal((await server.event("failed")).code, "source_changed");

  const body = await downloadDuring(t, server.url, () => appendFileSync(file, "a line\n"));
  assert.deepEqual([sha256(body), (await server.event("done")).sha256], [sha256(rotated), sha256(rotated)]);
  assert.equal(await server.exited, 0);
});

everywhere("an archive holds a growing log as long as it was, and files of /sys and /proc", async (t, runtime) => {
  if (!existsSync(CPUS)) return skip(t, "needs /sys");
  const logs = join(scratch({ "logs/a.log": LOG, "logs/b.log": "first\n" }), "logs");
  const { url } = await start(t, runtime, ["send", logs, CPUS, "/proc/version"]);
  const zip = await downloadDuring(t, url, () => {
    for (const name of ["a.log", "b.log"]) appendFileSync(join(logs, name), "a line\n");
  });
  assert.deepEqual(filesIn(unpack(scratchFile("files.zip", zip)), sha256), {
    "logs/a.log": sha256(LOG),
    "logs/b.log": sha256("first\n"),
    "online": sha256(readFileSync(CPUS)),
    "version": sha256(readFileSync("/proc/version")),
  });
});

everywhere("a file of /sys gives its content, whatever size it claims", async (t, runtime) => {
  if (!existsSync(CPUS)) return skip(t, "needs /sys");
  const server = await start(t, runtime, ["send", CPUS]);
  const { exit, text } = await curl(server.url);
  assert.deepEqual([exit, text, await server.exited], [0, readFileSync(CPUS, "utf8"), 0]);
});

everywhere("a FIFO's writer may come late, and may have nothing to say", async (t, runtime) => {
  for (const content of [noise(3e6), Buffer.alloc(0)]) {
    const fifo = await scratchFifo();
    const server = await start(t, runtime, ["send", fifo]);
    await abandon(t, server);
    const [{ exit, body }] = await Promise.all([curl(server.url), writeFile(fifo, content)]);
    assert.deepEqual([exit, sha256(body), await server.exited], [0, sha256(content), 0]);
  }
});

everywhere("a run that waits for input ends on a signal", async (t, runtime) => {
  if (lacks(t, "bash")) return;
  const [unopened, silent] = [await scratchFifo(), await scratchFifo()];
  launch(t, ["sh", "-c", 'exec > "$0"; echo early; exec sleep 300', silent]);
  // Each `cat` ends with the test's end of the shell's stdin.
  const inShell = (words) => ({ prefix: ["bash", "-c", `exec 9<&0; exec "$@" ${words}`, "bash"] });
  const cases = {
    "no writer": [[unopened]],
    "a silent writer": [[silent], {}, /early/],
    "a silent device": [["/dev/ptmx"]],
    "stdin": [["-"]],
    "/dev/stdin": [["/dev/stdin"], inShell("< <(cat <&9 2>&-)")],
    "a process substitution": [[], inShell("<(cat <&9 2>&-)")],
  };
  await Promise.all(
    Object.entries(cases).map(async ([what, [paths, options, awaited]]) => {
      const server = await start(t, runtime, ["send", ...paths], options);
      await abandon(t, server, awaited);
      const gone = new Promise((resolve) => server.child.once("exit", resolve));
      server.kill("SIGINT");
      assert.equal(await gone, 130, what);
    }),
  );
});

everywhere("--wait-eof on a FIFO that nobody opens ends at the timeout", async (t, runtime) => {
  const argv = [...runtime.command, "send", await scratchFifo(), "--wait-eof", "-t", "300ms", ...LOOPBACK];
  assert.equal(await launch(t, argv).exited, 124);
});
