import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, mkdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { begin, bodyOf, connect, curl, form, postForm } from "../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { assertRefused, uploader } from "../support/dialects.js";
import { lacks, lacksIpv6 } from "../support/needs.js";
import { launch } from "../support/processes.js";
import { anywhere, everywhere, NODE } from "../support/runtimes.js";
import { activate, freePort, heldPort, socat, staleSocket } from "../support/sockets.js";

const DATA = noise(3_000_000);
const file = scratchFile("data.bin", DATA);
const SUCCESS = [200, "Upload successful\n"];
const shell = (script) => ["-c", "--", "sh", "-c", script, "sh"];
const command = (runtime, ...args) => [...runtime.command, "http_file_uploader", ...args];

async function answer(args) {
  const { status, text } = await curl(args);
  return [status, text];
}

/** Sends the first four bytes, `half`, of a plain upload of eight. */
const half = (t, url) => begin(t, "POST", url, { "content-length": 8 }, "half");

/** Asks until the one request before it has given up its turn, since a busy server refuses at once. */
const whenFree = (args) => eventually(() => answer(args).then((reply) => reply[0] !== 429 && reply));

everywhere("--stdout prints exactly the field, and a line for each connection", async (t, runtime) => {
  const server = await uploader(t, runtime, ["--stdout"]);
  for (const nothing of [[], ["-d", "not a form"]]) assert.equal((await curl([...nothing, server.url])).status, 400);
  assert.equal((await postForm(server.url, "no boundary in here")).status, 400);
  assert.deepEqual(await answer([server.url, "--form", "aaa=www"]), SUCCESS);
  server.kill("SIGTERM");
  assert.deepEqual([await server.exited, server.stdout.text], [143, "www"]);
  assert.equal(server.stderr.text.match(/^Incoming connection from 127\.0\.0\.1:\d+$/gm).length, 4);
});

everywhere("a broken upload to stdout does not end the run, and -q names no connection", async (t, runtime) => {
  const server = await uploader(t, runtime, ["-O", "-P", "-q"]);
  const client = await half(t, server.url);
  await server.stdout.until(/half/);
  client.socket.destroy();
  const foreign = ["-X", "PATCH", "-H", "origin: https://example.org", "-H", "sec-fetch-site: cross-site"];
  assert.deepEqual(await whenFree([...foreign, "-d", "+whole", `${server.url}any//.tus/path`]), SUCCESS);
  await server.stdout.until(/^half\+whole$/);
  assert.doesNotMatch(server.stderr.text, /Incoming/);
});

anywhere("--rename-complete moves a whole upload, and --once exits after it", async (t, runtime) => {
  const cwd = scratch();
  const server = await uploader(t, runtime, ["-o", "up.tmp", "--rename-complete", "up", "--once"], { cwd });
  assert.equal((await curl(server.url)).status, 400);
  assert.deepEqual(await answer([server.url, "--form", `f=@${file}`]), SUCCESS);
  assert.deepEqual([await server.exited, filesIn(cwd, sha256)], [0, { up: sha256(DATA) }]);
});

anywhere("-o writes each upload in place", async (t, runtime) => {
  const path = scratchFile("out", "the old content");
  const { ino } = statSync(path);
  const server = await uploader(t, runtime, ["--output", path]);
  for (const text of ["a longer one", "short"]) {
    assert.deepEqual(await answer(["-F", `f=${text}`, server.url]), SUCCESS);
    assert.deepEqual([readFileSync(path, "utf8"), statSync(path).ino], [text, ino]);
  }
});

anywhere("a broken upload counts for --once, and stays unless --remove-incomplete is given", async (t, runtime) => {
  for (const [flags, left] of [[["--rename-complete", "whole"], { out: "half" }], [["--remove-incomplete"], {}]]) {
    const cwd = scratch();
    const server = await uploader(t, runtime, ["-o", "out", "-P", "--once", ...flags], { cwd });
    const client = await half(t, server.url);
    await eventually(() => filesIn(cwd).out === "half");
    client.socket.destroy();
    assert.deepEqual([await server.exited, filesIn(cwd)], [0, left]);
  }
});

