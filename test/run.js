// Runs the tests, the benchmark or the soak under Node 24, whichever Node started it:
//   node test/run.js [FILE...] | bench [ARG...] | soak [ARG...]
import { spawnSync } from "node:child_process";
import { readdirSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { binary, ROOT } from "./support/paths.js";

const env = { ...process.env, PIPEDROP_SYSTEM_NODE: process.execPath };
const run = (name, args) => spawnSync(binary(name), args, { cwd: ROOT, env, stdio: "inherit" }).status ?? 1;

function allTests() {
  return ["unit", "e2e", "browser", "edge", "soak"].flatMap((folder) =>
    readdirSync(join(ROOT, "test", folder))
      .filter((name) => name.endsWith(".test.js"))
      .map((name) => join("test", folder, name))
  );
}

const [first, ...rest] = process.argv.slice(2);
const args = first === "bench" || first === "soak" ? [join("test", first, "main.js"), ...rest] : [
  "--test",
  "--test-concurrency=3",
  "--test-timeout=900000",
  "--test-reporter=spec",
  ...first ? [first, ...rest] : allTests(),
];

// Deno fetches the dependencies once here, and not in the middle of a test.
process.exit(run("deno", ["cache", "--quiet", "src/cli/main.ts"]) || run("node", args));
