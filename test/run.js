// Runs the tests, the benchmark or the soak under Node 24, whichever Node started it:
//   node test/run.js [FILE...] | slow | bench [ARG...] | soak [FILE...]
// With no argument it runs the quick tests, and `slow` runs those in test/slow/.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { binary, ROOT } from "./support/paths.js";

/** Tests in the other files that move hundreds of megabytes, by a part of their titles. */
const SLOW_TITLES = ["200 MB come back to a client", "as ZIP64 that unzip and Python accept"];
/** The title that `everywhere` gives a test on the machine's own Node, where that is not 24. */
const ON_SYSTEM_NODE = "^node(?!24$)\\d+$";
/** One run skips exactly what the other picks. Whoever names the runtimes gets those in both. */
const SLOW_PATTERN = [...SLOW_TITLES, ...process.env.PIPEDROP_RUNTIMES ? [] : [ON_SYSTEM_NODE]].join("|");
const RUNNER = ["--test", "--test-reporter=spec"];
/** Tests fill and drop large buffers, and a fault for each small page of those can be half of a test's CPU time. */
const HUGE_PAGES = { GLIBC_TUNABLES: "glibc.malloc.hugetlb=1" };

const ENV = { ...process.env, PIPEDROP_SYSTEM_NODE: process.execPath };

const isSlow = (file) => file.startsWith("test/slow/");

/** Runs a program of the test package, and gives its status. */
async function run(name, args, { env } = {}) {
  const child = spawn(binary(name), args, { cwd: ROOT, env: { ...ENV, ...env }, stdio: "inherit" });
  const [status] = await once(child, "close");
  return status ?? 1;
}

/** The test files in a folder and below it. */
function testsIn(folder) {
  return readdirSync(join(ROOT, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : testsIn(path);
    return path.endsWith(".test.js") ? [path] : [];
  });
}

function runTests(files, { flags = [], atOnce = 3, env } = {}) {
  const args = [...RUNNER, `--test-concurrency=${atOnce}`, "--test-timeout=900000", ...flags, ...files];
  return run("node", args, { env: { ...HUGE_PAGES, ...env } });
}

/** The other files are not loaded for nothing, since some start workerd as they load. */
function mayHoldSlowTests(file) {
  const source = readFileSync(join(ROOT, file), "utf8");
  return ["/runtimes.js", ...SLOW_TITLES].some((text) => source.includes(text));
}

function runQuick() {
  const files = testsIn("test").filter((file) => !isSlow(file));
  return runTests(files, { flags: [`--test-skip-pattern=${SLOW_PATTERN}`] });
}

async function runSlow() {
  const files = testsIn("test");
  const mixedFiles = files.filter((file) => !isSlow(file) && mayHoldSlowTests(file));
  const env = process.env.PIPEDROP_RUNTIMES ? {} : { PIPEDROP_FEWER_RUNTIMES: "1" };

  const statuses = [
    await runTests(mixedFiles, { flags: [`--test-name-pattern=${SLOW_PATTERN}`] }),
    await runTests(files.filter(isSlow), { atOnce: 4, env }),
  ];
  return Math.max(...statuses);
}

function runSoak(files) {
  const args = [...RUNNER, "--test-concurrency=1", ...files.length > 0 ? files : testsIn("test/slow/soak")];
  return run("node", args, { env: { PIPEDROP_SOAK: "1" } });
}

function main([first, ...rest]) {
  if (first === undefined) return runQuick();
  if (first === "slow") return runSlow();
  if (first === "soak") return runSoak(rest);
  if (first === "bench") return run("node", ["test/bench/main.js", ...rest]);
  return runTests([first, ...rest]);
}

// Deno fetches the dependencies once here, and not in the middle of a test.
process.exitCode = await run("deno", ["cache", "--quiet", "src/cli/main.ts"]) || await main(process.argv.slice(2));
