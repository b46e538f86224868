// This repository, with the links and programs of its node_modules, still builds after `get` and after `put`.
import assert from "node:assert/strict";
import { existsSync, rmSync } from "node:fs";
import { basename, join } from "node:path";
import { it } from "node:test";
import { scratch } from "../../support/data.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { ROOT } from "../../support/paths.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { put } from "../../support/put.js";
import { describeTree } from "../../support/random-tree.js";
import { RUNTIMES } from "../../support/runtimes.js";
import { OPTIONS, scaled } from "./scale.js";

/** The tests' own packages hold whole runtimes. */
const EXCLUDED = ["/test", "/dist", "/.git"].flatMap((pattern) => ["--exclude", pattern]);

/** Each gives the server, and the client's result. */
const WAYS = {
  async get(t, runtime, flags, cwd) {
    const sender = await start(t, runtime, ["send", ROOT, ...EXCLUDED, ...flags]);
    return [sender, await get(runtime, [sender.url, basename(ROOT)], { cwd })];
  },
  async put(t, runtime, flags, cwd) {
    const receiver = await start(t, runtime, ["receive", cwd, ...flags]);
    return [receiver, await put(t, runtime, [ROOT, ...EXCLUDED, receiver.url], { env: NO_PROXIES })];
  },
};

// Each takes too long for the short soak.
for (const runtime of scaled(RUNTIMES, [])) {
  for (const [way, transfer] of Object.entries(WAYS)) {
    for (const flags of [[], ["--encrypt"]]) {
      it(`a checkout builds after ${way}: ${[runtime.name, ...flags].join(" ")}`, OPTIONS, async (t) => {
        const cwd = scratch();
        t.after(() => rmSync(cwd, { recursive: true }));
        const [server, { status, stderr }] = await transfer(t, runtime, flags, cwd);
        assert.equal(status, 0, stderr);
        assert.equal(await server.exited, 0);
        const checkout = join(cwd, basename(ROOT));
        assert.deepEqual(...[checkout, ROOT].map((root) => describeTree(join(root, "node_modules/.bin"))));
        const build = await run(["npm", "run", "-s", "build"], { cwd: checkout });
        assert.deepEqual([build.status, existsSync(join(checkout, "dist/pipedrop.cjs"))], [0, true], build.stderr);
      });
    }
  }
}
