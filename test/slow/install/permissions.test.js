import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { curl } from "../../support/clients.js";
import { noise, scratch } from "../../support/data.js";
import { documentOf, rowsUnder } from "../../support/docs.js";
import { ROOT } from "../../support/paths.js";
import { start } from "../../support/pipedrop.js";
import { WITH_TOKEN } from "../../support/relay.js";
import { NODE } from "../../support/runtimes.js";
import { assertAnnouncesOverTls } from "./support/checks.js";
import { emptyFolder, Shell } from "./support/shell.js";

describe("Deno needs just the documented permissions for", () => {
  const platforms = documentOf("docs/reference/platforms.md");
  const [, base] = platforms.match(/```text\n(--allow-net.*)\n/);
  const rows = rowsUnder(platforms, "Deno's permissions");
  const main = `--config ${join(ROOT, "deno.json")} ${join(ROOT, "src/cli/main.ts")}`;
  const content = noise(2 ** 20);

  function deno(row, command) {
    const [, extra] = rows.find(([first]) => first === row);
    return `deno run --no-prompt ${`${base} ${extra}`.replace(/HOST|RELAY\b/g, "127.0.0.1")} ${main} ${command}`;
  }

  for (const [command, extra] of rows.filter(([first]) => /^(send|receive|redirect|exec)/.test(first))) {
    it(command, async (t) => {
      const cwd = scratch({ "FILE": content, "DIR/a": content, "TMP/.keep": "" });
      const shell = new Shell(cwd, { TMPDIR: join(cwd, "TMP") });
      const common = /--allow-env( |$)/.test(extra) ? base.replace(/--allow-env\S+/, "") : base;
      const allowed = `${common} ${extra.replace("nothing", "")}`.replace("HOST", "127.0.0.1");
      const server = await shell.serve(t, `deno run --no-prompt ${allowed} ${main} ${command}`, { input: content });
      const upload = /^(receive|exec)/.test(command) ? ["-d", "text"] : [];
      const { status, exit, body } = await curl([...upload, server.url]);
      assert.deepEqual([status, exit], [command.startsWith("redirect") ? 303 : 200, 0], server.stderr.text);
      if (command.startsWith("send")) assert.ok(body.includes(content));
      assert.equal(await server.exited, 0, server.stderr.text);
    });
  }

  it("relay and --relay", async (t) => {
    const shell = new Shell(emptyFolder(), WITH_TOKEN);
    const relay = await shell.serve(t, deno("relay", "relay"));
    const server = await shell.serve(t, deno("--relay", `redirect example.com --relay ${relay.url}`));
    assert.ok(server.url.startsWith(relay.url));
    assert.equal((await curl(server.url)).status, 303);
    assert.equal(await server.exited, 0, server.stderr.text);
  });

  it("get and put", async (t) => {
    const shell = new Shell(scratch({ "FILE": content, "DIR/.keep": "" }), { HOME: scratch() });
    const sender = await start(t, NODE, ["send", join(shell.cwd, "FILE")]);
    await shell.run(deno("get LINK DIR", `get ${sender.url} DIR`));
    const receiver = await start(t, NODE, ["receive", join(shell.cwd, "DIR")]);
    await shell.run(deno("put FILE LINK", `put FILE ${receiver.url}`));
    for (const name of ["FILE", "FILE (1)"]) assert.ok(readFileSync(join(shell.cwd, "DIR", name)).equals(content));
  });

  it("--encrypt needs no more", async (t) => {
    const shell = new Shell(scratch({ "FILE": content, "DIR/.keep": "" }), { HOME: scratch() });
    const sender = await start(t, NODE, ["send", "--encrypt", join(shell.cwd, "FILE")]);
    await shell.run(deno("get LINK DIR", `get '${sender.url}' DIR`));
    const receiver = await shell.serve(t, deno("receive DIR", "receive DIR --encrypt"));
    await shell.run(deno("put FILE LINK", `put FILE '${receiver.url}'`));
    for (const name of ["FILE", "FILE (1)"]) assert.ok(readFileSync(join(shell.cwd, "DIR", name)).equals(content));
  });

  it("--mdns", async (t) => {
    const [, allowed] = rows.find(([first]) => first === "--mdns");
    await assertAnnouncesOverTls(t, new Shell(emptyFolder()), `deno run --no-prompt ${allowed} ${main} send README.md`);
  });
});
