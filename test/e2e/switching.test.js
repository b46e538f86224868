import assert from "node:assert/strict";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { DIALECTS } from "../../src/cli/commands.ts";
import { curl } from "../support/clients.js";
import { scratch } from "../support/data.js";
import { listed } from "../support/dialects.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { anywhere } from "../support/runtimes.js";

anywhere("the name of a symbolic link selects the dialect", async (t, runtime) => {
  const folder = scratch();
  // As npm installs it, the command is itself a link.
  symlinkSync(runtime.command.at(-1), join(folder, "pipedrop"));
  for (const name of [...DIALECTS, "drop"]) symlinkSync("pipedrop", join(folder, name));
  const through = (name, ...args) => [...runtime.argv, join(folder, name), ...args];

  const sender = launch(t, through("oneshot", ...LOOPBACK, "-D", "-S", "--", "echo sent"));
  assert.equal((await curl(await listed(sender.stdout))).text, "sent\n");
  const receiver = launch(t, through("http_file_uploader", "-l", "127.0.0.1:0", "--once", "-O"));
  await curl(["-F", "f=received", (await receiver.stderr.until(/Listening on (\S+)\n/))[1]]);
  assert.deepEqual([await sender.exited, await receiver.exited, receiver.stdout.text], [0, 0, "received"]);
  assert.match((await run(through("drop", "--version"))).stdout, /^pipedrop \d/);
  assert.match((await run(through("drop", "oneshot", "-v"))).stdout, /^oneshot \(pipedrop \d/);
});
