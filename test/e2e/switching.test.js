import assert from "node:assert/strict";
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { DIALECTS, flagsOf, loadCommand } from "../../src/cli/commands.ts";
import { spell } from "../../src/cli/help.ts";
import { curl } from "../support/clients.js";
import { scratch } from "../support/data.js";
import { listed, LOOPBACK } from "../support/dialects.js";
import { ROOT } from "../support/paths.js";
import { pipedrop } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere, NODE } from "../support/runtimes.js";

everywhere("the name of a symbolic link selects the dialect", async (t, runtime) => {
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

for (const name of DIALECTS) {
  it(`the help and the page for switching list exactly the flags of ${name}`, async () => {
    const flags = Object.entries(flagsOf(await loadCommand(name)));
    const spellings = flags.map(([long, flag]) => spell(long, flag));
    const sections = readFileSync(join(ROOT, "docs/switching.md"), "utf8").split(/^#+ /m);
    const table = sections.find((section) => section.startsWith(`Flags of ${name}\n`));
    assert.deepEqual([...table.matchAll(/^\| `(.*?)`/gm)].map(([, cell]) => cell), spellings);
    for (const alias of flags.flatMap(([, { aliases = [] }]) => aliases)) {
      assert.ok(table.includes(`--${alias}`), alias);
    }
    const { status, stdout } = await pipedrop(NODE, [name, "-h"]);
    assert.deepEqual([status, spellings.filter((spelling) => !stdout.includes(spelling))], [0, []]);
  });
}