anywhere("an output that cannot be opened is a 500, and does not count for --once", async (t, runtime) => {
  const cwd = scratch();
  const server = await uploader(t, runtime, ["-o", "later/out", "--once"], { cwd });
  assert.equal((await curl(["-F", "f=1", server.url])).status, 500);
  mkdirSync(join(cwd, "later"));
  assert.deepEqual(await answer(["-F", "f=2", server.url]), SUCCESS);
  assert.deepEqual([await server.exited, filesIn(cwd)], [0, { "later/out": "2" }]);
});

everywhere("-p starts a program for each request, on our stdout", async (t, runtime) => {
  const server = await uploader(t, runtime, ["-p", "sha256sum"]);
  assert.deepEqual(await answer(["-F", `f=@${file}`, server.url]), SUCCESS);
  assert.deepEqual(await answer(server.url), SUCCESS);
  await server.stdout.until(new RegExp(`^${sha256(DATA)}  -\n${sha256("")}  -\n$`));
});

anywhere("-B replies with the output and a length, and -U gives the program the URL", async (t, runtime) => {
  const server = await uploader(t, runtime, ["-B", "-c", "--url", "--", "echo"]);
  const { status, text, headers } = await curl(`${server.url}asd?fgh`);
  assert.deepEqual([status, text], [200, "/asd?fgh\n"]);
  assert.deepEqual([headers["content-type"], headers["content-length"]], ["text/plain", "9"]);
  assert.equal((await curl(["--path-as-is", `${server.url}a/../%20$(b)?`])).text, "/a/../%20$(b)?\n");
});

anywhere("-M and --url-base64 append the method and then the URL", async (t, runtime) => {
  const server = await uploader(t, runtime, ["--url-base64", "-BMc", "--", "echo", "own"]);
  for (const method of ["GET", "DELETE", "OPTIONS", "PROPFIND"]) {
    assert.deepEqual(await answer(["-X", method, `${server.url}a???>`]), [200, `own ${method} L2E/Pz8+\n`]);
  }
  assert.equal((await curl(server.url)).text, "own GET Lw==\n");
});

anywhere("a program that fails or stops reading is a 500, and counts for --once", async (t, runtime) => {
  const cases = [
    [shell("cat >/dev/null; exit 3"), /status 3/],
    [["-B", ...shell("cat >/dev/null; echo why; exit 3")], /^why\n$/],
    [["-p", "true"], /before it had read/],
  ];
  for (const [args, text] of cases) {
    const server = await uploader(t, runtime, ["--once", ...args]);
    const reply = await curl(["-F", `f=@${file}`, server.url]);
    assert.match(reply.text, text);
    assert.deepEqual([reply.status, await server.exited], [500, 0]);
  }
});

everywhere("a broken upload sends the program SIGINT", async (t, runtime) => {
  const server = await uploader(t, runtime, ["-P", ...shell("trap 'echo INT; exit' INT; cat; echo EOF")]);
  const client = await half(t, server.url);
  await server.stdout.until(/half/);
  client.socket.destroy();
  assert.equal((await server.stdout.until(/half(.*)\n/))[1], "INT");
});

anywhere("-I answers each line while the upload is still arriving", async (t, runtime) => {
  if (lacks(t, "stdbuf", "rev")) return;
  const server = await uploader(t, runtime, ["-r", "-P", "-I", "--cmdline", "--", "stdbuf", "-oL", "rev"]);
  const client = await connect(t, server.url);
  await client.write("POST / HTTP/1.0\r\nContent-Length: 1000\r\n\r\n");
  assert.equal(await client.status(), 200);
  for (const [line, reversed] of [["abc\n", /cba\n$/], ["12345\n", /54321\n$/]]) {
    await client.write(line);
    await client.received.until(reversed);
  }
  await client.write("\n".repeat(990));
  assert.equal(String(bodyOf(await client.received.all())), `cba\n54321\n${"\n".repeat(990)}`);
});

