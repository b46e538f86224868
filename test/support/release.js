import { mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "./data.js";
import { ROOT } from "./paths.js";
import { run } from "./processes.js";
import { runtimesOf } from "./runtimes.js";

/** Builds an earlier commit with today's dependencies, and gives it on Node 24. Nothing where git lacks the commit. */
export async function buildRelease(commit) {
  const { status, bytes } = await run(["git", "archive", commit, "--", ":!test", ":!docs"], { cwd: ROOT }).catch(
    () => ({}),
  );
  if (status !== 0) return undefined;
  const cwd = scratch();
  await run(["tar", "x"], { cwd, input: bytes });
  mkdirSync(join(cwd, "test"));
  for (const path of ["node_modules", "test/node_modules"]) symlinkSync(join(ROOT, path), join(cwd, path));
  const build = await run(["npm", "run", "-s", "build"], { cwd });
  if (build.status !== 0) throw new Error(`${commit} does not build: ${build.stdout}${build.stderr}`);
  return runtimesOf(cwd).find(({ name }) => name === "node24");
}
