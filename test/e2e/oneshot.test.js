import assert from "node:assert/strict";
import { existsSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { begin, bodyOf, curl } from "../support/clients.js";
import { eventually, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { assertRefused, oneshot } from "../support/dialects.js";
import { LOOPBACK, pipedrop } from "../support/pipedrop.js";
import { launch } from "../support/processes.js";
import { anywhere, everywhere, NODE } from "../support/runtimes.js";
import { accepting, freePort, heldPort } from "../support/sockets.js";

/** More than socket buffers hold, so that a client that does not read stops the transfer. */
const BIG = noise(30_000_000);
const big = scratchFile("big.bin", BIG);
const cwd = scratch({ "notes.txt": "notes", "page.html": "<p>hi", "plain": "x", "-dash": "x", "empty": " \r\n" });
const notes = join(cwd, "notes.txt");

/** Starts a download, and stops reading once it has begun. */
async function stuck(t, url) {
  const client = await begin(t, "GET", url);
  await client.status();
  client.socket.pause();
  return client;
}

/** Starts oneshot on a port that is known beforehand, for flags that keep it from saying which. */
async function unannounced(t, runtime, args, options) {
  const port = await freePort(t);
  const server = launch(t, [...runtime.command, "oneshot", "--host", "127.0.0.1", "-p", port, ...args], options);
  return { ...server, port, url: `http://127.0.0.1:${port}/` };
}

anywhere("a file goes out once, from / only, to a browser too", async (t, runtime) => {
  const server = await oneshot(t, runtime, [notes]);
  assert.match(server.stdout.text, /^listening at:\n\t- http:\/\/127\.0\.0\.1:\d+\n$/);
  for (const path of ["notes.txt", "favicon.ico", "/"]) assert.equal((await curl(server.url + path)).status, 404);
  assert.equal((await curl(["-I", server.url])).headers["content-length"], "5");
  const { text, headers } = await curl([
    "-A",
    "Mozilla/5.0 (Android 14)",
    "-H",
    "accept: text/html",
    `${server.url}?q`,
  ]);
  assert.deepEqual([text, headers["content-disposition"]], ["notes", 'attachment; filename="notes.txt"']);
  assert.deepEqual([await server.exited, server.stderr.text], [0, ""]);
});

describe("name, type and headers", () => {
  // Arguments, then the name and type presented.
  const cases = [
    [["plain"], "plain", "text/plain"],
    [["-D", "page.html"], undefined, "text/html"],
    [["page.html", "--no-download=false"], "page.html", "text/html"],
    [["-n", "a.json", "notes.txt"], "a.json", "application/json"],
    [["--name=a", "--ext", "pdf", "notes.txt"], "a.pdf", "application/pdf"],
    [["-e", ".png", "notes.txt"], "notes.png", "image/png"],
    [["-e", "png", "-m", "a/b", "plain"], "plain.png", "a/b"],
    [["--mime", "a/b", "-H", "Content-Type: c/d", "--header", "content-type: e/f", "plain"], "plain", "e/f"],
    [["-BDm=a/b", "--", "-dash"], undefined, "a/b"],
    [["-B=t", "plain", "-n", "-x"], "-x", "text/plain"],
    [[], "HEX", "text/plain"],
    [["-e", "json"], "HEX.json", "application/json"],
  ];
  for (const [args, ...expected] of cases) {
    it(args.join(" ") || "stdin", async (t) => {
      const { headers } = await curl((await oneshot(t, NODE, args, { cwd, input: "x" })).url);
      const name = headers["content-disposition"]?.match(/^attachment; filename="(.*)"$/)[1];
      assert.deepEqual([name?.replace(/^[0-9a-f]{8,}/, "HEX"), headers["content-type"].split(";")[0]], expected);
    });
  }
});

anywhere("bots get an empty reply and spend nothing, even with -F, unless -B lets them in", async (t, runtime) => {
  const server = await oneshot(t, runtime, ["-F", notes]);
  for (const agent of ["Slackbot", "TelegramBot", "facebookexternalhit/1.1"]) {
    const { status, text, headers } = await curl(["-A", agent, server.url]);
    assert.deepEqual([status, text, headers["content-disposition"]], [200, "", undefined]);
  }
  assert.equal((await curl(server.url)).text, "notes");
  assert.equal((await curl(["-A", "Slackbot", (await oneshot(t, runtime, ["-B", notes])).url])).text, "notes");
});

anywhere("a waiting client gets its turn after a failure, and `gone` after a success", async (t, runtime) => {
  const server = await oneshot(t, runtime, [big]);
  const first = await stuck(t, server.url);
  const second = await begin(t, "GET", server.url);
  first.socket.destroy();
  assert.equal(await second.status(), 200);
  second.socket.pause();
  const third = await begin(t, "GET", server.url);
  await curl(["-I", server.url]);
  second.socket.resume();
  assert.equal(sha256(bodyOf(await second.received.all())), sha256(BIG));
  assert.deepEqual([await third.status(), String(bodyOf(await third.received.all()))], [410, "gone"]);
  assert.equal(await server.exited, 0);
});

anywhere("with -F the first attempt spends the link, a failed login too", async (t, runtime) => {
  const server = await oneshot(t, runtime, ["--exit-on-fail", big]);
  const first = await stuck(t, server.url);
  const { status, text } = await curl(server.url);
  assert.deepEqual([status, text], [410, "gone"]);
  first.socket.destroy();
  assert.equal(await server.exited, 0);

  const guarded = await oneshot(t, runtime, ["-F", "-P", "right", notes]);
  assert.equal((await curl(guarded.url)).status, 401);
  assert.equal((await curl(["-u", "a:wrong", guarded.url])).status, 401);
  assert.equal(await guarded.exited, 0);
});

everywhere("a time-out exits 0, also while -J waits", async (t, runtime) => {
  for (const args of [["-t", ".2s", notes], ["--timeout=0h0m200ms", "-J"]]) {
    assert.equal(await launch(t, [...runtime.command, "oneshot", ...LOOPBACK, ...args]).exited, 0);
  }
});

it("a transfer that is running at the time-out may finish", async (t) => {
  const server = await oneshot(t, NODE, ["-t", "4s", big]);
  const client = await stuck(t, server.url);
  // A client that waits for its turn is sent away at the time-out.
  assert.notEqual((await curl(server.url)).status, 200);
  client.socket.resume();
  assert.equal(sha256(bodyOf(await client.received.all())), sha256(BIG));
  assert.equal(await server.exited, 0);
});

everywhere("a signal exits 1, and -t 0 is no time-out", async (t, runtime) => {
  for (const signal of ["SIGINT", "SIGTERM"]) {
    const server = await oneshot(t, runtime, ["-t", "0", notes]);
    assert.equal((await curl(["-I", server.url])).status, 200);
    server.kill(signal);
    assert.equal(await server.exited, 1);
  }
});

anywhere("a slow command's output is streamed, and a retry gets all of it", async (t, runtime) => {
  const server = await oneshot(t, runtime, ["-n", "out.txt"]);
  const client = await begin(t, "GET", server.url);
  server.stdin.write("early,");
  await client.received.until(/filename="out\.txt".*early,/s);
  client.socket.resetAndDestroy();
  await server.stderr.until(/broke/);
  server.stdin.end("late");
  assert.equal((await curl(server.url)).text, "early,late");
  assert.equal(await server.exited, 0);
});

everywhere("-J binds the port only after the end of stdin", async (t, runtime) => {
  const { port, release } = await heldPort(t);
  const server = launch(t, [...runtime.command, "oneshot", "--host=127.0.0.1", `--port=${port}`, "--wait-for-eof"]);
  await new Promise((resolve) => server.stdin.write(BIG.subarray(0, 2e6), resolve));
  await release();
  server.stdin.end();
  await server.stdout.until(/listening/);
  assert.equal((await curl(`http://127.0.0.1:${port}/`)).headers["content-length"], "2000000");
});

it("-q prints errors only, and -Q not even those", async (t) => {
  const server = await unannounced(t, NODE, ["-qD", notes]);
  await accepting(server.port);
  assert.equal((await curl(server.url)).headers["content-disposition"], undefined);
  assert.deepEqual([await server.exited, server.stdout.text, server.stderr.text], [0, "", ""]);
  await assertRefused(["oneshot", ...LOOPBACK, "--quiet=true", "missing"], /no such file/, { cwd });
  const { status, stdout, stderr } = await pipedrop(NODE, ["oneshot", ...LOOPBACK, "--silent", "missing"], { cwd });
  assert.deepEqual([status, stdout, stderr], [1, "", ""]);
});

describe("logins", () => {
  const secret = scratchFile("secret", "  filed \r\n");
  // Flags, a login that is refused, and one that is let in.
  const cases = [
    [["-U", "ann", "-P", "pw"], "bob:pw", "ann:pw"],
    [["--username", "ann"], "bob:x", "ann:anything"],
    [["--password", "pw"], "ann:x", "anyone:pw"],
    [["-w", secret, "-P", "pw"], "a:pw", "a:filed"],
  ];
  for (const [flags, wrong, right] of cases) {
    it(`${flags[0]} lets ${right} in`, async (t) => {
      const { url } = await oneshot(t, NODE, [...flags, notes]);
      for (const args of [[url], [`${url}other`], ["-A", "Slackbot", url], ["-u", wrong, url]]) {
        const { status, headers } = await curl(args);
        assert.deepEqual([status, headers["www-authenticate"].split(" ")[0]], [401, "Basic"]);
      }
      assert.equal((await curl(["-u", right, url])).text, "notes");
    });
  }
});

const GENERATED = /^generated random username: ([a-z]+_[a-z]+)\ngenerated random password: (\w{4}-\w{4}-\w{4})\n/;
const loginIn = (text) => text.match(GENERATED).slice(1).join(":");

anywhere("made-up credentials are printed, or with -Q kept in a private file until exit", async (t, runtime) => {
  const server = await oneshot(t, runtime, ["-U", "", "--password=", notes]);
  assert.equal((await curl(["-u", ":", server.url])).status, 401);
  assert.equal((await curl(["-u", loginIn(server.stdout.text), server.url])).text, "notes");

  const path = join(scratch(), "oneshot-credentials.txt");
  const silent = await unannounced(t, runtime, ["-Q", "-U", "", "-P", "", notes], { cwd: join(path, "..") });
  await accepting(silent.port);
  const login = loginIn(await eventually(() => readFileSync(path, "utf8")));
  assert.equal(statSync(path).mode & 0o777, 0o600);
  assert.notEqual(login, loginIn(server.stdout.text));
  assert.equal((await curl(["-u", login, silent.url])).text, "notes");
  assert.deepEqual([await silent.exited, silent.stdout.text + silent.stderr.text, existsSync(path)], [0, "", false]);
});

anywhere("-r redirects once, and beats every other mode", async (t, runtime) => {
  const cases = [
    [["-r", "-c", "-u", "example.com:81/a?b"], 303, "http://example.com:81/a?b"],
    [["--redirect", "--status-code", "301", "https://example.com"], 301, "https://example.com"],
  ];
  for (const [args, ...expected] of cases) {
    const server = await oneshot(t, runtime, args);
    const { status, headers } = await curl(server.url);
    assert.deepEqual([status, headers.location, await server.exited], [...expected, 0]);
  }
});

it("bad flags and set-up errors exit 1 with a reason", async (t) => {
  const cases = [
    [/did you mean --password/, "--pasword x plain"],
    [/Unknown flag -x/, "-qx plain"],
    [/needs a value/, "plain -n"],
    [/does not take the value/, "--quiet=constructor plain", "-D=maybe plain"],
    [/needs a duration/, "-t 5 plain", "-t 1d plain"],
    [/--port needs/, "-p 65536 plain"],
    [/in use/, `-p ${(await heldPort(t)).port} plain`],
    [/--header needs/, "-H nocolon plain"],
    [/no such file/, "missing", "-w missing plain", "-u --upload-html missing"],
    [/password is empty/, "-w empty plain"],
    [/need each other/, "--tls-cert plain plain"],
    [/no such folder/, "-u missing", "-u -d missing", "-u plain", "-d missing -S true"],
    [/is missing/, "-c", "-S"],
    [/no such program/, "-c no-such-program", "-s /no/shell -S true"],
    [/Cannot write/, "--cgi-stderr missing/log -S true"],
    [/exactly one URL/, "-r"],
    [/--status-code needs/, "-r --status-code 99 example.com"],
  ];
  for (const [reason, ...lines] of cases) {
    await Promise.all(
      lines.map((line) => assertRefused(["oneshot", ...LOOPBACK, ...line.split(" ")], reason, { cwd })),
    );
  }
});
