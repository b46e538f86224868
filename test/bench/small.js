import assert from "node:assert/strict";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { noise } from "../support/data.js";
import { mayMakeNamespaces, namespace } from "../support/namespace.js";
import { start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { RUNTIMES } from "../support/runtimes.js";
import { alternate, print } from "./measure.js";
import { busboys, referenceFor } from "./peers.js";

const CONTENT = noise(4000);
const UPLOADS = 10_000;
const DOWNLOADS = 2000;
const AT_ONCE = ["--parallel", "--parallel-immediate", "--parallel-max", "32"];

/** Makes the file to transfer, and the folder for its copies. */
function prepare({ dir }) {
  const [file, inbox] = ["data", "inbox"].map((name) => join(dir, name));
  writeFileSync(file, CONTENT);
  mkdirSync(inbox);
  return { file, inbox };
}

/** Transfers a second of a command that must leave `count` whole copies in a folder, which is then emptied. */
async function rateOf(argv, inbox, count) {
  const began = performance.now();
  await run(argv);
  const seconds = (performance.now() - began) / 1000;
  const stored = readdirSync(inbox).map((name) => join(inbox, name));
  assert.equal(stored.filter((path) => CONTENT.equals(readFileSync(path))).length, count);
  stored.forEach((path) => rmSync(path));
  return Math.round(count / seconds);
}

export async function smallUploads(bench) {
  const { file, inbox } = prepare(bench);
  const config = join(bench.dir, "config");
  const rate = (url) => () => {
    const request = (_, index) => `url="${url}"\nform="f=@${file};filename=${index}"\nnoproxy="*"\n`;
    writeFileSync(config, Array.from({ length: UPLOADS }, request).join("next\n"));
    return rateOf(["curl", "-qs", ...AT_ONCE, "-K", config], inbox, UPLOADS);
  };
  const peers = await busboys(bench, inbox);
  const work = Object.fromEntries(Object.entries(peers).map(([name, url]) => [name, rate(url)]));
  for (const runtime of RUNTIMES) {
    work[runtime.name] = rate((await start(bench, runtime, ["receive", inbox, "--keep"])).url);
  }
  const rates = await alternate(bench.runs, work);
  print(
    "10,000 uploads of 4 KB over 32 connections",
    ["server", "requests a second", "÷ busboy's"],
    [
      ...Object.keys(peers).map((name) => [name, rates[name]]),
      ...RUNTIMES.map((runtime) => [
        runtime.name,
        rates[runtime.name],
        rates[runtime.name] / rates[`busboy on ${referenceFor(runtime).name}`],
      ]),
    ],
  );
}

export async function smallDownloads(bench) {
  if (!mayMakeNamespaces()) return console.log("\nSmall downloads need the right to make network namespaces");
  const { file, inbox } = prepare(bench);
  const work = {};
  for (const runtime of RUNTIMES) {
    // Closed connections stay in the system's table for a minute, where they would slow the other servers down.
    const { prefix } = namespace(bench);
    const { url } = await start(bench, runtime, ["send", file, "--keep"], { prefix });
    const fetch = [...prefix, "curl", "-qs", "--noproxy", "*", "-o", join(inbox, "#1"), `${url}?[1-${DOWNLOADS}]`];
    work[`${runtime.name} together`] = () => rateOf([...fetch, ...AT_ONCE], inbox, DOWNLOADS);
    work[runtime.name] = () => rateOf(fetch, inbox, DOWNLOADS);
  }
  const rates = await alternate(bench.runs, work);
  print(
    "Downloads of 4 KB a second",
    ["runtime", "32 at once", "one after another"],
    RUNTIMES.map(({ name }) => [name, rates[`${name} together`], rates[name]]),
  );
}
