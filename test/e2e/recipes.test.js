import assert from "node:assert/strict";
import { chmodSync } from "node:fs";
import { delimiter, join } from "node:path";
import process from "node:process";
import { it } from "node:test";
import { gunzipSync } from "node:zlib";
import { curl } from "../support/clients.js";
import { filesIn, scratch, scratchFile, sha256 } from "../support/data.js";
import { documentOf, rowsUnder } from "../support/docs.js";
import { lacks } from "../support/needs.js";
import { run } from "../support/processes.js";
import { NODE } from "../support/runtimes.js";
import { accepting, activate, freePort, launchGroup, quoted, socat } from "../support/sockets.js";

const RECIPES = documentOf("docs/guides/recipes.md");
const client = scratch({ "notes.txt": "notes", "photos/a.jpg": "photo" });

/** An environment in which `pipedrop` is a command, with these flags added. */
function installed(flags = "") {
  const script = `#!/bin/sh\ncommand=$1; shift; exec ${quoted(NODE.command)} $command ${flags} "$@"\n`;
  const folder = scratch({ pipedrop: script });
  chmodSync(join(folder, "pipedrop"), 0o755);
  return { PATH: folder + delimiter + process.env.PATH, no_proxy: "*" };
}

/** Runs both sides, and gives the client's output, the server's, and the server's folder. */
async function exchange(t, serverLine, clientLine) {
  const [cwd, env] = [scratch(), installed("--host 127.0.0.1 -p 0")];
  const server = launchGroup(t, ["sh", "-c", serverLine], { cwd, env });
  const [, link] = await server.stderr.until(/(http:\S+)\n/);
  const { stdout } = await run(["sh", "-c", clientLine.replace("LINK", link)], { cwd: client, env });
  assert.equal(await server.exited, 0, server.stderr.text);
  return { reply: stdout, printed: server.stdout.text, cwd };
}

/** What each row of the table of pipelines leads to, in order. */
const PIPELINES = [
  [({ reply }) => reply, "1\n2\n3\n"],
  [({ cwd }) => filesIn(cwd), { "photos/a.jpg": "photo" }],
  [({ printed }) => printed, "Ada\n"],
  [({ reply }) => reply, `${sha256("notes")}  -\n`],
  [({ cwd }) => filesIn(cwd, (bytes) => String(gunzipSync(bytes))), { "notes.txt.gz": "notes" }],
  [({ reply }) => reply, "HELLO"],
];

for (const [index, [aim, ...lines]] of rowsUnder(RECIPES, "Pipelines").entries()) {
  it(aim, async (t) => {
    if (lacks(t, "jq")) return;
    const [outcome, expected] = PIPELINES[index];
    assert.deepEqual(outcome(await exchange(t, ...lines)), expected);
  });
}

it("a program opens /dev/stdin", async (t) => {
  const { cwd } = await exchange(t, RECIPES.match(/^pipedrop .*\/dev\/stdin.*/m)[0], "curl -T notes.txt LINK");
  assert.deepEqual(filesIn(cwd), { "copy.bin": "notes" });
});

it("the systemd service's command line takes uploads, and stops with a status that the unit accepts", async (t) => {
  if (lacks(t, "systemd-socket-activate")) return;
  const [folder, port] = [scratch(), await freePort(t)];
  const words = RECIPES.match(/^ExecStart=\S+ (.*)/m)[1].replace("/var/lib/pipedrop", folder)
    .replace("%d/password", scratchFile("password", "pw\n")).split(" ");
  const server = await activate(t, [port], [...NODE.command, ...words]);
  await curl(["-u", ":pw", "-T", join(client, "notes.txt"), `http://127.0.0.1:${port}/inbox/`]);
  server.kill("SIGTERM");
  assert.equal(await server.exited, Number(RECIPES.match(/^SuccessExitStatus=(\d+)/m)[1]));
  assert.deepEqual(filesIn(folder), { "notes.txt": "notes" });
});

it("the lines for inetd and socat take uploads", async (t) => {
  if (lacks(t, "socat")) return;
  const [folder, port] = [scratch(), await freePort(t)];
  const here = (pattern) => RECIPES.match(pattern)[1].replace("/srv/inbox", folder);
  const words = here(/^8080 stream tcp nowait \S+ \S+ \S+ (.*)/m).split(" ");
  await curl(["-T", "-", `${(await socat(t, [...NODE.command, ...words], { redirect: "2>&1" })).url}inbox/a`]);
  launchGroup(t, ["sh", "-c", here(/^(socat .*)/m).replace("8080", `${port},bind=127.0.0.1`)], { env: installed() });
  await accepting(port);
  for (const name of ["b", "c"]) await curl(["-T", "-", `http://127.0.0.1:${port}/inbox/${name}`]);
  assert.deepEqual(filesIn(folder), { a: "", b: "", c: "" });
});
