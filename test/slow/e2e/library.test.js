import assert from "node:assert/strict";
import { join } from "node:path";
import { describe, it } from "node:test";
import { pathToFileURL } from "node:url";
import { begin, curl } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { ROOT } from "../../support/paths.js";
import { launch } from "../../support/processes.js";
import { everywhere, RUNTIMES } from "../../support/runtimes.js";
import { tusUpload } from "../../support/tus.js";

const DATA = noise(40_000_000);
const HASH = sha256(DATA);

async function exercise(t, runtime, kind) {
  const folder = scratch({ "file.bin": DATA });
  const [file, inbox] = [join(folder, "file.bin"), join(folder, "inbox")];
  const modules = ["mod.ts", "src/host/mod.ts"].map(runtime.module);
  const script = join(ROOT, "test/slow/e2e/fixtures/library-server.js");
  const server = launch(t, [...runtime.argv, script, ...modules, kind, folder], {
    env: { NO_COLOR: "1", FORCE_COLOR: undefined },
  });
  const base = `http://127.0.0.1:${(await server.stdout.until(/(\d+)\n/))[1]}/prefix`;

  const broken = await begin(t, "PUT", `${base}/up/broken`, { "content-length": 10 }, "half");
  await grown(inbox, /\.part$/);
  broken.socket.destroy();
  await eventually(() => Object.keys(filesIn(inbox)).length === 0);
  assert.match((await curl(`${base}/up/`)).text, /<form/);
  assert.equal((await curl(["-F", `f=@${file};filename=form.bin`, `${base}/up/`])).status, 200);
  assert.equal((await curl(["-T", file, `${base}/up/`])).status, 200);
  await tusUpload(`${base}/up/`, DATA, { chunkSize: 15_000_000, metadata: { filename: "tus.bin" }, retryDelays: [] });
  assert.equal(await (await begin(t, "PUT", `${base}/up/big`, { "content-length": 60_000_000 }, "x")).status(), 413);
  assert.deepEqual(filesIn(inbox, sha256), { "file.bin": HASH, "form.bin": HASH, "tus.bin": HASH });
  assert.equal(sha256((await curl(["-F", `f=@${file}`, `${base}/keep/`])).body), HASH);

  const cancelled = await begin(t, "GET", `${base}/down/`);
  await cancelled.status();
  cancelled.socket.destroy();
  assert.deepEqual((await curl(["-r", "0-1", `${base}/down/file.bin`])).body, DATA.subarray(0, 2));
  assert.equal(sha256((await curl(`${base}/down/`)).body), HASH);
  assert.equal((await curl(`${base}/down/`)).status, 410);

  const plain = await curl(["-F", "f=abc;filename=a", `${base}/plain/`]);
  assert.deepEqual([JSON.parse(plain.text), plain.headers["set-cookie"]], [{ size: 3, sameGlobals: true }, "a=1, b=2"]);
}

for (
  const [kind, title] of [["serve", "serve"], ["hono", "a Hono app"], [
    "native",
    "Deno.serve and Bun.serve",
  ]]
) {
  describe(`the same handlers upload and download under a prefix of ${title}`, () => {
    for (const runtime of RUNTIMES.filter(({ name }) => kind !== "native" || !name.startsWith("node"))) {
      it(runtime.name, { timeout: 120_000 }, (t) => exercise(t, runtime, kind));
    }
  });
}

everywhere(
  "serve gives any handler a Request that it can clone, and one whose target is in normal form",
  async (t, runtime) => {
    const input = `
    import { serve } from "${pathToFileURL(runtime.module("src/host/mod.ts"))}";
    const server = await serve(async (request) => {
      const texts = await Promise.all([request.clone().text(), new Request(request).text()]);
      return Response.json([request.url, ...texts]);
    }, { host: "127.0.0.1", port: 0 });
    console.log("port " + server.port);`;
    const server = launch(t, [...runtime.argv, scratchFile("server.mjs", input)]);
    const url = `http://127.0.0.1:${(await server.stdout.until(/port (\d+)\n/))[1]}/`;
    const reply = await curl([
      "--request-target",
      "/a\\b/%2e%2e/c",
      "-H",
      "host: [::ffff:127.0.0.1]",
      "-d",
      "text",
      url,
    ]);
    const [seen, ...texts] = JSON.parse(reply.text);
    assert.deepEqual([seen, texts], ["http://[::ffff:7f00:1]/a/c", ["text", "text"]]);
    for (const bad of [["-X", "TRACE"], ["-H", "host: a/b"], ["-H", "host: 1.2.3.999"], ["--request-target", "*"]]) {
      assert.equal((await curl([...bad, url])).status, 400, bad.join(" "));
    }
  },
);
