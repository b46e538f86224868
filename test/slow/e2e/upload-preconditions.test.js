import assert from "node:assert/strict";
import { dirname } from "node:path";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { create, patch } from "../../support/tus.js";

const FREE = "If-None-Match: *";
const put = (url, header, input = "new") => curl(["-H", header, "-T", "-", url], { input });

anywhere("a precondition that fails takes no body and spends nothing", async (t, runtime) => {
  const folder = scratch({ a: "old" });
  const server = await start(t, runtime, ["receive", folder, "--if-exists", "overwrite"]);
  const patiently = ["--expect100-timeout", "60", "-T", scratchFile("a", noise(2e6))];
  const { status, uploaded, text } = await curl(["-H", FREE, ...patiently, server.url]);
  assert.deepEqual([status, uploaded, filesIn(folder)], [412, 0, { a: "old" }]);
  assert.match(text, /If-None-Match/);
  assert.equal((await put(`${server.url}b`, FREE)).status, 200);
  assert.deepEqual([await server.exited, filesIn(folder)], [0, { a: "old", b: "new" }]);
});

anywhere("--output is replaced only if it still has the tag that send gave", async (t, runtime) => {
  const path = scratchFile("out", "old");
  const [sender, { url }] = await Promise.all([
    start(t, runtime, ["send", path]),
    start(t, runtime, ["receive", "--keep", "-o", path]),
  ]);
  const { etag } = (await curl(["-I", sender.url])).headers;
  assert.equal((await put(`${url}any`, FREE)).status, 412);
  assert.equal((await create(url, 3, {}, { "if-none-match": "*" })).status, 412);
  assert.equal((await put(`${url}any`, `If-Match: ${etag}`, "first")).status, 200);
  assert.equal((await put(`${url}any`, `If-Match: ${etag}`, "second")).status, 412);
  assert.deepEqual(filesIn(dirname(path)), { out: "first" });
});

anywhere("each file of an archive must meet them, and of 20 racing PUTs one wins", async (t, runtime) => {
  const folder = scratch({ a: "old" });
  const { url } = await start(t, runtime, ["receive", folder, "--keep", "--unpack", "--if-exists", "overwrite"]);
  const { bytes: tar } = await run(["tar", "-cC", scratch({ a: "new" }), "a"]);
  assert.equal((await put(`${url}x.tar`, FREE, tar)).status, 412);
  const upload = await create(url, tar.length, { filename: "x.tar" }, { "if-none-match": "*" });
  assert.equal((await patch(upload.url, 0, tar)).status, 412);

  const racer = (_, index) => fetch(`${url}b`, { method: "PUT", body: `${index}`, headers: { "if-none-match": "*" } });
  const statuses = (await Promise.all(Array.from({ length: 20 }, racer))).map(({ status }) => status);
  assert.deepEqual(statuses.toSorted(), [200, ...Array(19).fill(412)]);
  assert.deepEqual(filesIn(folder), { a: "old", b: `${statuses.indexOf(200)}` });
});

everywhere("stdout has no file that If-Match could match", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "-"]);
  assert.equal((await put(`${server.url}a`, "If-Match: *", "first")).status, 412);
  assert.equal((await put(`${server.url}a`, FREE, "second")).status, 200);
  assert.deepEqual([await server.exited, server.stdout.text], [0, "second"]);
});
