// A start clears the temporary files of processes that have ended, and only those.
import assert from "node:assert/strict";
import { readdirSync, utimesSync, writeFileSync } from "node:fs";
import { hostname, uptime } from "node:os";
import { basename, join } from "node:path";
import process from "node:process";
import { begin } from "../../support/clients.js";
import { filesIn, scratch, scratchFile } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { lacks, skip } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { create, patch } from "../../support/tus.js";

const CONTAINER = ["unshare", "--map-root-user", "--pid", "--kill-child"];
/** Above the most that Linux allows. */
const NO_PROCESS = 5_000_000;

async function lacksContainers(t) {
  if (lacks(t, "unshare")) return true;
  const { status } = await run([...CONTAINER, "--mount-proc", "true"]);
  return status !== 0 && skip(t, "needs the right to make PID namespaces");
}

/** A command line's start that shows it other content at some paths. */
function showing(files) {
  const mounts = Object.entries(files).map(([path, text]) => `mount --bind ${scratchFile("a", text)} ${path} &&`);
  return ["unshare", "--map-root-user", "--mount", "sh", "-c", `${mounts.join(" ")} exec "$@"`, "sh"];
}

async function uploading(t, runtime, folder, name, prefix) {
  const server = await start(t, runtime, ["receive", folder, "--keep"], { prefix });
  const client = await begin(t, "PUT", server.url + name, { "content-length": name.length + 1 }, name);
  return { server, client, path: await grown(folder, /\.part$/, name.length) };
}

everywhere("running uploads outlast a start in another PID namespace", async (t, runtime) => {
  if (await lacksContainers(t)) return;
  const folder = scratch();
  const outside = await uploading(t, runtime, folder, "a");
  const resumable = await create(outside.server.url, 2, { filename: "tus" }, {}, "t");
  // Both containers' servers have the id 1.
  const inside = await uploading(t, runtime, folder, "bb", [...CONTAINER, "--mount-proc"]);
  const last = await start(t, runtime, ["receive", folder], { prefix: CONTAINER });
  await create(last.url, 1, { filename: "last" }, {}, "!");
  assert.equal(await last.exited, 0);
  for (const { client } of [outside, inside]) {
    await client.write("!");
    assert.equal(await client.status(), 200);
  }
  await patch(resumable.url, 1, "!");
  assert.deepEqual(filesIn(folder), { a: "a!", bb: "bb!", last: "!", tus: "t!" });
});

everywhere(
  "a reused id, version 0.1.0 and great age are cleared, and an archive's old time is not",
  async (t, runtime) => {
    const folder = scratch();
    const running = basename((await uploading(t, runtime, folder, "a")).path);
    const [, tag] = running.split("-");
    const hostTag = ([...hostname()].reduce((hash, it) => Math.imul(hash, 31) + it.charCodeAt(0), 7) >>> 0).toString(
      36,
    );
    const leave = (owner, accessed = new Date(), modified = accessed) => {
      const name = `.pipedrop-${owner}-0.part`;
      writeFileSync(join(folder, name), "");
      utimesSync(join(folder, name), accessed, modified);
      return name;
    };
    leave(`${tag}-${process.pid}`);
    leave(`${hostTag}-${NO_PROCESS}`);
    leave("old-1", new Date(0));
    const kept = [
      leave(`${hostTag}-${process.pid}`),
      leave(`far-${NO_PROCESS}`),
      leave("tar-1", new Date(), new Date(0)),
    ];
    await start(t, runtime, ["receive", folder]);
    assert.deepEqual(readdirSync(folder).sort(), [running, ...kept].sort());
  },
);

anywhere("a reboot clears this machine's files, and not those of one with its name", async (t, runtime) => {
  if (await lacksContainers(t)) return;
  const folder = scratch();
  const machine = (digit) => ({ "/etc/machine-id": digit.repeat(32) });
  const earlierBoot = { "/proc/sys/kernel/random/boot_id": "earlier" };
  const ours = await uploading(t, runtime, folder, "a", showing({ ...machine("a"), ...earlierBoot }));
  const theirs = await uploading(t, runtime, folder, "bb", showing({ ...machine("b"), ...earlierBoot }));
  const restart = () => start(t, runtime, ["receive", folder], { prefix: showing(machine("a")) });
  await restart();
  assert.equal(readdirSync(folder).length, 2, "what was written since this boot has a running owner");
  const beforeBoot = new Date(Date.now() - (uptime() + 60) * 1000);
  if (Date.now() - beforeBoot > 24 * 3_600_000) {
    return t.diagnostic("a file from before this boot is cleared by its age");
  }
  for (const { path } of [ours, theirs]) utimesSync(path, beforeBoot, beforeBoot);
  await restart();
  assert.deepEqual(readdirSync(folder), [basename(theirs.path)]);
});
