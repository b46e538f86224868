import assert from "node:assert/strict";
import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { begin, curl } from "../support/clients.js";
import { scratch, scratchFile } from "../support/data.js";
import { listed, oneshot } from "../support/dialects.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { anywhere, NODE } from "../support/runtimes.js";
import { quoted } from "../support/sockets.js";

/** A new folder with an executable shell script in it. */
function folderWith(name, script) {
  const folder = scratch({ [name]: `#!/bin/sh\n${script}\n` });
  chmodSync(join(folder, name), 0o755);
  return folder;
}

anywhere("-c sends all of a script's output as an attachment, whatever its exit status", async (t, runtime) => {
  const cwd = folderWith("script.sh", 'echo "X-Not: a header"; echo; echo "$1"; cat; exit 3');
  const server = await oneshot(t, runtime, ["-U", "", "-P", "password", "-u", "-c", "script.sh", "argument"], { cwd });
  const [, user] = server.stdout.text.match(/^generated random username: (.*)\nlistening/);
  const { status, text, headers, exit } = await curl(["-u", `${user}:password`, "-d", "body", server.url]);
  assert.deepEqual([exit, status, text], [0, 200, "X-Not: a header\n\nargument\nbody"]);
  assert.match(headers["content-disposition"], /^attachment; filename="[0-9a-f]+"$/);
  assert.equal(await server.exited, 0);
});

anywhere("-S runs a shell command on a chunked request", async (t, runtime) => {
  if (lacks(t, "jq")) return;
  const server = await oneshot(t, runtime, ["-D", "-S", 'echo "hello $(jq -r .name)!"']);
  const { text, headers } = await curl(["-T", "-", server.url], { input: '{"name": "Ada"}' });
  assert.deepEqual([text, headers["content-disposition"], await server.exited], ["hello Ada!\n", undefined, 0]);
});

anywhere("a oneshot inside a oneshot keeps the first client until a second has the song", async (t, runtime) => {
  const inner = quoted([...runtime.command, "oneshot", ...LOOPBACK, "-t", "2m", scratchFile("song.mp3", "la la")]);
  const server = await oneshot(t, runtime, ["-E", "DENO_DIR", "-E", "HOME", "-D", "-S", inner]);
  const first = await begin(t, "GET", server.url, { connection: "close" });
  const url = await listed(first.received);
  assert.doesNotMatch(first.received.text, /\r\n0\r\n\r\n$/);
  assert.equal((await curl(url)).text, "la la");
  assert.match(String(await first.received.all()), /\r\n0\r\n\r\n$/);
  assert.equal(await server.exited, 0);
});

anywhere("a program gets a clean CGI environment, and what -E adds", async (t, runtime) => {
  const args = ["-T", "-E", "SET=a=b", "--env", "PASSED", "-E", "UNSET", "--cgi", "env"];
  const { url } = await oneshot(t, runtime, args, { env: { PASSED: "on", PRIVATE: "mine" } });
  const { text } = await curl(["-k", "-A", "me", "-H", "proxy: x", "-H", "x-note: hi", "-d", "abc", `${url}?a=b`]);
  const { REMOTE_PORT, SCRIPT_FILENAME, ...env } = Object.fromEntries(
    text.trim().split("\n").map((line) => line.split(/=(.*)/, 2)),
  );
  assert.match(`${REMOTE_PORT} ${SCRIPT_FILENAME}`, /^\d+ \/.*\/env$/);
  const { host, port } = new URL(url);
  assert.deepEqual(env, {
    CONTENT_LENGTH: "3",
    CONTENT_TYPE: "application/x-www-form-urlencoded",
    GATEWAY_INTERFACE: "CGI/1.1",
    HTTPS: "on",
    HTTP_ACCEPT: "*/*",
    HTTP_CONTENT_LENGTH: "3",
    HTTP_CONTENT_TYPE: "application/x-www-form-urlencoded",
    HTTP_HOST: host,
    HTTP_USER_AGENT: "me",
    HTTP_X_NOTE: "hi",
    PASSED: "on",
    PATH: process.env.PATH,
    PATH_INFO: "/",
    QUERY_STRING: "a=b",
    REMOTE_ADDR: "127.0.0.1",
    REMOTE_HOST: "127.0.0.1",
    REQUEST_METHOD: "POST",
    REQUEST_URI: "/?a=b",
    SCRIPT_NAME: "",
    SERVER_NAME: "127.0.0.1",
    SERVER_PORT: port,
    SERVER_PROTOCOL: "HTTP/1.1",
    SERVER_SOFTWARE: "pipedrop",
    SET: "a=b",
  });
});

anywhere("-d is where a program runs and is looked for first; --cgi-stderr takes its errors", async (t, runtime) => {
  const [dir, log] = [folderWith("date", "pwd; echo oops >&2"), scratchFile("log", "before\n")];
  const server = await oneshot(t, runtime, ["-d", dir, "--cgi-stderr", log, "-n", "a.json", "-c", "date"]);
  const { text, headers } = await curl(server.url);
  assert.deepEqual([text, headers["content-disposition"]], [`${dir}\n`, 'attachment; filename="a.json"']);
  assert.match(headers["content-type"], /^application\/json/);
  assert.deepEqual([await server.exited, server.stderr.text, readFileSync(log, "utf8")], [0, "", "before\noops\n"]);
});

it("-s chooses the shell", async (t) => {
  const shell = join(folderWith("shell", 'echo "mine $*"'), "shell");
  const { url } = await oneshot(t, NODE, ["--shell-command", "-s", shell, "some words"]);
  assert.equal((await curl(url)).text, "mine -c some words\n");
});

describe("a program's headers", () => {
  // Flags and output, then the status, the X-Note header, the body and the exit status.
  const cases = [
    ["-SR", "Status: 201 Made\nX-Note: own\n\nbody", 201, "own", "body", 0],
    ["-S --replace-header", "X-Note: own\r\nno header\n", 200, "own", "no header\n", 0],
    ["-S --replace-headers", "just text", 200, "flag", "just text", 0],
    ["-SR", "Status: 410\n\nown words", 410, "flag", "own words", 0],
    ["-SC", "Content-Type: a/b\n\nbody", 200, "flag", "body", 0],
    ["-S --cgi-strict", "Status: 404\nX-Note: own\n\n", 404, "own", "", 0],
    ["--strict-cgi", "Location: https://example.com/\n\n", 302, "flag", "", 0],
    ["-SC", "X-Note: own\n\nbody", 500, undefined, /no Content-Type/, 1],
    ["-cRC", "Content-Type: a/b\nbody", 500, undefined, /blank line/, 1],
    ["-SC", "", 500, undefined, /blank line/, 1],
  ];
  for (const [flags, output, status, note, body, exit] of cases) {
    it(`${flags} ${JSON.stringify(output)}`, async (t) => {
      const program = flags.includes("S") ? [quoted(["printf", output])] : ["printf", output];
      const server = await oneshot(t, NODE, [...flags.split(" "), "-H", "X-Note: flag", ...program]);
      const reply = await curl(server.url);
      assert.deepEqual([reply.status, reply.headers["x-note"], await server.exited], [status, note, exit]);
      assert[body instanceof RegExp ? "match" : "equal"](reply.text, body);
    });
  }
});
