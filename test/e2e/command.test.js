import assert from "node:assert/strict";
import { closeSync, openSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { begin, curl } from "../support/clients.js";
import { eventually, filesIn, scratch } from "../support/data.js";
import { grown } from "../support/folders.js";
import { ROOT } from "../support/paths.js";
import { LOOPBACK, pipedrop, start } from "../support/pipedrop.js";
import { launch } from "../support/processes.js";
import { anywhere, everywhere } from "../support/runtimes.js";

anywhere("what cannot work stops the command before it listens, with one line", async (t, runtime) => {
  const cwd = scratch({ file: "x", blank: "\n" });
  const busy = await start(t, runtime, ["send", "file"], { cwd });
  const cases = [
    [2, /Unknown flag --pasword; did you mean --password\?/, "send --pasword x file"],
    [2, /--password needs a value/, "send --password --keep file"],
    [2, /password is empty/, "send --password-file blank file"],
    [2, /--count cannot be combined with --keep/, "send --count 2 --keep file"],
    [2, /--timeout needs a duration/, "send -t 5 file"],
    [2, /--max-size needs a size/, "receive --max-size big"],
    [2, /--max-total needs a size/, "receive --max-total big"],
    [2, /--unpack needs a folder/, "receive --unpack -"],
    [2, /--unpack needs a folder/, "receive --unpack -o out"],
    [2, /--unpack needs a folder/, "receive --unpack -- cat"],
    [2, /Too many destinations/, "receive dir -o file"],
    [2, /--reply needs a program/, "receive --reply"],
    [2, /needs exactly one URL/, "redirect"],
    [1, /Cannot read "missing": no such file/, "send missing"],
    [1, /Cannot save into "file": it is not a folder/, "receive file"],
    [1, /Cannot save to "no\/where": no such file/, "receive -o no/where"],
    [1, /Cannot run "no-such-program"/, "receive -- no-such-program"],
    [1, /Cannot run ".\/file": it is not executable/, "exec -- ./file"],
    [1, /Cannot listen on .*: the address is in use/, `send -p ${busy.port} file`],
  ];
  for (const [expected, message, line] of cases) {
    const [command, ...args] = line.split(" ");
    const { status, stdout, stderr } = await pipedrop(runtime, [command, ...LOOPBACK, ...args], { cwd });
    assert.match(stderr, /^pipedrop: [^\n]+\n$/, line);
    assert.match(stderr, message);
    assert.deepEqual([status, stdout], [expected, ""], line);
  }
});

anywhere("help has examples, and the version is the package's", async (_, runtime) => {
  const { version } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
  assert.equal((await pipedrop(runtime, ["--version"])).stdout, `pipedrop ${version}\n`);
  assert.match(
    (await pipedrop(runtime, ["receive", "--help"])).stdout,
    /Examples:\n {2}pipedrop receive.*--max-size SIZE/s,
  );
  const [bare, typo] = [await pipedrop(runtime, []), await pipedrop(runtime, ["recieve"])];
  assert.deepEqual([bare.status, bare.stdout, typo.status], [2, "", 2]);
  assert.match(typo.stderr, /did you mean receive\?/);
});

anywhere("a word is a command or a flag only if it is one of ours", async (t, runtime) => {
  for (const args of [["constructor"], ["__proto__"], ["send", "--constructor"], ["send", "--_"], ["send", "-q-x"]]) {
    const { status, stderr } = await pipedrop(runtime, args);
    assert.match(stderr, /^pipedrop: Unknown (command|flag) [^\n]+\n$/);
    assert.equal(status, 2);
  }
  const camelCase = await pipedrop(runtime, ["oneshot", "--replaceHeader", "--help"]);
  assert.match(camelCase.stderr, /Unknown flag --replaceHeader/);
  const server = await start(t, runtime, ["send", "-nmy_file", "-"], { input: "x" });
  await curl(server.url);
  assert.equal((await server.event("done")).name, "my_file");
});

everywhere("stdout stays empty for people, and a client's text cannot steer their terminal", async (t, runtime) => {
  const server = launch(t, [...runtime.command, "receive", scratch(), ...LOOPBACK]);
  const [url] = await server.stderr.until(/http:\/\/127\S+\//);
  await curl(["-X", "PUT", "-d", "x", `${url}a%1B%5B2J%C2%9B%E2%80%AEb`]);
  assert.deepEqual([await server.exited, server.stdout.text], [0, ""]);
  assert.match(server.stderr.text, /a_\[2J_b/);
  assert.doesNotMatch(server.stderr.text.replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
});

everywhere("a time-out is 124 with nothing transferred, and lets a running transfer finish", async (t, runtime) => {
  const idle = await pipedrop(runtime, ["receive", scratch(), "-q", "-t", "100ms", ...LOOPBACK]);
  assert.deepEqual([idle.status, idle.stdout, idle.stderr], [124, "", ""]);

  const server = await start(t, runtime, ["receive", scratch(), "--keep", "-j", "1", "-t", "2s"]);
  const running = await begin(t, "PUT", server.url, { "content-length": 2 }, "a");
  await server.event("start");
  assert.equal((await curl(["-d", "late", server.url])).status, 503);
  await running.write("b");
  assert.deepEqual([await running.status(), await server.exited], [200, 0]);
});

everywhere("the first signal lets a transfer end, and a second aborts it and cleans up", async (t, runtime) => {
  for (const [signals, status, stored] of [[["SIGTERM"], 143, { a: "12" }], [["SIGINT", "SIGINT"], 130, {}]]) {
    const folder = scratch();
    const server = await start(t, runtime, ["receive", folder, "--keep", "-j", "1"]);
    const running = await begin(t, "PUT", `${server.url}a`, { "content-length": 2 }, "1");
    await grown(folder, /\.part$/);
    server.kill(signals[0]);
    assert.equal((await curl(["-d", "new", server.url])).status, 503);
    if (signals[1]) server.kill(signals[1]);
    else await running.write("2");
    assert.deepEqual([await server.exited, filesIn(folder)], [status, stored]);
  }
});

anywhere("--public-url is the link that is shown, and its origin is our own", async (t, runtime) => {
  const server = await start(t, runtime, [
    "receive",
    scratch(),
    "--path",
    "s",
    "--public-url",
    "https://example.com/drop",
  ]);
  const [shown, local] = server.listening.urls;
  assert.equal(shown, "https://example.com/drop/s/");
  assert.equal((await curl(["-d", "x", "-H", "origin: https://example.com", local])).status, 200);
});

everywhere("in a crowd, each upload is in the log before its client hears of success", async (t, runtime) => {
  for (const flags of [["--json"], []]) {
    const log = join(scratch(), "log");
    const fd = openSync(log, "a");
    launch(t, [...runtime.command, "receive", scratch(), "--keep", ...LOOPBACK, ...flags], {
      stdio: ["ignore", fd, fd],
    });
    closeSync(fd);
    const [url] = await eventually(() => readFileSync(log, "utf8").match(/http:\/\/127\.0\.0\.1:\d+\/\w+\//));
    await Promise.all(Array.from({ length: 100 }, async (_, index) => {
      const name = `file-${index}.txt`;
      assert.equal((await fetch(url + name, { method: "PUT", body: "x" })).status, 200);
      const lines = readFileSync(log, "utf8").split("\n").filter((line) => line.includes(name));
      assert.match(lines.join("\n"), /^(\{"event":"start"|Receiving ).*\n(\{"event":"done"|Received ).*$/);
    }));
  }
});
