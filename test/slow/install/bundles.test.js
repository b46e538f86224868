import assert from "node:assert/strict";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { scratch, scratchFile } from "../../support/data.js";
import { ROOT } from "../../support/paths.js";
import { assertAnnouncesOverTls, assertKnowsItsName, assertMovesFiles } from "./support/checks.js";
import { emptyFolder, linesUnder, Shell } from "./support/shell.js";

const [node, deno, bun, compile, compiled] = linesUnder("As a single file", 5);
const code = readFileSync(join(ROOT, "dist/pipedrop.mjs"), "utf8");

/** With empty caches, and Bun and Deno forbidden to fetch a package that the file might lack. */
function shellWithFile() {
  const folder = emptyFolder({
    "pipedrop.mjs": code,
    "bunfig.toml": '[install]\nauto = "disable"\n',
    "deno.json": '{ "nodeModulesDir": "manual" }',
  });
  return new Shell(folder, { DENO_DIR: scratch(), BUN_INSTALL_CACHE_DIR: scratch() });
}

describe("the single file", () => {
  for (const [name, line] of Object.entries({ node, deno, bun })) {
    it(`runs under ${name}`, async (t) => {
      const shell = shellWithFile();
      await assertMovesFiles(t, shell, line);
      await assertKnowsItsName(shell, join(shell.cwd, "pipedrop.mjs"), line.split(" pipedrop.mjs")[0]);
      await assertAnnouncesOverTls(t, shell, line);
    });
  }

  it("compiles to a program, which ignores the settings of the folder that it runs in", async (t) => {
    const shell = shellWithFile();
    await shell.run(`${compile} && rm pipedrop.mjs`);
    writeFileSync(join(shell.cwd, ".env"), "PIPEDROP_PASSWORD=unwanted\n");
    writeFileSync(join(shell.cwd, "bunfig.toml"), 'preload = ["./missing.js"]\n');
    await assertMovesFiles(t, shell, compiled);
    await assertKnowsItsName(shell, join(shell.cwd, "pipedrop"));
    await assertAnnouncesOverTls(t, shell, compiled);
  });

  it("carries the licences of the packages in it", () => {
    for (const name of ["hono", "uqr", "@homebridge/ciao"]) assert.ok(code.includes(`/*! ${name} `), name);
  });
});

// What @hono/node-server, --mdns and archives bring with them.
const LOADED_ON_DEMAND = ["http2", "worker_threads", "zlib"];

for (const path of ["src/cli/bin.cjs", "dist/pipedrop.mjs"]) {
  it(`${path} shows the link without loading what other features need`, async (t) => {
    const spy = scratchFile("spy.cjs", 'process.on("exit", () => console.log(process.moduleLoadList.join("\\n")));');
    const server = await new Shell(emptyFolder()).serve(t, `exec node -r ${spy} ${join(ROOT, path)} send README.md`);
    server.kill("SIGTERM");
    await server.exited;
    const isLoaded = (name) => server.stdout.text.includes(`NativeModule ${name}\n`);
    assert.ok(isLoaded("net"));
    assert.deepEqual(LOADED_ON_DEMAND.filter(isLoaded), []);
  });
}
