// One file, since making a prefix takes longer than most of its tests.
import assert from "node:assert/strict";
import { chmodSync, existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { begin, curl, postForm } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256, unlessGone } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { lacks } from "../../support/needs.js";
import { ROOT } from "../../support/paths.js";
import { LOOPBACK } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { beginPatch, create, patch, tus } from "../../support/tus.js";
import { NODE_EXE, PIPEDROP, serve, underWine, windowsPath, wine, WINE_ENV } from "./wine.js";

/** Large enough to be spooled, and with every byte that a text mode would change. */
const CONTENT = noise(3_000_000);
const HASH = sha256(CONTENT);

const batch = (...lines) => ["@echo off", ...lines, ""].join("\r\n");

async function assertEndsWell(server) {
  assert.equal(await server.exited, 0, server.output());
}

underWine("sends a file, whose download can be resumed", async (t) => {
  const server = await serve(t, ["send", windowsPath(scratchFile("grüße 1.bin", CONTENT))]);
  const part = await curl(["-r", "0-999", server.url]);
  assert.deepEqual([part.status, part.body], [206, CONTENT.subarray(0, 1000)]);
  const { body, headers } = await curl(server.url);
  assert.equal(sha256(body), HASH);
  assert.match(headers["content-disposition"], /''gr%C3%BC%C3%9Fe%201\.bin$/);
  await assertEndsWell(server);
});

underWine("sends stdin, be it a file or a pipe, and leaves no spool behind", async (t) => {
  const stdin = scratchFile("input", CONTENT);
  const temporary = scratch();
  const throughPipe = `
    const [file, ...args] = process.argv.slice(1);
    const env = { ...process.env, TEMP: ${JSON.stringify(windowsPath(temporary))} };
    const child = require("child_process").spawn(file, args, { env, stdio: ["pipe", 1, 2] });
    process.stdin.pipe(child.on("exit", process.exit).stdin);`;
  for (const command of [PIPEDROP, [NODE_EXE, "-e", throughPipe, ...PIPEDROP]]) {
    const server = await serve(t, ["send", "--count", "2", "-"], { stdin, command });
    for (const time of ["first", "second"]) assert.equal(sha256((await curl(server.url)).body), HASH, time);
    await assertEndsWell(server);
  }
  assert.deepEqual(readdirSync(temporary), []);
});

underWine("sends a folder with modes that Unix can use", async (t) => {
  if (lacks(t, "unzip")) return;
  const files = { "top/sub/grüße.bin": CONTENT, "top/fixed.txt": "fixed", "top/run.CMD": "run" };
  const cwd = scratch(files);
  chmodSync(join(cwd, "top/fixed.txt"), 0o444);
  const modes = {
    "top": "755",
    "top/sub": "755",
    "top/sub/grüße.bin": "644",
    "top/fixed.txt": "444",
    "top/run.CMD": "755",
  };
  for (const [format, unpack] of [["tar", ["tar", "-xpf"]], ["zip", ["unzip", "-q"]]]) {
    const server = await serve(t, ["send", "-a", format, ".\\top\\"], { cwd });
    const archive = scratchFile(`top.${format}`, (await curl(server.url)).body);
    await assertEndsWell(server);
    const out = scratch();
    assert.equal((await run([...unpack, archive], { cwd: out, env: { LC_ALL: "C.UTF-8" } })).status, 0);
    assert.deepEqual(filesIn(out, sha256), filesIn(cwd, sha256));
    const modeOf = (name) => (statSync(join(out, name)).mode & 0o7777).toString(8);
    assert.deepEqual(Object.fromEntries(Object.keys(modes).map((name) => [name, modeOf(name)])), modes, format);
  }
});

underWine("receives a form, under names that Windows can hold", async (t) => {
  const inbox = scratch({ "taken.txt": "old" });
  const server = await serve(t, ["receive", windowsPath(inbox)]);
  const { status, text } = await postForm(server.url, [
    { filename: "sub/grüße.bin", content: CONTENT },
    { filename: "TAKEN.txt", content: "new" },
    { filename: "nul.txt", content: "device" },
    { filename: "a:b?.txt", content: "stream" },
  ]);
  assert.equal(status, 200, text);
  await assertEndsWell(server);
  assert.deepEqual(filesIn(inbox, (bytes) => bytes.length > 10 ? sha256(bytes) : String(bytes)), {
    "TAKEN (1).txt": "new",
    "_nul.txt": "device",
    "a_b_.txt": "stream",
    "sub/grüße.bin": HASH,
    "taken.txt": "old",
  });
});

