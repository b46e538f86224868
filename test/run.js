// Runs the tests, the benchmark or the soak under Node 24, whichever Node started it:
//   node test/run.js [FILE...] | bench [ARG...] | soak [FILE...]
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { binary, ROOT } from "./support/paths.js";

const env = { ...process.env, PIPEDROP_SYSTEM_NODE: process.execPath };
const run = (name, args) => spawnSync(binary(name), args, { cwd: ROOT, env, stdio: "inherit" }).status ?? 1;

function testsIn(folder) {
  const names = readdirSync(join(ROOT, "test", folder)).filter((name) => name.endsWith(".test.js"));
  return names.map((name) => join("test", folder, name));
}

function nodeArguments([first, ...rest]) {
  if (first === "bench") return ["test/bench/main.js", ...rest];
  const runner = ["--test", "--test-reporter=spec"];
  if (first === "soak") {
    env.PIPEDROP_SOAK = "1";
    return [...runner, "--test-concurrency=1", ...rest.length > 0 ? rest : testsIn("soak")];
  }
  const files = first ? [first, ...rest] : ["unit", "e2e", "browser", "edge", "soak"].flatMap(testsIn);
  return [...runner, "--test-concurrency=3", "--test-timeout=900000", ...files];
}

// Deno fetches the dependencies once here, and not in the middle of a test.
process.exit(run("deno", ["cache", "--quiet", "src/cli/main.ts"]) || run("node", nodeArguments(process.argv.slice(2))));
