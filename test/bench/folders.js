import assert from "node:assert/strict";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { RUNTIMES } from "../support/runtimes.js";
import { GIB } from "../support/sizes.js";
import { alternate, print, timed, writeBlocks } from "./measure.js";

const CHECKS = { tar: 'tar -df "$0" -C "$1"', zip: 'unzip -tqq "$0"' };

export async function folders(bench) {
  const [folder, file, copy] = ["folder", "data", "copy"].map((name) => join(bench.dir, name));
  mkdirSync(folder);
  writeBlocks(file, GIB);
  for (let index = 0; index < 256; index++) {
    writeBlocks(join(folder, String(index)), GIB / 256);
  }
  const rows = [];
  for (const runtime of RUNTIMES) {
    const work = {};
    for (const [kind, args] of Object.entries({ file: [file], tar: [folder, "-a", "tar"], zip: [folder] })) {
      const { url } = await start(bench, runtime, ["send", "--keep", ...args]);
      work[kind] = () => timed([url]);
      if (!CHECKS[kind]) continue;
      await timed([url], copy);
      const { status, stdout } = await run([
        "sh",
        "-c",
        `${CHECKS[kind]} | grep -Ev '[UG]id differs'`,
        copy,
        bench.dir,
      ]);
      assert.deepEqual([status, stdout], [1, ""]);
    }
    const s = await alternate(bench.runs, work);
    rows.push([runtime.name, s.file, s.tar, s.zip, s.tar / s.file, s.zip / s.file]);
  }
  print("1 GiB in 256 files, in seconds", ["runtime", "one file", "tar", "zip", "tar ÷ file", "zip ÷ file"], rows);
}