underWine("receives a tus upload across a restart", async (t) => {
  const inbox = scratch();
  const args = ["receive", "--path", "/in", windowsPath(inbox)];
  const first = await serve(t, args);
  const { url } = await create(first.url, CONTENT.length, { filename: "big.bin" });
  assert.equal((await patch(url, 0, CONTENT.subarray(0, 1e6))).status, 204);
  await beginPatch(t, url, 1e6, 2e6, CONTENT.subarray(1e6, 2e6));
  await grown(inbox, /\.pipedrop/, 1e6 + 1);
  first.kill("SIGKILL");
  await first.exited;

  const second = await serve(t, args);
  const moved = new URL(new URL(url).pathname, second.url).href;
  const offset = Number((await tus("HEAD", moved)).headers["upload-offset"]);
  assert.ok(offset >= 1e6 && offset <= 2e6, `offset ${offset}`);
  const last = await patch(moved, offset, CONTENT.subarray(offset));
  assert.equal(last.status, 204, last.text);
  await assertEndsWell(second);
  assert.deepEqual(filesIn(inbox, sha256), { "big.bin": HASH });
});

underWine("receives an upload into a program, and replies with its output", async (t) => {
  const copy = "process.stdin.pipe(process.stdout); process.exitCode = process.env.PIPEDROP_NAME === 'bad' ? 3 : 0";
  const server = await serve(t, ["receive", "--reply", "--", NODE_EXE.replace(/\.exe$/, ""), "-e", copy]);
  const bad = await curl(["-T", scratchFile("bad", "x"), server.url]);
  assert.deepEqual([bad.status, bad.text], [500, "The program exited with status 3\n"]);
  assert.equal(sha256((await curl(["-T", scratchFile("good", CONTENT), server.url])).body), HASH);
  await assertEndsWell(server);
});

/** A folder on PATH with `tool.cmd`, which prints its arguments, environment and input, and what npm puts beside one. */
function toolFolder() {
  const folder = scratch({
    "my (tools)/tool": "#!/bin/sh\n",
    "my (tools)/tool.cmd": batch(`"${NODE_EXE}" "%~dp0tool.js" %*`),
    "my (tools)/tool.js": `
      const input = require("fs").readFileSync(0, "utf8");
      console.log(JSON.stringify({ args: process.argv.slice(2), env: process.env, input }));`,
  });
  return { WINEPATH: windowsPath(join(folder, "my (tools)")) };
}

underWine("finds a batch file by PATHEXT, and gives it its arguments and Windows' variables", async (t) => {
  const args = ["-v", "two words", "a&b|c>d", "", "C:\\a folder\\"];
  const server = await serve(t, ["exec", "--", "tool", ...args], { env: { ...toolFolder(), SECRET: "s" } });
  const { text } = await curl(["-d", "body", `${server.url}?a=1&b=2`]);
  const seen = JSON.parse(text);
  assert.deepEqual([seen.args, seen.input], [args, "body"]);
  const env = Object.fromEntries(Object.entries(seen.env).map(([name, value]) => [name.toUpperCase(), value]));
  assert.deepEqual([env.QUERY_STRING, env.SECRET], ["a=1&b=2", undefined]);
  assert.deepEqual(["SYSTEMROOT", "COMSPEC", "PATHEXT", "TEMP", "TMP"].filter((name) => !env[name]), []);
  await assertEndsWell(server);
});

underWine("refuses to expand a client's text into cmd.exe's command line", async (t) => {
  const env = toolFolder();
  const expanding = await serve(t, ["exec", "--", "tool", "%QUERY_STRING%"], { env });
  const expanded = await curl(`${expanding.url}?a&b`);
  assert.equal(expanded.status, 500);
  assert.match(expanded.text, /cmd\.exe would read a %VARIABLE% from the request/);
});

underWine("refuses to give a batch file arguments from the request", async (t) => {
  const env = toolFolder();
  const flags = ["-l", "127.0.0.1:0", "--url", "-B", "-c"];
  const uploader = wine(t, [...PIPEDROP, "http_file_uploader", ...flags, "--", "tool"], { env });
  const [, url] = await eventually(() => uploader.output().match(/^Listening on (\S+)\n/), 90_000);
  const passed = await curl(new URL("/?a&b", url).href);
  assert.equal(passed.status, 500);
  assert.match(passed.text, /cmd\.exe would read arguments from the request/);
});

