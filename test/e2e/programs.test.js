import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { begin, curl, postForm } from "../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, unlessGone } from "../support/data.js";
import { start } from "../support/pipedrop.js";
import { everywhere } from "../support/runtimes.js";

const sh = (script) => ["--", "sh", "-c", script];

/** Whether a process runs. A zombie counts only where it is our server's own child. */
function alive(pid, parent) {
  const [, state, ppid] = unlessGone(() => readFileSync(`/proc/${pid}/stat`, "utf8"))?.match(/\) (.) (\d+)/) ?? [];
  return state !== undefined && (state !== "Z" || Number(ppid) === parent);
}

everywhere("each file goes to a program, with its name, type and size as plain data", async (t, runtime) => {
  const script = 'echo "$PIPEDROP_NAME|$PIPEDROP_TYPE|$PIPEDROP_SIZE|$PIPEDROP_PASSWORD|$(cat)"';
  const server = await start(t, runtime, ["receive", "--count", "2", ...sh(script)], {
    env: { PIPEDROP_PASSWORD: "pw" },
  });
  await postForm(
    server.url,
    [
      { filename: "$(id);`x`", content: "1" },
      { filename: "b", content: "2" },
    ],
    ["-u", ":pw"],
  );
  await curl(["-u", ":pw", "-H", "content-type: text/csv", "-T", scratchFile("c.csv", "345"), server.url]);
  assert.equal(await server.exited, 0);
  assert.equal(
    server.stdout.text,
    "$(id);`x`|application/octet-stream|||1\nb|application/octet-stream|||2\nc.csv|text/csv|3||345\n",
  );
});

everywhere("a program that fails, or leaves its input unread, is a 500 and spends nothing", async (t, runtime) => {
  const script = "case $PIPEDROP_NAME in bad) cat; exit 3;; lazy) exit 0;; *) wc -c;; esac";
  const server = await start(t, runtime, ["receive", "--reply", ...sh(script)]);
  const send = (name, size) => curl(["-T", scratchFile(name, noise(size)), server.url]);
  const [bad, lazy] = [await send("bad", 10), await send("lazy", 5e6)];
  assert.deepEqual([bad.status, bad.text], [500, "The program exited with status 3\n"]);
  assert.deepEqual([lazy.status, lazy.text], [500, "The program ended before it had read the upload\n"]);
  const { text } = await postForm(server.url, [
    { filename: "a", content: "1" },
    { filename: "b", content: "22" },
  ]);
  assert.deepEqual([text, await server.exited], ["1\n2\n", 0]);
});

everywhere("output reaches a client that waits for it before sending more", async (t, runtime) => {
  for (const args of [["receive", "--reply"], ["exec"]]) {
    const server = await start(t, runtime, [...args, "--", "cat"]);
    const client = await begin(t, "PUT", server.url, { "content-length": 8 }, "one\n");
    await client.received.until(/one\n/);
    await client.write("two\n");
    await client.received.until(/two\n\r\n0\r\n\r\n$/);
    assert.equal(await server.exited, 0);
  }
});

everywhere("a broken upload interrupts the program's group, which never sees an end of input", async (t, runtime) => {
  for (const command of ["receive", "exec"]) {
    const cwd = scratch();
    // The inner shell stands for a stage of a pipeline that needs a moment to tidy up. Its reader writes the ids,
    // since one that started after the signal would miss it.
    const inner =
      "trap 'sleep 0.2; echo > interrupted; exit' INT; (echo $PPID $$ > pids; exec cat >/dev/null) && echo > whole";
    const server = await start(t, runtime, [command, "--", "sh", "-c", `sh -c "$0"; true`, inner], { cwd });
    const client = await begin(t, "PUT", server.url, { "content-length": 10 }, "half");
    const pids = await eventually(() => filesIn(cwd).pids?.match(/\d+/g));
    client.socket.destroy();
    assert.equal((await server.event("failed")).code, "disconnected");
    await eventually(() => !pids.some((pid) => alive(pid, server.pid)));
    assert.deepEqual(Object.keys(filesIn(cwd)), ["interrupted", "pids"]);
  }
});

everywhere("a program that ignores SIGINT is killed, also when the run is aborted", async (t, runtime) => {
  const cwd = scratch();
  const server = await start(t, runtime, ["receive", ...sh("trap '' INT; echo $$ > pid; cat; echo > whole")], { cwd });
  await begin(t, "PUT", server.url, { "content-length": 10 }, "half");
  await server.stdout.until(/half/);
  server.kill("SIGHUP");
  assert.equal(await server.exited, 129);
  assert.deepEqual([Object.keys(filesIn(cwd)), alive(Number(filesIn(cwd).pid))], [["pid"], false]);
});

