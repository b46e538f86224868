import assert from "node:assert/strict";
import { copyFileSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { binary, ROOT } from "../support/paths.js";
import { launch } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";
import { tusUpload } from "../support/tus.js";

/** Runs an example in a new folder, and waits for the link that it prints. */
async function example(t, runner, name, args = []) {
  const cwd = scratch();
  const argv = [...runner, join(ROOT, "examples", name), ...args];
  const server = launch(t, argv, { cwd, env: { PORT: "0" } });
  return { ...server, cwd, url: (await server.stdout.until(/^(http\S+)\n/))[1] };
}

it("the Deno.serve example saves uploads", async (t) => {
  const { url, cwd } = await example(t, [binary("deno"), "run", "-A"], "deno.js");
  const bytes = noise(3_000_000);
  assert.equal((await curl(["-T", scratchFile("a.bin", bytes), url])).status, 200);
  assert.equal((await curl(["-F", `f=@${scratchFile("b.txt", "b")}`, url])).status, 200);
  assert.deepEqual(filesIn(cwd, sha256), { "inbox/a.bin": sha256(bytes), "inbox/b.txt": sha256("b") });
});

it("the Bun.serve example sends a file once, and exits", async (t) => {
  const bytes = noise(3_000_000);
  const { url, exited } = await example(t, [binary("bun")], "bun.js", [scratchFile("a.bin", bytes)]);
  assert.equal((await curl(new URL("/", url).href)).status, 404);
  const reply = await curl(url);
  assert.deepEqual([reply.exit, sha256(reply.body), await exited], [0, sha256(bytes), 0]);
});

it("the Hono example serves handlers beside its own routes", async (t) => {
  const { url, cwd } = await example(t, [binary("node")], "hono.js");
  assert.match((await curl(url)).text, /^Upload at/);
  assert.equal((await curl(["-T", scratchFile("a.txt", "a"), `${url}inbox/`])).status, 200);
  assert.equal((await curl(["-T", scratchFile("big", noise(1_000_001)), `${url}inbox/`])).status, 413);
  assert.deepEqual(filesIn(cwd), { "inbox/a.txt": "a" });
  assert.equal((await curl(`${url}voucher/`)).text, "One free coffee\n");
  assert.equal((await curl(`${url}voucher/`)).status, 410);
});

everywhere("the plain handler reads a form under serve", async (t, runtime) => {
  const { url } = await example(t, runtime.argv, "form-data.js");
  const bytes = noise(3_000_000);
  const reply = await curl(["-F", `f=@${scratchFile("a.bin", bytes)}`, "-F", "note=hello", url]);
  assert.deepEqual(JSON.parse(reply.text), [{ name: "a.bin", size: bytes.length, sha256: sha256(bytes) }]);
  assert.equal((await curl(["-d", "{}", "-H", "content-type: application/json", url])).status, 400);
});

it("the Express example serves handlers beside its own routes", async (t) => {
  // Express is one of the tests' packages, so the example runs from a folder that has both it and pipedrop.
  const project = scratch({ "package.json": '{ "type": "module" }' });
  mkdirSync(join(project, "node_modules"));
  const packages = { pipedrop: ".", express: "test/node_modules/express", "@hono": "node_modules/@hono" };
  for (const [name, path] of Object.entries(packages)) {
    symlinkSync(join(ROOT, path), join(project, "node_modules", name));
  }
  copyFileSync(join(ROOT, "examples/express.js"), join(project, "express.js"));
  const server = launch(t, [binary("node"), "express.js"], { cwd: project, env: { PORT: "0" } });
  const [, url] = await server.stdout.until(/^(http\S+)\n/);

  const bytes = noise(3_000_000);
  assert.match((await curl(url)).text, /^Upload at/);
  assert.equal((await curl(["-F", `f=@${scratchFile("form.bin", bytes)}`, `${url}inbox/`])).status, 200);
  await tusUpload(`${url}inbox/`, bytes, { chunkSize: 1e6, metadata: { filename: "tus.bin" }, retryDelays: [] });
  assert.deepEqual(filesIn(join(project, "inbox"), sha256), { "form.bin": sha256(bytes), "tus.bin": sha256(bytes) });
  assert.match((await curl(`${url}inbox/`)).text, new RegExp(`data-link="${url}inbox/"`));
  assert.equal((await curl(`${url}voucher/`)).text, "One free coffee\n");
  assert.equal((await curl(`${url}voucher/`)).status, 410);
});