describe("what counts as the upload", () => {
  const parts = form([{ name: "a", content: "text" }, { name: "b", filename: "b.txt", content: "file" }]);
  // Flags, then the replies to a form, to a plain body and to no body.
  const cases = [
    [[], "text", "", ""],
    [["-n", "b"], "file", "", ""],
    [["--name", "c"], "", "", ""],
    [["-r"], "text", 400, 400],
    [["--require-upload", "-n", "c"], 400, 400, 400],
    [["--allow-nonmultipart"], "text", "plain", ""],
    [["-P", "-r"], "text", "plain", 400],
    [["-P", "--no-multipart"], String(parts), "plain", ""],
  ];
  for (const [flags, ...expected] of cases) {
    it(flags.join(" ") || "by default", async (t) => {
      const { url } = await uploader(t, NODE, [...flags, "-B", "-p", "cat"]);
      const replies = [await postForm(url, parts), await curl(["-d", "plain", url]), await curl(url)];
      assert.deepEqual(replies.map(({ status, text }) => status === 200 ? text : status), expected);
      assert.equal((await curl(["-X", "GET", "-d", "lost", url])).status, 400);
    });
  }
});

describe("requests at once", () => {
  // Flags, how many run and how many wait.
  const cases = [[[], 1, 0], [["-Q", "2"], 1, 2], [["-j", "2"], 2, 0], [["-j2", "--queue=1"], 2, 1], [["-L"], 70]];
  for (const [flags, running, waiting] of cases) {
    it(flags.join(" ") || "by default", async (t) => {
      const server = await uploader(t, NODE, [...flags, "-P", "-p", "cat"]);
      const clients = [];
      for (let index = 0; index < running; index++) clients.push(await half(t, server.url));
      await server.stdout.until(({ text }) => text.length === 4 * running);
      if (waiting !== undefined) {
        for (let index = 0; index <= waiting; index++) clients.push(await half(t, server.url));
        assert.equal(await Promise.race(clients.map((client) => client.status())), 429);
        assert.equal(server.stdout.text.length, 4 * running);
      }
      for (const client of clients) await client.write("rest");
      const statuses = await Promise.all(clients.map((client) => client.status()));
      assert.equal(statuses.filter((status) => status === 200).length, running + (waiting ?? 0));
    });
  }
});

everywhere("-u replaces a stale socket, and combines with -l", async (t, runtime) => {
  if (lacks(t, "python3")) return;
  const path = join(scratch(), "http.sock");
  await staleSocket(path);
  const server = await uploader(t, runtime, ["-u", path, "-O"]);
  assert.deepEqual(await answer(["-F", "f=unix,", "--unix-socket", path, "http://localhost/"]), SUCCESS);
  assert.deepEqual(await answer(["-F", "f=tcp", server.url]), SUCCESS);
  server.kill("SIGINT");
  assert.deepEqual([await server.exited, server.stdout.text, existsSync(path)], [130, "unix,tcp", false]);
  assert.match(server.stderr.text, /^Incoming connection from a UNIX socket$/m);
});

anywhere("-l takes an IPv6 address", async (t, runtime) => {
  if (lacksIpv6(t)) return;
  const server = await uploader(t, runtime, ["-O"], { listen: "[::1]:0" });
  assert.deepEqual(await answer(["-F", "f=x", server.url]), SUCCESS);
  await server.stderr.until(/^Incoming connection from \[::1\]:\d+$/m);
});

everywhere("--inetd serves one connection, and keeps a program's stdout out of it", async (t, runtime) => {
  const server = launch(t, command(runtime, "--inetd", "-P", "-p", "cat"), {
    input: Buffer.from("POST / HTTP/1.0\r\nContent-Length: 6\r\n\r\nUPLOAD"),
  });
  assert.equal(await server.exited, 0);
  assert.match(server.stdout.text, /^HTTP\/1\.1 200 .*\r\n\r\nUpload successful\n$/s);
  assert.match(server.stderr.text, /UPLOAD$/);
});