/** The processes with a word in their command line. Each of Wine's is one of Linux's too. */
function processesWith(word) {
  const commandLine = (id) => unlessGone(() => readFileSync(`/proc/${id}/cmdline`, "utf8"));
  return readdirSync("/proc").filter((name) => /^\d+$/.test(name) && commandLine(name)?.includes(word));
}

underWine("a broken upload ends a program's children, none of which sees an end of input", async (t) => {
  const cwd = scratch({
    "job.cmd": batch(`"${NODE_EXE}" "%~dp0stage.js" 1`, "echo > next-line"),
    // The first stage shares its stdin with the second, which feeds the third. None dies with its parent.
    "stage.js": `
      const { spawn } = require("child_process");
      const { writeFileSync } = require("fs");
      const stage = Number(process.argv[2]);
      const next = (stdin) => spawn(process.execPath, [__filename, stage + 1], { detached: true, stdio: [stdin, 1, 2] });
      if (stage === 1) next(0);
      else process.stdin.on("end", () => writeFileSync("whole", ""));
      if (stage === 2) process.stdin.pipe(next("pipe").stdin);
      if (stage === 3) process.stdin.on("data", () => writeFileSync("reading", ""));`,
  });
  const stages = () => processesWith(windowsPath(join(cwd, "stage.js")));
  const server = await serve(t, ["receive", "--", ".\\job"], { cwd });
  const client = await begin(t, "PUT", server.url, { "content-length": 10 }, "half");
  await eventually(() => existsSync(join(cwd, "reading")), 90_000);
  assert.equal(stages().length, 3);
  client.socket.destroy();
  assert.equal((await server.event("failed")).code, "disconnected");
  await eventually(() => stages().length === 0);
  assert.deepEqual(readdirSync(cwd).sort(), ["job.cmd", "reading", "stage.js"]);
});

underWine("--ask-password reads the console without echo, and leaves stdin alone", async (t) => {
  if (lacks(t, "script")) return;
  const line = [...PIPEDROP.map((path) => `"${path}"`), "send --json", ...LOOPBACK, "--ask-password - <input >events"];
  const cwd = scratch({ "input": "the data", "ask.cmd": batch(line.join(" "), "exit %ERRORLEVEL%") });
  async function prompted() {
    // Wine makes a console of a terminal that is its stdin, so the redirection is left to cmd.exe.
    const argv = ["script", "-qec", "tty > device; exec wine cmd /c ask.cmd", "/dev/null"];
    const terminal = launch(t, argv, { cwd, env: { ...WINE_ENV, SHELL: "/bin/sh" } });
    await terminal.stdout.until(/Password:/);
    // The terminal itself echoes until Wine takes it over, which it does at the first read.
    const settings = () => run(["stty", "-a", "-F", filesIn(cwd).device.trim()]);
    await eventually(async () => (await settings()).stdout.includes("-icanon"));
    return terminal;
  }

  const typing = await prompted();
  typing.stdin.write("sésamx\x7fe\r");
  const [, url] = await eventually(() => filesIn(cwd).events.match(/"url":"(.*?)"/));
  assert.equal((await curl(url)).status, 401);
  assert.equal((await curl(["-u", ":sésame", url])).text, "the data");
  assert.equal(await typing.exited, 0);
  assert.doesNotMatch(typing.stdout.text, /sam/);

  const leaving = await prompted();
  leaving.stdin.write("ab\x03");
  // Wine turns the key into a signal, and so the status is its own.
  await leaving.exited;
  assert.equal(filesIn(cwd).events, "");
});

underWine("the line of npm start runs under cmd.exe", async (t) => {
  const { scripts } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  const command = ["cmd", "/d", "/c", ...scripts.start.split(" ")];
  const cwd = scratch();
  assert.equal(await wine(t, [NODE_EXE, windowsPath(join(ROOT, ".build/provide-exec.js"))], { cwd }).exited, 0);
  const env = { WINEPATH: `${windowsPath(join(cwd, "node_modules/.bin"))};${NODE_EXE.replace(/\\node\.exe$/, "")}` };
  const server = await serve(t, ["send", "LICENSE"], { command, env, cwd: ROOT });
  assert.equal((await curl(server.url)).text, readFileSync(join(ROOT, "LICENSE"), "utf8"));
  await assertEndsWell(server);
});
