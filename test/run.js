// Runs the tests, the benchmark or the soak under Node 24, whichever Node started it:
//   node test/run.js [FILE...] | slow | matrix [FILE...] | bench [ARG...] | soak [FILE...]
// With no argument it runs the quick tests. `slow` runs those in test/slow/, and `matrix` both on every runtime.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { binary, ROOT } from "./support/paths.js";

const RUNNER = ["--test", "--test-reporter=spec"];
/** Tests fill and drop large buffers, and a fault for each small page of those can be half of a test's CPU time. */
const HUGE_PAGES = { GLIBC_TUNABLES: "glibc.malloc.hugetlb=1" };

const MATRIX = { PIPEDROP_MATRIX: "1" };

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

function runTests(files, { env } = {}) {
  const args = [...RUNNER, "--test-concurrency=4", "--test-timeout=900000", ...files];
  return run("node", args, { env: { ...HUGE_PAGES, ...env } });
}

function runSoak(files) {
  const args = [...RUNNER, "--test-concurrency=1", ...files.length > 0 ? files : testsIn("test/slow/soak")];
  return run("node", args, { env: { ...MATRIX, PIPEDROP_SOAK: "1" } });
}

function main([first, ...rest]) {
  if (first === undefined) return runTests(testsIn("test").filter((file) => !isSlow(file)));
  if (first === "slow") return runTests(testsIn("test/slow"));
  if (first === "matrix") return runTests(rest.length > 0 ? rest : testsIn("test"), { env: MATRIX });
  if (first === "soak") return runSoak(rest);
  if (first === "bench") return run("node", ["test/bench/main.js", ...rest]);
  return runTests([first, ...rest]);
}

// Deno fetches the dependencies once here, and not in the middle of a test.
process.exitCode = await run("deno", ["cache", "--quiet", "src/cli/main.ts"]) || await main(process.argv.slice(2));
