// This tree against an earlier one, turn by turn, since figures from different runs cannot be compared.
import assert from "node:assert/strict";
import { existsSync, mkdirSync, rmSync } from "node:fs";
import { join, resolve } from "node:path";
import { scratch } from "../support/data.js";
import { ROOT } from "../support/paths.js";
import { LOOPBACK, start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { RUNTIMES, runtimesOf } from "../support/runtimes.js";
import { GIB } from "../support/sizes.js";
import { create } from "../support/tus.js";
import { timeToLink } from "./latency.js";
import { alternate, cpuSeconds, hashOf, median, peakMemory, print, timed, writeBlocks } from "./measure.js";

const TUS_HEADERS = ["tus-resumable: 1.0.0", "upload-offset: 0", "content-type: application/offset+octet-stream"];

/** Each moves a file through a link of its command. */
const TRANSFERS = {
  "download": { command: "send", move: (link) => timed([link]) },
  "curl -T": { command: "receive", move: (link, file) => timed(["-T", file, link]) },
  "form": { command: "receive", move: (link, file) => timed(["-F", `f=@${file}`, link]) },
  "tus": { command: "receive", move: moveByTus },
};

async function moveByTus(link, file) {
  const { url } = await create(link, GIB, { filename: "data" });
  await timed(["-X", "PATCH", "-T", file, ...TUS_HEADERS.flatMap((header) => ["-H", header]), url]);
}

/** The folder of a built checkout: the one that is named, or a temporary one of the commit that is. */
async function checkoutOf(against) {
  if (existsSync(join(against, "package.json"))) return resolve(against);
  const folder = scratch();
  const archive = join(scratch(), "checkout.tar");
  const steps = [
    ["git", "-C", ROOT, "archive", "--output", archive, against],
    ["tar", "xf", archive],
    ["npm", "ci", "--ignore-scripts", "--loglevel=error"],
    ["npm", "run", "build"],
  ];
  for (const argv of steps) {
    const { status, stdout, stderr } = await run(argv, { cwd: folder });
    assert.equal(status, 0, `${argv.join(" ")}: ${stdout}${stderr}`);
  }
  return folder;
}

function medianCost(costs) {
  return { cpu: median(costs.map(({ cpu }) => cpu)), memory: median(costs.map(({ memory }) => memory)) };
}

export async function release(bench) {
  const earlierRuntimes = runtimesOf(await checkoutOf(bench.against));
  const [file, inbox] = [join(bench.dir, "data"), join(bench.dir, "inbox")];
  const operands = { send: file, receive: inbox };
  const hash = writeBlocks(file, GIB);
  mkdirSync(inbox);

  /** What one transfer costs a new server, from its link on. */
  async function costOf(runtime, { command, move }) {
    const server = await start(bench, runtime, [command, operands[command], "--keep"]);
    const cpuAtStart = cpuSeconds(server.pid);
    await move(server.url, file);
    assert.equal((await server.event("done")).bytes, GIB);
    const cost = { cpu: cpuSeconds(server.pid) - cpuAtStart, memory: peakMemory(server.pid) };
    server.kill("SIGKILL");
    await server.exited;
    if (command === "receive") {
      assert.equal(await hashOf(join(inbox, "data")), hash);
      rmSync(join(inbox, "data"));
    }
    return cost;
  }

  const costs = [];
  const starts = [];
  for (const runtime of RUNTIMES) {
    const earlier = earlierRuntimes.find(({ name }) => name === runtime.name);
    const compare = (runs, measure, sumUp) =>
      alternate(runs, { before: () => measure(earlier), now: () => measure(runtime) }, sumUp);

    for (const [name, transfer] of Object.entries(TRANSFERS)) {
      const { before, now } = await compare(bench.runs, (side) => costOf(side, transfer), medianCost);
      const cpu = [before.cpu, now.cpu, now.cpu / before.cpu];
      const memory = [before.memory, now.memory, now.memory / before.memory];
      costs.push([runtime.name, name, ...cpu, ...memory]);
    }
    for (const [command, operand] of Object.entries(operands)) {
      const launch = (side) => timeToLink(bench, [...side.command, command, operand, ...LOOPBACK]);
      const { before, now } = await compare(4 * bench.runs + 1, launch);
      starts.push([runtime.name, command, ...[before, now, now - before].map(Math.round), now / before]);
    }
  }
  print(
    `The server's CPU seconds and peak MiB for 1 GiB, against ${bench.against}`,
    ["runtime", "transfer", "CPU before", "CPU now", "ratio", "MiB before", "MiB now", "ratio"],
    costs,
  );
  print(
    `Milliseconds from launch to the link, against ${bench.against}`,
    ["runtime", "command", "before", "now", "more", "ratio"],
    starts,
  );
}
