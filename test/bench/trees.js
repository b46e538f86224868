// Folders of many small files by `get` and `put`, beside rsync. Each time runs from the first launch to the client's end.
import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdirSync, rmSync, writeFileSync } from "node:fs";
import net from "node:net";
import { join } from "node:path";
import { noise, scratch } from "../support/data.js";
import { which } from "../support/needs.js";
import { start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { through } from "../support/put.js";
import { RUNTIMES } from "../support/runtimes.js";
import { accounted, alternate, peakMemory, print } from "./measure.js";

const VERBS = ["get", "put"];
const FOLDERS = 100;
const UPDATE = ["--if-exists", "update"];

/** Makes a folder of `count` files, or of the bench's share of that, and gives the ways to copy it into an `inbox`. */
function workload(bench, count, size) {
  if (!which("rsync")) throw new Error("The benchmark needs rsync: apt-get install rsync");
  const files = Math.ceil(count * bench.scale);
  const source = join(bench.dir, "tree");
  for (let index = 0; index < files; index++) {
    const parent = join(source, String(index % FOLDERS));
    if (index < FOLDERS) mkdirSync(parent, { recursive: true });
    writeFileSync(join(parent, `file-${index}.dat`), noise(size, index));
  }
  // On a disk, since the syncs are much of the cost.
  const [disk, state] = [scratch(), scratch()];
  bench.after(() => rmSync(disk, { recursive: true, force: true }));
  let inboxes = 0;

  /** Runs `copy` with a new, empty folder. None is removed before the end, since that would slow the next run's syncs. */
  function intoNew(copy) {
    const inbox = join(disk, String(inboxes++));
    mkdirSync(inbox);
    return copy(inbox);
  }

  async function check(inbox) {
    const { status, stdout } = await run(["diff", "-rq", source, join(inbox, "tree")]);
    assert.equal(status, 0, stdout);
  }

  async function byRsync(inbox) {
    const { seconds } = await accounted(["rsync", "-a", "--fsync", source, inbox]);
    await check(inbox);
    return seconds;
  }

  /** `flags` are for the end that stores. Gives the `seconds`, and the peak MiB of the `server` and of the `client`. */
  async function byPipedrop(runtime, verb, inbox, { flags = [], detour = (url) => url } = {}) {
    const began = performance.now();
    // It outlives the transfer, so that its memory can be read.
    const serving = verb === "get" ? ["send", source] : ["receive", inbox, ...flags];
    const server = await start(bench, runtime, [...serving, "--count", "2"]);
    const ready = (performance.now() - began) / 1000;
    const link = await detour(server.url);
    const args = verb === "get" ? ["get", link, ...flags] : ["put", source, link];
    const client = await accounted(["env", "-C", inbox, `XDG_STATE_HOME=${state}`, ...runtime.command, ...args, "-q"]);
    const figures = { seconds: ready + client.seconds, server: peakMemory(server.pid), client: client.peak };
    server.kill("SIGKILL");
    await server.exited;
    await check(inbox);
    return figures;
  }

  return { files, title: `${files.toLocaleString("en")} files`, source, intoNew, byRsync, byPipedrop };
}

/** A `detour` for a link, which counts the `bytes` that pass it in both directions. */
function wireCounter(bench) {
  const counter = {
    bytes: 0,
    async detour(link) {
      const server = net.createServer({ allowHalfOpen: true }, (near) => {
        const far = net.connect({ host: "127.0.0.1", port: Number(new URL(link).port), allowHalfOpen: true });
        for (const [from, to] of [[near, far], [far, near]]) {
          from.on("data", ({ length }) => counter.bytes += length).on("error", () => to.destroy()).pipe(to);
        }
      });
      bench.after(() => server.close());
      await once(server.listen(0, "127.0.0.1"), "listening");
      return through(link, server.address().port);
    },
  };
  return counter;
}

export async function newTrees(bench) {
  const { title, intoNew, byRsync, byPipedrop } = workload(bench, 5000, 4000);
  const ways = { get: ["get"], put: ["put"], encrypted: ["put", "--encrypt"] };
  const work = { rsync: () => intoNew(byRsync) };
  for (const runtime of RUNTIMES) {
    for (const [way, [verb, ...flags]] of Object.entries(ways)) {
      work[`${runtime.name} ${way}`] = () =>
        intoNew(async (inbox) => (await byPipedrop(runtime, verb, inbox, { flags })).seconds);
    }
  }
  const seconds = await alternate(bench.runs, work);
  const rows = RUNTIMES.map(({ name }) => {
    const [get, put, encrypted] = Object.keys(ways).map((way) => seconds[`${name} ${way}`]);
    return [name, get, get / seconds.rsync, put, put / seconds.rsync, encrypted, encrypted / put];
  });
  print(
    `${title} of 4 KB, to a disk`,
    ["client", "get, s", "÷ rsync's", "put, s", "÷ rsync's", "put encrypted, s", "÷ plain"],
    [["rsync -a --fsync", seconds.rsync, "", seconds.rsync], ...rows],
  );
}

export async function unchangedTrees(bench) {
  const { files, title, source, intoNew, byRsync, byPipedrop } = workload(bench, 20_000, 4000);
  const work = {};
  const bytes = {};
  await intoNew(async (inbox) => {
    await byRsync(inbox);
    work.rsync = () => byRsync(inbox);
    const { stdout } = await run(["rsync", "-a", "--stats", "--no-human-readable", source, inbox]);
    bytes.rsync = [...stdout.matchAll(/^Total bytes \w+: (\d+)/gm)].reduce((sum, [, count]) => sum + Number(count), 0);
  });
  for (const verb of VERBS) {
    await intoNew(async (inbox) => {
      await byPipedrop(RUNTIMES[0], verb, inbox);
      for (const runtime of RUNTIMES) {
        const name = `${runtime.name} ${verb}`;
        work[name] = async () => (await byPipedrop(runtime, verb, inbox, { flags: UPDATE })).seconds;
        // In a run of its own, since the counting takes time.
        const counter = wireCounter(bench);
        await byPipedrop(runtime, verb, inbox, { flags: UPDATE, detour: counter.detour });
        bytes[name] = counter.bytes;
      }
    });
  }
  const seconds = await alternate(bench.runs, work);
  const cells = (name) => [seconds[name], seconds[name] / seconds.rsync, Math.round(bytes[name] / files)];
  print(
    `${title} that are unchanged, under --if-exists update`,
    ["client", ...VERBS.flatMap((verb) => [`${verb}, s`, "÷ rsync's", "bytes a file"])],
    [
      ["rsync -a --fsync", ...VERBS.flatMap(() => cells("rsync"))],
      ...RUNTIMES.map(({ name }) => [name, ...VERBS.flatMap((verb) => cells(`${name} ${verb}`))]),
    ],
  );
}

export async function largeTrees(bench) {
  const { title, intoNew, byPipedrop } = workload(bench, 100_000, 200);
  const rows = [];
  for (const runtime of RUNTIMES) {
    const row = [runtime.name];
    for (const verb of VERBS) {
      await intoNew(async (inbox) => {
        const { server, client, seconds } = await byPipedrop(runtime, verb, inbox);
        row.push(server, client, seconds);
        rmSync(inbox, { recursive: true });
      });
    }
    rows.push(row);
  }
  const header = ["runtime", "send MiB", "get MiB", "seconds", "receive MiB", "put MiB", "seconds"];
  print(`Peak memory for ${title} of 200 bytes, one run each`, header, rows);
}
