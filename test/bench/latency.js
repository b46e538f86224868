import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { LOOPBACK, start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { RUNTIMES } from "../support/runtimes.js";
import { GIB } from "../support/sizes.js";
import { alternate, print, timed, writeBlocks } from "./measure.js";

/** The milliseconds from a command's launch until it shows a link. */
export async function timeToLink(bench, argv) {
  const began = performance.now();
  const server = launch(bench, argv);
  await server.stderr.until(/http:\/\//);
  const time = performance.now() - began;
  server.kill("SIGKILL");
  await server.exited;
  return time;
}

export async function startUp(bench) {
  const [esm, cjs] = ["bare.mjs", "bare.cjs"].map((name) => join(bench.dir, name));
  const listen = 'http.createServer().listen(0, "127.0.0.1", () => console.error("http://"));';
  writeFileSync(esm, `import http from "node:http"; ${listen}`);
  writeFileSync(cjs, `const http = require("node:http"); ${listen}`);
  const untilLink = (argv) => async () => Math.round(await timeToLink(bench, argv));
  const rows = [];
  for (const { name, argv, command } of RUNTIMES) {
    const ours = (...args) => untilLink([...command, ...args, ...LOOPBACK]);
    const work = {
      esm: untilLink([...argv, esm]),
      cjs: untilLink([...argv, cjs]),
      send: ours("send", esm),
      receive: ours("receive", bench.dir),
    };
    const ms = await alternate(4 * bench.runs + 1, work);
    const bare = Math.min(ms.esm, ms.cjs);
    rows.push([name, bare, ms.send, ms.receive, Math.max(ms.send, ms.receive) - bare]);
  }
  print(
    "Milliseconds from launch to the link",
    ["runtime", "bare node:http", "send", "receive", "more than bare"],
    rows,
  );
}

/** A disk that stands still for 300 ms in every 400: a loop device that is frozen and thawed. It needs root. */
async function stutteringDisk(bench) {
  const [image, folder] = [join(bench.dir, "image"), join(bench.dir, "disk")];
  const make = 'truncate -s 2G "$0" && mkfs.ext4 -q "$0" && mkdir "$1" && mount -o loop "$0" "$1"';
  if ((await run(["sh", "-c", make, image, folder])).status !== 0) return undefined;
  bench.after(() => run(["sh", "-c", 'fsfreeze -u "$0"; umount -l "$0"', folder]));
  return {
    folder,
    stutter: () => run(["sh", "-c", 'fsfreeze -f "$0"; sleep 0.3; fsfreeze -u "$0"; sleep 0.1', folder]),
  };
}

export async function latency(bench) {
  const file = join(bench.dir, "data");
  writeBlocks(file, GIB);
  const disks = [{ folder: join(bench.dir, "inbox"), stutter: () => setTimeout(100) }, await stutteringDisk(bench)];
  const rows = RUNTIMES.map(({ name }) => [name]);
  for (const [index, runtime] of RUNTIMES.entries()) {
    for (const disk of disks.filter(Boolean)) {
      const { url } = await start(bench, runtime, ["receive", disk.folder, "--keep"]);
      const times = [];
      let running = true;
      const repeat = async (step) => {
        while (running) await step();
      };
      await Promise.all([
        timed(["-F", `f=@${file}`, url]).finally(() => running = false),
        repeat(disk.stutter),
        repeat(() => setTimeout(30).then(() => timed([url])).then((seconds) => times.push(seconds))),
      ]);
      rmSync(join(disk.folder, "data"));
      rows[index].push(Math.round(1000 * Math.max(...times)));
    }
  }
  print("Slowest page, in milliseconds, during a 1 GiB upload", [
    "runtime",
    "onto tmpfs",
    "onto a stuttering disk",
  ], rows);
}
