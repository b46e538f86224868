import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { binary, ROOT } from "./paths.js";

const TEST_TIMEOUT = Number(process.env.PIPEDROP_TEST_TIMEOUT ?? 120_000);
/** The Node that the tests were started with. */
export const SYSTEM_NODE = process.env.PIPEDROP_SYSTEM_NODE ?? process.execPath;
const systemMajor = execFileSync(SYSTEM_NODE, ["--version"], { encoding: "utf8" }).match(/\d+/)[0];

/** `argv` runs a script, `command` runs pipedrop, and `module(path)` is a source file as that runtime imports it. */
function runtime(root, name, argv, compiled) {
  const module = (path) => compiled ? join(root, "dist", path.replace(/\.ts$/, ".js")) : join(root, path);
  return { name, argv, module, command: [...argv, join(root, compiled ? "dist/pipedrop.cjs" : "src/cli/main.ts")] };
}

/** Every runtime, with the pipedrop of a built checkout. */
export function runtimesOf(root) {
  return [
    ...systemMajor === "24" ? [] : [runtime(root, `node${systemMajor}`, [SYSTEM_NODE], true)],
    runtime(root, "node24", [binary("node")], true),
    runtime(root, "deno", [binary("deno"), "run", "--quiet", "-A", "--config", join(root, "deno.json")], false),
    runtime(root, "bun", [binary("bun")], false),
  ];
}

const ALL = runtimesOf(ROOT);

/** For what does not depend on the runtime. */
export const NODE = ALL.find(({ name }) => name === "node24");

/** All of them, or those that PIPEDROP_RUNTIMES lists, such as `deno,bun`. */
export const RUNTIMES = ALL.filter(({ name }) => process.env.PIPEDROP_RUNTIMES?.split(",").includes(name) ?? true);

/** Whether every test is to run on all of those. Otherwise a test leaves out the runtimes that add little to it. */
export const IS_MATRIX = Boolean(process.env.PIPEDROP_MATRIX || process.env.PIPEDROP_RUNTIMES);

/** One of a list. A title always gets the same one, whatever other tests there are. */
const pick = (list, title) => list[createHash("sha256").update(title).digest()[0] % list.length];

/** Deno, Bun and one of the Nodes. */
function eachKind(title) {
  const nodes = RUNTIMES.filter(({ name }) => name.startsWith("node"));
  return RUNTIMES.filter((runtime) => !nodes.includes(runtime) || runtime === pick(nodes, title));
}

/** For `narrowTests`: each test runs on one runtime, and they share the tests among them. */
export const oneRuntime = (title) => [pick(RUNTIMES, title)];

let narrow = (_, runtimes) => runtimes;

/** From here on, a test is defined only on the runtimes that `choose(title, usual)` gives. */
export function narrowTests(choose) {
  narrow = choose;
}

function definer(usual) {
  return (title, body, { timeout = TEST_TIMEOUT } = {}) => {
    const runtimes = narrow(title, IS_MATRIX ? RUNTIMES : usual(title));
    if (runtimes.length === 0) return;
    describe(title, () => {
      for (const runtime of runtimes) it(runtime.name, { timeout }, (t) => body(t, runtime));
    });
  };
}

/** Defines a test of what may differ by runtime: sockets, files, processes. The body gets its context and a runtime. */
export const everywhere = definer(eachKind);

/** The same for what our own logic decides. Outside the matrix it runs on one runtime. */
export const anywhere = definer(oneRuntime);
