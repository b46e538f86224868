// Faults of disks and file systems, which strace puts in place of the system's own answers.
import assert from "node:assert/strict";
import { join } from "node:path";
import { curl } from "../../support/clients.js";
import { filesIn, scratch } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";
import { failing } from "../../support/system-calls.js";
import { create, patch } from "../../support/tus.js";

const SYNC = "fsync,fdatasync";
const LINK = "?link,linkat";
const put = (url, input = "new", args = []) => curl([...args, "-T", "-", url], { input });

everywhere("a folder that fails to sync gives 500, keeps nothing and spends nothing", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch();
  const faults = failing(SYNC, "EIO", ["bad", "new", "packed"].map((name) => join(folder, name)));
  const server = await start(t, runtime, ["receive", folder, "--unpack"], faults);
  const { status, text } = await put(`${server.url}bad/a`);
  assert.deepEqual([status, text.trim()], [500, 'Cannot save "bad/a": the device reported an error']);
  for (const attempt of [1, 2]) {
    assert.equal((await put(`${server.url}new/deep/a`)).status, 500, `a new folder's parent, attempt ${attempt}`);
  }
  const upload = await create(server.url, 3, { filename: "bad/b" });
  assert.equal((await patch(upload.url, 0, "new")).status, 500);
  const packed = scratch({ "packed/empty/a": "" });
  const { bytes: tar } = await run(["tar", "-c", "--no-recursion", "-C", packed, "packed/empty"]);
  assert.equal((await put(`${server.url}x.tar`, tar)).status, 500);
  assert.deepEqual(filesIn(folder), {});
  assert.equal((await put(`${server.url}a`)).status, 200);
  assert.equal(await server.exited, 0);
});

everywhere("a replacement that fails to sync says that it is in place", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const folder = scratch({ a: "old" });
  const args = ["receive", folder, "--if-exists", "overwrite"];
  const { url } = await start(t, runtime, args, failing(SYNC, "EIO", [folder]));
  const { status, text } = await put(`${url}a`);
  assert.match(text, /the new file is in place/);
  assert.equal((await create(url, 3)).status, 500, "the name of the store's folder is not durable");
  assert.deepEqual([status, filesIn(folder)], [500, { a: "new" }]);
});

everywhere("the folders that were made for the destination are synced too", async (t, runtime) => {
  if (lacks(t, "strace")) return;
  const parent = scratch();
  const { url } = await start(t, runtime, ["receive", join(parent, "x/y")], failing(SYNC, "EIO", [parent]));
  assert.deepEqual([(await put(`${url}a`)).status, filesIn(parent)], [500, {}]);
});

for (const error of ["EINVAL", "EOPNOTSUPP", "EPERM"]) {
  everywhere(`${error} says only that folders cannot be synced`, async (t, runtime) => {
    if (lacks(t, "strace")) return;
    const folder = scratch();
    const { url } = await start(t, runtime, ["receive", folder], failing(SYNC, error, [folder]));
    assert.deepEqual([(await put(`${url}a`)).status, filesIn(folder)], [200, { a: "new" }]);
  });
}

for (const error of ["EISDIR", "EOPNOTSUPP", "ENOSYS", "EACCES", "EXDEV"]) {
  everywhere(`files are stored, and none replaced, where a link gives ${error}`, async (t, runtime) => {
    if (lacks(t, "strace")) return;
    const folder = scratch();
    const { url } = await start(t, runtime, ["receive", folder, "--keep"], failing(LINK, error));
    await put(`${url}a`, "first");
    await put(`${url}a`, "second");
    await create(url, 5, { filename: "a" }, {}, "third");
    assert.deepEqual(filesIn(folder), { "a": "first", "a (1)": "second", "a (2)": "third" });
  });
}
