import assert from "node:assert/strict";
import { after, it } from "node:test";
import { assertAnnouncesOverTls, assertMovesFiles } from "./support/checks.js";
import { fileServer, startRegistry } from "./support/servers.js";
import { emptyFolder, emptyProject, freshClone, linesUnder, README, Shell } from "./support/shell.js";

const [run, install] = linesUnder("From a URL", 2);
const registry = await startRegistry({ after });
const url = await fileServer({ after }, await freshClone());
const shellIn = (folder) => new Shell(folder, { ...registry.env(), URL: url });

it("Deno runs it from a URL, and after that with no network", async (t) => {
  assert.ok(README.includes(run));
  const shell = shellIn(emptyFolder());
  await assertMovesFiles(t, shell, run);
  await assertAnnouncesOverTls(t, shell, run);
});

it("Deno runs it from a URL inside somebody's npm project", async (t) => {
  await assertMovesFiles(t, shellIn(emptyProject()), run);
});

it("Deno installs it from a URL", async (t) => {
  const shell = shellIn(emptyFolder());
  await shell.run(install);
  await assertMovesFiles(t, shell, "pipedrop send README.md");
  await assertAnnouncesOverTls(t, shell, "pipedrop send README.md");
});
