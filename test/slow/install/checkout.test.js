import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { before, describe, it } from "node:test";
import { begin } from "../../support/clients.js";
import { scratch } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { assertAnnouncesOverTls, assertMovesFiles } from "./support/checks.js";
import { emptyFolder, freshClone, linesUnder, README, Shell } from "./support/shell.js";

const [npmStart, denoRun, denoInstall] = linesUnder("From a checkout", 3);

describe("from a fresh clone", () => {
  let shell;
  before(async () => {
    shell = new Shell(await freshClone());
  });

  for (const [runtime, line] of [["Deno", denoRun], ["Node", npmStart]]) {
    it(`one line does all it takes to try it with ${runtime}`, async (t) => {
      assert.ok(README.includes(line));
      await assertMovesFiles(t, shell, line);
    });
  }

  it("Deno installs a command that runs in any folder", async (t) => {
    await shell.run(denoInstall);
    const elsewhere = new Shell(emptyFolder(), shell.env);
    await assertMovesFiles(t, elsewhere, "pipedrop send README.md");
    await assertAnnouncesOverTls(t, elsewhere, "pipedrop send README.md");
  });

  /** Has `npm start` half-way through an upload. The clone is built by now, so `--ignore-scripts` skips that. */
  async function receiving(t) {
    const inbox = scratch();
    const npm = await shell.serve(t, `exec npm start --ignore-scripts -- receive ${inbox}`);
    const client = await begin(t, "PUT", `${npm.url}a.txt`, { "content-length": 4 }, "ab");
    await grown(inbox, /./, 0);
    return { npm, client, stored: () => readFileSync(join(inbox, "a.txt"), "utf8") };
  }

  for (
    const [title, signal, status] of [
      ["SIGTERM to npm", (npm) => npm.kill("SIGTERM"), 143],
      ["SIGINT to npm", (npm) => npm.kill("SIGINT"), 130],
      ["Ctrl-C, which goes to npm and the server alike,", (npm) => process.kill(-npm.pid, "SIGINT"), 130],
    ]
  ) {
    it(`${title} stops npm start once its upload has ended`, { timeout: 60_000 }, async (t) => {
      const { npm, client, stored } = await receiving(t);
      signal(npm);
      await npm.stderr.until(/Waiting for running transfers/);
      await client.write("cd");
      assert.equal(await npm.exited, status);
      assert.equal(stored(), "abcd");
    });
  }

  it("Ctrl-C again aborts the upload", { timeout: 60_000 }, async (t) => {
    const { npm, stored } = await receiving(t);
    npm.kill("SIGINT");
    await npm.stderr.until(/Waiting for running transfers/);
    // One that comes very soon counts as an echo of the first.
    const pressing = setInterval(() => npm.kill("SIGINT"), 100);
    await npm.exited.finally(() => clearInterval(pressing));
    assert.throws(stored, { code: "ENOENT" });
  });
});
