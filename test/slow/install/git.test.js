import assert from "node:assert/strict";
import { lstatSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { pathToFileURL } from "node:url";
import { IS_MATRIX } from "../../support/runtimes.js";
import { assertAnnouncesOverTls, assertMovesFiles } from "./support/checks.js";
import { startRegistry } from "./support/servers.js";
import { emptyFolder, emptyProject, freshClone, linesUnder, README, Shell } from "./support/shell.js";

const [install, bunx] = linesUnder("From a git URL", 2);
const [, installInProject] = linesUnder("As a library", 4);
const GIT_URL = pathToFileURL(await freshClone()).href;

// npm builds with the tools that package-lock.json pins by their hashes, so it keeps its own cache and registry.
it("npm installs a git URL as a command", async (t) => {
  assert.ok(README.includes(install));
  const shell = new Shell(emptyFolder(), { GIT_URL });
  await shell.run(install);
  assert.ok(lstatSync(join(shell.prefix, "lib/node_modules/pipedrop")).isDirectory());
  await assertMovesFiles(t, shell, "pipedrop send README.md");
  await assertAnnouncesOverTls(t, shell, "pipedrop send README.md");
});

// It builds the clone as the line above does, and installs the result as a tarball is installed in a project.
if (IS_MATRIX) {
  it("npm installs a git URL in a project", async (t) => {
    const shell = new Shell(emptyProject(), { GIT_URL });
    await shell.run(installInProject);
    await assertMovesFiles(t, shell, "npx --no -- pipedrop send README.md");
  });
}

it("bunx runs a git URL, and says what to do without --bun", async (t) => {
  assert.ok(README.includes(bunx));
  const registry = await startRegistry(t);
  const shell = new Shell(emptyFolder(), { ...registry.env(), GIT_URL });
  await assertMovesFiles(t, shell, bunx);
  await assert.rejects(shell.run(bunx.replace("--bun ", "").replace("send README.md", "--version")), /Use bunx --bun/);
  await assertAnnouncesOverTls(t, shell, bunx);
});