everywhere("--inetd --fd leaves stdout free for the upload", async (t, runtime) => {
  if (lacks(t, "socat")) return;
  const redirect = "5<&0 </dev/null >&2";
  const server = await socat(t, command(runtime, "--inetd", "--fd", "5", "-O"), { redirect });
  assert.deepEqual(await answer(["-F", "f=UPLOAD", server.url]), SUCCESS);
  assert.equal(await server.exited, 0);
  assert.match(server.stderr.text, /Incoming connection from 127\.0\.0\.1:\d+\nUPLOAD/);
});

everywhere("--accept-tcp and --accept-unix take descriptor 0, or --fd", async (t, runtime) => {
  if (lacks(t, "systemd-socket-activate")) return;
  for (const [flags, redirect] of [[[], "<&3 3<&-"], [["--fd", "3"], ""]]) {
    const [port, path] = [await freePort(t), join(scratch(), "http.sock")];
    const kinds = [
      ["--accept-tcp", port, [`http://127.0.0.1:${port}/`], /from 127\.0\.0\.1:\d+\n/],
      ["--accept-unix", path, ["--unix-socket", path, "http://localhost/"], /from a UNIX socket\n/],
    ];
    await Promise.all(kinds.map(async ([flag, place, client, line]) => {
      const server = await activate(t, [place], command(runtime, flag, ...flags, "-O", "--once"), { redirect });
      assert.deepEqual(await answer(["-F", "f=www", ...client]), SUCCESS);
      assert.deepEqual([await server.exited, server.stdout.text], [0, "www"]);
      assert.match(server.stderr.text, line);
    }));
  }
});

it("refuses with status 1 and a reason", async (t) => {
  const cwd = scratch({ notes: "mine" });
  // L stands for a loopback listener.
  const cases = [
    [/one way to listen/, "-O", "L --inetd -o f", "-u s --accept-tcp -O", "--accept-tcp --accept-unix -O"],
    [/one destination/, "L", "L -O -o f", "L -p cat -c -- cat"],
    [/--fd needs/, "L -O --fd 3"],
    [/--cmdline needs/, "L -c"],
    [/need --cmdline/, "L -p cat -- x"],
    [/--parallelism cannot/, "L -L -o f", "L -L -O", "L -L --once -p cat", "L -L -Q1 -p cat", "L -L -j2 -p cat"],
    [/--parallelism-limit cannot/, "L -j2 -o f", "L -j2 -O", "L -j2 --once -p cat"],
    [/--queue cannot/, "L -Q1 --once -O"],
    [/at least 1/, "L -j 0 -p cat", "L -Q 0 -O"],
    [/--inetd uses stdout/, "--inetd -O"],
    [/cannot be combined with --pipe/, "L -B -I -p cat"],
    [/needs --program or --cmdline/, "L -O -B", "L -O -I", "L -O -M", "L -O -U", "L -o f --url-base64"],
    [/cannot be combined with --url-base64/, "L -U --url-base64 -p cat"],
    [/needs --output/, "L -O --remove-incomplete", "L -O --rename-complete f"],
    [/needs --allow-nonmultipart/, "L -O --no-multipart"],
    [/--no-multipart cannot/, "L -O -P --no-multipart -r", "L -O -P --no-multipart -n f"],
    [/--listen needs/, "-l 8080 -O"],
    [/did you mean --stdout/, "L --stdot"],
    [/no such program/, "L -p no-such-program"],
    [/not a socket/, "-u notes -O"],
    [/in use/, `-l 127.0.0.1:${(await heldPort(t)).port} -O`],
  ];
  for (const [reason, ...lines] of cases) {
    await Promise.all(
      lines.map((line) =>
        assertRefused(["http_file_uploader", ...line.replace(/^L/, "-l 127.0.0.1:0").split(" ")], reason, { cwd })
      ),
    );
  }
  assert.deepEqual(filesIn(cwd), { notes: "mine" });
});