everywhere("exec gives a program the CGI variables and nothing else of ours", async (t, runtime) => {
  const dir = scratch();
  const flags = ["--path", "/p", "--env", "A=b=c", "--env", "PASSED", "--dir", dir, "--type", "text/x-env", "--keep"];
  const server = await start(t, runtime, ["exec", ...flags, ...sh("env; pwd; cat")], {
    env: { SECRET: "s", PASSED: "p" },
  });
  const sent = ["-H", "proxy: http://x", "-H", "x-my-header: é", "-H", "x_my_header: forged", "-d", "body"];
  const { text, headers } = await curl([...sent, `${server.url}a%20b?q=1&pipedrop-proceed=`]);
  const env = Object.fromEntries(text.split("\n").map((line) => line.split(/=(.*)/)));
  const expected = {
    A: "b=c",
    PASSED: "p",
    SECRET: undefined,
    HTTP_PROXY: undefined,
    HTTP_X_MY_HEADER: "é",
    CONTENT_LENGTH: "4",
    GATEWAY_INTERFACE: "CGI/1.1",
    PATH_INFO: "/a b",
    SCRIPT_NAME: "/p",
    QUERY_STRING: "q=1",
    REMOTE_ADDR: "127.0.0.1",
    REQUEST_METHOD: "POST",
    SERVER_PORT: String(server.port),
  };
  assert.deepEqual(Object.fromEntries(Object.keys(expected).map((name) => [name, env[name]])), expected);
  assert.ok(text.endsWith(`${dir}\nbody`));
  assert.equal(headers["content-type"], "text/x-env");
});

everywhere("exec starts nothing for HEAD, OPTIONS, an icon, a previewer or too large a body", async (t, runtime) => {
  const cwd = scratch();
  const server = await start(t, runtime, ["exec", "--max-size", "3", ...sh("echo x >> runs; echo ran")], { cwd });
  const { url } = server;
  const looks = [
    ["-I", url],
    ["-X", "OPTIONS", url],
    [`${url}favicon.ico`],
    ["-A", "Twitterbot", url],
    ["-d", "four", url],
  ];
  const statuses = [];
  for (const look of looks) statuses.push((await curl(look)).status);
  assert.deepEqual([statuses, filesIn(cwd)], [[200, 204, 404, 200, 413], {}]);
  assert.equal((await curl(["-A", "Twitterbot", `${url}?pipedrop-proceed`])).text, "ran\n");
  assert.deepEqual([await server.exited, filesIn(cwd)], [0, { runs: "x\n" }]);
});

everywhere("exec's failure is a 500 before the reply, and a broken connection within it", async (t, runtime) => {
  const server = await start(t, runtime, ["exec", "--max-size", "1MB", ...sh('read line; eval "$line"')]);
  assert.equal((await curl(["-d", "exit 7\n", server.url])).status, 500);
  assert.equal((await curl(["-T", "-", server.url], { input: Buffer.from(`wc\n${"x".repeat(2e6)}`) })).status, 413);
  const client = await begin(t, "PUT", server.url, { "content-length": 27 }, "echo out; read x; exit 1\n");
  await client.received.until(/out\n/);
  await client.write("x\n");
  assert.doesNotMatch((await client.received.all()).toString(), /0\r\n\r\n$/);
  assert.deepEqual([(await curl(["-d", "echo ok\n", server.url])).text, await server.exited], ["ok\n", 0]);
});

everywhere("exec ends a program whose client has gone, talkative or silent", async (t, runtime) => {
  const cwd = scratch();
  const server = await start(t, runtime, ["exec", ...sh("echo $$ > pid; exec $QUERY_STRING 1000")], { cwd });
  for (const [index, program] of ["yes", "sleep"].entries()) {
    assert.equal(
      (await curl(["-m", "1", "--limit-rate", "1M", "-o", "/dev/null", `${server.url}?${program}`])).exit,
      28,
    );
    await server.event("failed", index + 1);
    await eventually(() => !alive(Number(readFileSync(join(cwd, "pid"), "utf8")), server.pid));
  }
});

everywhere("--cgi takes what looks like headers, and --strict-cgi demands them", async (t, runtime) => {
  const cases = [
    ["Status: 404 Nope\r\nContent-Type: text/x\r\n\r\nbody", [404, "body"], [404, "body"]],
    ["Location: /there\n\n", [302, ""], [302, ""]],
    ["Status: 204\n\nignored", [204, ""], [204, ""]],
    ["Content-Type: a/b\nContent-Length: 2\nSet-Cookie: a=1\nSet-Cookie: b=2\n\nok", [200, "ok"], [200, "ok"]],
    ["X-A: 1\nplain text\n", [200, "plain text\n"], [500]],
    ["X-A: 1\n\nbody", [200, "body"], [500]],
    ["", [200, ""], [500]],
  ];
  for (const [column, flag] of ["--cgi", "--strict-cgi"].entries()) {
    const { url } = await start(t, runtime, ["exec", "--keep", flag, "--", "cat"]);
    for (const [input, ...expected] of cases) {
      const { status, text, headers } = await curl(["--data-binary", "@-", url], { input });
      assert.deepEqual(status === 500 ? [status] : [status, text], expected[column], `${flag} ${input}`);
      if (input.includes("Cookie")) assert.equal(headers["set-cookie"], "a=1, b=2");
    }
  }
});
