import assert from "node:assert/strict";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { binary, ROOT } from "../support/paths.js";
import { launch } from "../support/processes.js";

/** Runs an example in a new folder, and waits for the link that it prints. */
async function example(t, [runtime, ...flags], name, args = []) {
  const cwd = scratch();
  const argv = [binary(runtime), ...flags, join(ROOT, "examples", name), ...args];
  const server = launch(t, argv, { cwd, env: { PORT: "0" } });
  return { ...server, cwd, url: (await server.stdout.until(/^(http\S+)\n/))[1] };
}

it("the Deno.serve example saves uploads", async (t) => {
  const { url, cwd } = await example(t, ["deno", "run", "-A"], "deno.js");
  const bytes = noise(3_000_000);
  assert.equal((await curl(["-T", scratchFile("a.bin", bytes), url])).status, 200);
  assert.equal((await curl(["-F", `f=@${scratchFile("b.txt", "b")}`, url])).status, 200);
  assert.deepEqual(filesIn(cwd, sha256), { "inbox/a.bin": sha256(bytes), "inbox/b.txt": sha256("b") });
});

it("the Bun.serve example sends a file once, and exits", async (t) => {
  const bytes = noise(3_000_000);
  const { url, exited } = await example(t, ["bun"], "bun.js", [scratchFile("a.bin", bytes)]);
  assert.equal((await curl(new URL("/", url).href)).status, 404);
  const reply = await curl(url);
  assert.deepEqual([reply.exit, sha256(reply.body), await exited], [0, sha256(bytes), 0]);
});

it("the Hono example serves handlers beside its own routes", async (t) => {
  const { url, cwd } = await example(t, ["node"], "hono.js");
  assert.match((await curl(url)).text, /^Upload at/);
  assert.equal((await curl(["-T", scratchFile("a.txt", "a"), `${url}inbox/`])).status, 200);
  assert.equal((await curl(["-T", scratchFile("big", noise(1_000_001)), `${url}inbox/`])).status, 413);
  assert.deepEqual(filesIn(cwd), { "inbox/a.txt": "a" });
  assert.equal((await curl(`${url}voucher/`)).text, "One free coffee\n");
  assert.equal((await curl(`${url}voucher/`)).status, 410);
});
