import assert from "node:assert/strict";
import { chmodSync, chownSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { begin, curl } from "../../support/clients.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { grown, smallDisk } from "../../support/folders.js";
import { lacks, skip } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";
import { create, patch } from "../../support/tus.js";

const OVERWRITE = ["--keep", "--if-exists", "overwrite"];
const WITH_UMASK = { prefix: ["sh", "-c", 'umask 002 && exec "$@"', "sh"] };
const modeOf = (path) => statSync(path).mode & 0o777;
const put = (url, input = "new") => curl(["-T", "-", url], { input });

/** A file's mode, without the bits of group or others if they cannot enter every folder between `top` and it. */
function accessTo(path, top) {
  const folder = dirname(path);
  if (folder === top) return modeOf(path);
  const way = accessTo(folder, top);
  return modeOf(path) & (0o700 | (way & 0o010 ? 0o070 : 0) | (way & 0o001 ? 0o007 : 0));
}

/** Sends half of a body, does something, and sends the rest. Gives the access to the temporary file in between. */
async function modeOnTheWay(t, url, folder, meanwhile = () => {}, body = "half and half") {
  const client = await begin(t, "PUT", url, { "content-length": body.length }, body.slice(0, body.length / 2));
  const mode = accessTo(await grown(folder, /\.part$/), folder);
  meanwhile();
  await client.write(body.slice(body.length / 2));
  assert.equal(await client.status(), 200);
  return mode;
}

everywhere("what may replace a file is private until it gets that file's mode", async (t, runtime) => {
  const folder = scratch({ a: "old", program: "old" });
  const at = (name) => join(folder, name);
  const { url } = await start(t, runtime, ["receive", folder, "--unpack", ...OVERWRITE], WITH_UMASK);
  const upload = (name, meanwhile, body = noise(2000)) => modeOnTheWay(t, url + name, folder, meanwhile, body);
  assert.deepEqual([await upload("a", () => chmodSync(at("a"), 0o640)), modeOf(at("a"))], [0o600, 0o640]);
  const appear = () => writeFileSync(at("b"), "", { mode: 0o400 });
  assert.deepEqual([await upload("b", appear), modeOf(at("b"))], [0o600, 0o400]);
  assert.deepEqual([await upload("new"), modeOf(at("new"))], [0o600, 0o664]);

  chmodSync(at("program"), 0o600);
  const sources = scratch({ program: noise(100_000), other: "" });
  for (const name of ["program", "other"]) chmodSync(join(sources, name), 0o755);
  const { bytes: tar } = await run(["tar", "-cC", sources, "program", "other"]);
  assert.equal(await upload("x.tar", undefined, tar), 0o700);
  assert.deepEqual([modeOf(at("program")), modeOf(at("other"))], [0o700, 0o755]);

  const resumable = await create(url, 2, { filename: "a" }, {}, "x");
  const kept = Object.keys(filesIn(at(".pipedrop"))).map((name) => modeOf(join(at(".pipedrop"), name)));
  assert.deepEqual([modeOf(at(".pipedrop")), ...kept], [0o700, 0o600, 0o600]);
  assert.deepEqual([(await patch(resumable.url, 1, "y")).status, modeOf(at("a"))], [204, 0o640]);
});

everywhere("so is what replaces --output", async (t, runtime) => {
  const folder = scratch({ out: "old" });
  chmodSync(join(folder, "out"), 0o600);
  const { url } = await start(t, runtime, ["receive", "-o", join(folder, "out")]);
  assert.deepEqual([await modeOnTheWay(t, `${url}a`, folder), modeOf(join(folder, "out"))], [0o600, 0o600]);
});

everywhere("a new file has the usual mode, also by tus and on another file system", async (t, runtime) => {
  const folder = scratch({ "disk/.keep": "" });
  const disk = await smallDisk(t, join(folder, "disk"), "8m");
  if (!disk) return;
  const content = noise(2e6);
  const prefix = [...disk.prefix, ...WITH_UMASK.prefix];
  const [replacing, renaming] = await Promise.all([
    start(t, runtime, ["receive", folder, ...OVERWRITE], { prefix }),
    start(t, runtime, ["receive", folder], WITH_UMASK),
  ]);
  const inside = disk.inside(replacing.pid);
  writeFileSync(join(inside, "old"), "", { mode: 0o600 });
  for (const name of ["old", "new"]) await put(`${replacing.url}disk/${name}`, content);
  await create(renaming.url, 1, { filename: "a" }, {}, "x");
  assert.deepEqual(filesIn(inside, sha256), { new: sha256(content), old: sha256(content) });
  assert.deepEqual([join(inside, "old"), join(inside, "new"), join(folder, "a")].map(modeOf), [0o600, 0o664, 0o664]);
});

everywhere("owner and group are kept, or else no other group is let in", async (t, runtime) => {
  if (lacks(t, "setpriv") || (process.getuid() !== 0 && skip(t, "needs root"))) return;
  const outcomes = [];
  for (const prefix of [[], ["setpriv", "--bounding-set=-chown", "--inh-caps=-chown"]]) {
    const path = join(scratch({ out: "old" }), "out");
    chownSync(path, 1234, 5678);
    chmodSync(path, 0o660);
    const { url } = await start(t, runtime, ["receive", "-o", path], { prefix });
    await put(`${url}a`);
    outcomes.push([statSync(path).uid, statSync(path).gid, modeOf(path)]);
  }
  assert.deepEqual(outcomes, [[1234, 5678, 0o660], [0, process.getgid(), 0o600]]);
});
