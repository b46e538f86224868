// npm run bench -- [--runs N] [--gib N,N] [--scale N] [--against COMMIT|FOLDER] [SUITE...]
// PIPEDROP_RUNTIMES narrows the runtimes. --scale multiplies the number of files in `trees`.
import { mkdtempSync, rmSync } from "node:fs";
import { cpus } from "node:os";
import process from "node:process";
import { parseArgs } from "node:util";
import { clients } from "./clients.js";
import { encryption } from "./encryption.js";
import { folders } from "./folders.js";
import { latency, startUp } from "./latency.js";
import { manyReplies, memory, unpacking } from "./memory.js";
import { smallFilesByPage } from "./page.js";
import { idleTunnels, relayDistance, relaySpeed, relayStalls } from "./relay.js";
import { release } from "./release.js";
import { smallDownloads, smallUploads } from "./small.js";
import { download, hostile, upload } from "./throughput.js";
import { largeTrees, newTrees, unchangedTrees } from "./trees.js";

const SUITES = {
  upload,
  hostile,
  download,
  folders,
  "trees:new": newTrees,
  "trees:unchanged": unchangedTrees,
  "trees:memory": largeTrees,
  small: smallUploads,
  flood: smallDownloads,
  page: smallFilesByPage,
  start: startUp,
  latency,
  memory,
  unpack: unpacking,
  replies: manyReplies,
  "relay:speed": relaySpeed,
  "relay:stalls": relayStalls,
  "relay:idle": idleTunnels,
  "relay:distance": relayDistance,
  "relay:clients": clients,
  encryption,
  release,
};

/** A name before a colon stands for all of its parts. */
const suitesNamed = (name) => Object.keys(SUITES).filter((key) => key === name || key.startsWith(`${name}:`));

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    runs: { type: "string", default: "5" },
    gib: { type: "string", default: "1,10" },
    scale: { type: "string", default: "1" },
    against: { type: "string", default: "de863d4" },
  },
});
const unknown = positionals.find((name) => suitesNamed(name).length === 0);
if (unknown) throw new Error(`Unknown suite ${unknown}: use ${Object.keys(SUITES).join(", ")}`);

console.log(`${cpus().length} cores, ${cpus()[0].model}; medians of ${values.runs} alternating runs`);
for (const name of positionals.length > 0 ? positionals.flatMap(suitesNamed) : Object.keys(SUITES)) {
  const dir = mkdtempSync("/dev/shm/pipedrop-bench-");
  const chores = [() => rmSync(dir, { recursive: true, force: true })];
  const tidy = async () => {
    while (chores.length > 0) await chores.pop()();
  };
  process.removeAllListeners("SIGINT").once("SIGINT", () => tidy().then(() => process.exit(130)));
  try {
    const after = (chore) => chores.push(chore);
    const sizes = values.gib.split(",").map(Number);
    await SUITES[name]({
      dir,
      after,
      runs: Number(values.runs),
      sizes,
      scale: Number(values.scale),
      against: values.against,
    });
  } finally {
    await tidy();
  }
}
