import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { filesIn, scratch } from "../../support/data.js";
import { LOOPBACK, pipedrop, start } from "../../support/pipedrop.js";
import { anywhere, NODE, RUNTIMES } from "../../support/runtimes.js";

anywhere("a path in place of a command is sent, with the paths and flags after it", async (t, runtime) => {
  const cwd = scratch({ "a.txt": "first", "dir/b.txt": "second" });
  const server = await start(t, runtime, ["a.txt", "dir", "--archive", "tar"], { cwd });
  assert.match((await curl(server.url)).text, /a\.txt[^]*first[^]*dir\/b\.txt[^]*second/);
  assert.equal(await server.exited, 0);
});

it("a command wins over a file of its name, and a word that is neither sends nothing", async () => {
  const cwd = scratch({ "redirect": "", "help": "", "--tls": "", "a.txt": "" });
  const cases = [
    [["redirect"], /needs exactly one URL/],
    [["sned", "a.txt"], /did you mean send\?/],
    [["b.txt"], /Unknown command "b\.txt", and no such file/],
    [["--tls", "a.txt"], /a command or a path comes first/],
    [["a.txt", "--keeep"], /did you mean --keep\?/],
  ];
  for (const [args, message] of cases) {
    const { status, stderr } = await pipedrop(NODE, args, { cwd });
    assert.match(stderr, message);
    assert.equal(status, 2);
  }
  assert.match((await pipedrop(NODE, ["help"], { cwd })).stdout, /pipedrop PATH\.\.\./);
});

for (const deno of RUNTIMES.filter(({ name }) => name === "deno")) {
  it("on Deno a path and a host name need no further permission, and a mistyped command none", async (t) => {
    const allowed = ["--no-prompt", "--allow-net", "--allow-env=LISTEN_FDS,LISTEN_PID,PIPEDROP_PASSWORD"];
    const command = deno.command.flatMap((word) => word === "-A" ? [...allowed, "--allow-read=a.txt"] : word);
    const cwd = scratch({ "a.txt": "hello" });
    const server = await start(t, { command }, ["a.txt"], { cwd, listen: ["--host", "localhost", "-p", "0"] });
    assert.equal((await curl(server.url)).text, "hello");
    assert.match((await pipedrop({ command }, ["recieve"], { cwd })).stderr, /did you mean receive\?/);
  });
}

it("a link in place of a path is a usage error, and makes nothing", async (t) => {
  const cwd = scratch();
  const cases = [
    ["receive http://127.0.0.1:8080/abc/", /pipedrop get LINK/],
    ["receive FTP://localhost/a", /pipedrop get LINK/],
    ["receive 127.0.0.1:8080/abc/", /pipedrop get LINK/],
    ["receive -o https://localhost/a", /pipedrop get LINK/],
    ["send https://localhost/a", /pipedrop redirect/],
    ["https://localhost/a", /pipedrop get LINK.*pipedrop put/],
    ["receive --host http://localhost", /--host needs an address/],
  ];
  for (const [line, message] of cases) {
    const [command, ...args] = line.split(" ");
    const { status, stderr } = await pipedrop(NODE, [command, ...LOOPBACK, "-t", "1s", ...args], { cwd });
    assert.match(stderr, message);
    assert.deepEqual([status, readdirSync(cwd)], [2, []], line);
  }
  const server = await start(t, NODE, ["receive", "./http://a"], { cwd });
  await curl(["-X", "PUT", "-d", "x", `${server.url}b`]);
  assert.deepEqual(filesIn(cwd), { "http:/a/b": "x" });
});
