// This repository, with the links and programs of its node_modules, still builds after `get`.
import assert from "node:assert/strict";
import { existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { scratch } from "../../support/data.js";
import { get } from "../../support/get.js";
import { ROOT } from "../../support/paths.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { describeTree } from "../../support/random-tree.js";
import { RUNTIMES } from "../../support/runtimes.js";
import { OPTIONS, scaled } from "./scale.js";

/** The tests' own packages hold whole runtimes. */
const EXCLUDED = ["/test", "/dist", "/.git"].flatMap((pattern) => ["--exclude", pattern]);

// Each takes too long for the short soak.
for (const runtime of scaled(RUNTIMES, [])) {
  for (const flags of [[], ["--encrypt"]]) {
    it(`a checkout builds after get: ${[runtime.name, ...flags].join(" ")}`, OPTIONS, async (t) => {
      const cwd = scratch();
      t.after(() => rmSync(cwd, { recursive: true }));
      const sender = await start(t, runtime, ["send", ROOT, ...EXCLUDED, ...flags]);
      const { status, stderr } = await get(runtime, [sender.url, "checkout"], { cwd });
      assert.deepEqual([status, await sender.exited], [0, 0], stderr);
      const checkout = join(cwd, "checkout");
      assert.deepEqual(...[checkout, ROOT].map((root) => describeTree(join(root, "node_modules/.bin"))));
      const build = await run(["npm", "run", "-s", "build"], { cwd: checkout });
      assert.deepEqual([build.status, existsSync(join(checkout, "dist/pipedrop.cjs"))], [0, true], build.stderr);
    });
  }
}
