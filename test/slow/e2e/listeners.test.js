import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, lstatSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { Upload } from "tus-js-client";
import { begin, bodyOf, connect, curl, head } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { assertRefused } from "../../support/dialects.js";
import { lacksNamespaces, namespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { startNginx } from "../../support/nginx.js";
import { ROOT } from "../../support/paths.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";
import { activate, freePort, quoted, socat, staleSocket } from "../../support/sockets.js";

/** Enough for every buffer on the way to fill. */
const DATA = noise(6_000_000);
const file = scratchFile("data.bin", DATA);
const STORED = { "data.bin": sha256(DATA) };
const ACTIVATOR = "systemd-socket-activate";
const socketPath = () => join(scratch(), "http.sock");
const at = (place) =>
  typeof place === "string" ? ["--unix-socket", place, "http://localhost/"] : [`http://127.0.0.1:${place}/`];

const inetd = (flags, options) => ["socat", async (t, argv) => {
  const server = await socat(t, [...argv, "--inetd", "--path", "/", ...flags], options);
  return [server, flags.includes("--tls") ? ["-k", server.url.replace("http", "https")] : [server.url]];
}];
const inherited = (newPlace, flags, redirect) => [ACTIVATOR, async (t, argv) => {
  const place = await newPlace(t);
  return [await activate(t, [place], [...argv, "--path", "/", ...flags], { redirect }), at(place)];
}];

/** Each kind's outside program, and how to start a command on it, giving the process and curl's arguments. */
const KINDS = {
  "a UNIX socket": ["curl", async (t, argv) => {
    const path = socketPath();
    const server = launch(t, [...argv, "--unix", path, "--json"]);
    await server.stdout.until(/listening/);
    return [server, at(path)];
  }],
  "inetd with a TCP socket": inetd([]),
  "inetd with the socket on stderr too": inetd(["--json"], { redirect: "2>&1" }),
  "inetd with a socket pair": inetd([], { how: "" }),
  "inetd with pipes": inetd([], { how: "pipes" }),
  "inetd with one pipe for stdout and stderr": inetd(["--json"], { how: "pipes", redirect: "2>&1" }),
  "inetd with --fd": inetd(["--fd", "7"], { redirect: "7<&0 </dev/null >&2" }),
  "inetd with --fd 0": inetd(["--fd", "0", "--json"]),
  "inetd with TLS on a socket": inetd(["--tls"]),
  "inetd with TLS on pipes": inetd(["--tls"], { how: "pipes" }),
  "--fd with a TCP socket": inherited(freePort, ["--fd", "7"], "7<&3 3<&-"),
  "--fd with a UNIX socket": inherited(socketPath, ["--fd", "7"], "7<&3 3<&-"),
  "--fd 0, as inetd's wait mode gives it": inherited(freePort, ["--fd", "0"], "<&3 >&3 2>&3 3<&-"),
  "systemd activation": inherited(freePort, []),
};

for (const [kind, [program, serve]] of Object.entries(KINDS)) {
  everywhere(`${kind} carries a download and an upload`, async (t, runtime) => {
    if (lacks(t, program)) return;
    const [sender, from] = await serve(t, [...runtime.command, "send", file]);
    const download = await curl(from);
    assert.equal(sha256(download.body), sha256(DATA), download.error + sender.stderr.text);
    assert.equal(await sender.exited, 0, sender.stderr.text);

    const folder = scratch();
    const [receiver, to] = await serve(t, [...runtime.command, "receive", folder]);
    const upload = await curl(["-F", `f=@${file}`, ...to]);
    assert.match(upload.text, /^Saved "data.bin" .*\n$/, upload.error + receiver.stderr.text);
    assert.deepEqual(filesIn(folder, sha256), STORED);
    assert.equal(await receiver.exited, 0, receiver.stderr.text);
  });
}

everywhere("a stale UNIX socket is replaced, a live one is left, and ours is removed", async (t, runtime) => {
  if (lacks(t, "python3")) return;
  const path = socketPath();
  await staleSocket(path);
  assert.ok(lstatSync(path).isSocket());
  const listen = ["--unix", path];
  const server = await start(t, runtime, ["exec", "--keep", "--", "echo", "first"], { listen });
  assert.deepEqual([server.url, server.listening.unix], ["http://localhost/", path]);
  await assertRefused(["send", file, ...listen], /another program is listening/, { runtime });
  assert.equal((await curl(at(path))).text, "first\n");
  server.kill("SIGTERM");
  assert.deepEqual([await server.exited, existsSync(path)], [143, false]);

  const spent = await start(t, runtime, ["redirect", "example.com"], { listen });
  assert.equal((await curl(at(path))).status, 303);
  assert.deepEqual([await spent.exited, existsSync(path)], [0, false]);
});

everywhere("a path or descriptor that cannot be listened on is named", async (_, runtime) => {
  const folder = scratch({ notes: "mine" });
  symlinkSync("notes", join(folder, "link"));
  const cases = [
    [["--unix", "notes"], /Cannot listen on notes: it exists and is not a socket/],
    [["--unix", "link"], /is not a socket/],
    [["--unix", "missing/http.sock"], /Cannot listen on missing\/http.sock: no such/],
    [["--unix", "x".repeat(120)], /too long/],
    [["--fd", "99", "--path", "/"], /Cannot listen on descriptor 99: .* not open/],
    [["--fd", "0", "--path", "/"], /Cannot listen on descriptor 0/],
  ];
  for (const [args, reason] of cases) await assertRefused(["send", file, ...args], reason, { runtime, cwd: folder });
  assert.deepEqual(filesIn(folder), { notes: "mine" });
});

it("an inherited socket needs --path, and excludes other listeners", async () => {
  const cases = [
    [["--inetd"], /needs --path/],
    [["--fd", "3"], /needs --path/],
    [["--inetd", "--path", "/", "-"], /uses stdout/],
    [["--unix", "a", "--inetd"], /cannot be combined/],
    [["--port", "0", "--fd", "3"], /cannot be combined/],
  ];
  for (const [args, reason] of cases) await assertRefused(["receive", ...args], reason, { status: 2 });
});

everywhere("under inetd a program's output stays out of the reply", async (t, runtime) => {
  if (lacks(t, "socat")) return;
  const program = ["--", "sh", "-c", "cat; echo NOISE >&2"];
  const cases = [[[], {}, true], [[], { how: "pipes" }, true], [["--fd", "0"], {}, true], [[], { redirect: "2>&1" }]];
  for (const [flags, options, shown] of cases) {
    const argv = [...runtime.command, "receive", "--inetd", "--path", "/", ...flags, ...program];
    const server = await socat(t, argv, options);
    const client = await begin(t, "PUT", `${server.url}a`, { "content-length": 7, connection: "close" }, "UPLOAD\n");
    await client.received.until(/Saved/);
    client.socket.end();
    assert.equal(await server.exited, 0);
    assert.match(client.received.text, /^HTTP\/1\.1 200 /);
    assert.doesNotMatch(client.received.text, /UPLOAD|NOISE/);
    if (shown) assert.match(server.stderr.text, /UPLOAD\n.*NOISE\n/s);
  }
});

everywhere("under inetd one connection carries several requests, and its end is the exit", async (t, runtime) => {
  if (lacks(t, "socat")) return;
  const folder = scratch();
  const argv = [...runtime.command, "receive", folder, "--inetd", "--keep", "--path", "/in", "--json"];
  const server = await socat(t, argv);
  const client = await connect(t, server.url);
  for (const name of ["a", "b"]) {
    await client.write(head("PUT", `${server.url}in/${name}`, { "content-length": 1 }) + name);
    await client.received.until(new RegExp(`Saved "${name}"`));
  }
  client.socket.end();
  assert.equal(await server.exited, 0);
  assert.match(server.stderr.text, /"peer":"127\.0\.0\.1"/);

  const broken = await socat(t, argv);
  (await begin(t, "PUT", `${broken.url}in/c`, { "content-length": 9 }, "half")).socket.end();
  assert.equal(await broken.exited, 1);
  assert.deepEqual(filesIn(folder), { a: "a", b: "b" });
});

everywhere("under inetd a request may come from a file, and its reply go to one", async (_, runtime) => {
  const cwd = scratch({ request: "GET / HTTP/1.0\r\n\r\n" });
  const command = quoted([...runtime.command, "send", file, "--inetd", "--path", "/"]);
  assert.equal((await run(["sh", "-c", `${command} <request >reply`], { cwd })).status, 0);
  assert.equal(sha256(bodyOf(readFileSync(join(cwd, "reply")))), sha256(DATA));
});

everywhere("under inetd an upload fails also where its connection ends before it has begun", async (_, runtime) => {
  const cwd = scratch({ request: `${head("PUT", "http://localhost/a", { "content-length": 9 })}half` });
  const command = quoted([...runtime.command, "receive", "inbox", "--inetd", "--path", "/"]);
  const { status } = await run(["sh", "-c", `${command} <request >reply`], { cwd });
  assert.deepEqual([status, filesIn(join(cwd, "inbox"))], [1, {}]);
});

everywhere("systemd's sockets are all served, and programs inherit none of them", async (t, runtime) => {
  if (lacks(t, ACTIVATOR)) return;
  const places = [await freePort(t), socketPath(), await freePort(t)];
  const program = ["sh", "-c", "cat; echo $LISTEN_FDS; for n in 3 4 5; do test -S /dev/fd/$n && echo $n; done; true"];
  const argv = [...runtime.command, "receive", "--count", "3", "--path", "/", "--reply", "--", ...program];
  const server = await activate(t, places, argv);
  // Deno has no way to keep inherited descriptors from its children.
  const expected = runtime.name === "deno" ? /^hi\n/ : /^hi\n$/;
  for (const place of places) assert.match((await curl(["-d", "hi", ...at(place)])).text, expected);
  assert.equal(await server.exited, 0);
  assert.ok(existsSync(places[1]), "the socket's file is systemd's");
});

everywhere("systemd activation needs --path, and counts only for the process it names", async (t, runtime) => {
  if (lacks(t, ACTIVATOR)) return;
  const path = socketPath();
  const server = await activate(t, [path], [...runtime.command, "send", file]);
  assert.equal((await curl(at(path))).body.length, 0);
  assert.equal(await server.exited, 2);
  assert.match(server.stderr.text, /needs --path/);
  // The missing file stops it after the choice of listener, and before it binds one.
  await assertRefused(["send", `${path}.missing`], /no such file/, {
    runtime,
    env: { LISTEN_FDS: "1", LISTEN_PID: "1" },
  });
});

everywhere("the default port is 8080 or the next free one; one that was asked for is not moved", async (t, runtime) => {
  if (lacksNamespaces(t)) return;
  const { prefix } = namespace(t);
  const options = { prefix, listen: ["--host", "127.0.0.1"] };
  const servers = [];
  for (const word of ["a", "b"]) servers.push(await start(t, runtime, ["exec", "--", "echo", word], options));
  assert.deepEqual(servers.map(({ port }) => port), [8080, 8081]);
  const inside = { command: [...prefix, ...runtime.command] };
  for (const args of [["send", "--port", "8080"], ["oneshot"]]) {
    await assertRefused([...args, ...options.listen, file], /127\.0\.0\.1:8080: .*in use/, { runtime: inside });
  }
  assert.equal((await run([...prefix, "curl", "-s", "--noproxy", "*", servers[1].url])).stdout, "b\n");
});

/** Starts nginx with the block from the recipe, in front of a socket's path. Gives the link. */
async function nginx(t, socket) {
  const [, block] = readFileSync(join(ROOT, "docs/guides/recipes.md"), "utf8").match(/```nginx\n(.*?)```/s);
  const port = await startNginx(t, block.replace("/run/pipedrop/http.sock", socket));
  return `http://127.0.0.1:${port}/drop/`;
}

everywhere("behind nginx a download works under the prefix, resumed too", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  const path = socketPath();
  const link = await nginx(t, path);
  const listen = ["--unix", path, "--public-url", link];
  const server = await start(t, runtime, ["send", file, "--path", "secret"], { listen });
  assert.equal(server.url, `${link}secret/`);
  assert.equal((await curl(link)).status, 404);
  const page = await curl(["-A", "Mozilla/5.0", "-H", "accept: text/html", server.url]);
  assert.match(page.text, /data\.bin/);
  assert.doesNotMatch(page.text, /(href|action|src)="\/|localhost/);
  const parts = [await curl(["-r", "0-999", server.url]), await curl(["-r", "1000-", `${server.url}data.bin`])];
  assert.equal(sha256(Buffer.concat(parts.map(({ body }) => body))), sha256(DATA));
  assert.equal((await server.event("start")).peer, "127.0.0.1");
  assert.equal(await server.exited, 0);
});

everywhere("behind nginx forms, plain bodies and tus all upload", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  const [path, folder] = [socketPath(), scratch()];
  const link = await nginx(t, path);
  const listen = ["--unix", path, "--public-url", "https://example.com/drop/"];
  const server = await start(t, runtime, ["receive", folder, "--count", "5"], { listen });
  assert.equal(server.url, "https://example.com/drop/");
  const post = (name, origin) => curl(["-H", `origin: ${origin}`, "-F", `f=@${file};filename=${name}`, link]);
  assert.equal((await post("foreign", "https://example.org")).status, 403);
  assert.equal((await post("form", new URL(link).origin)).status, 200);
  assert.equal((await post("public", "https://example.com")).status, 200);
  assert.equal((await curl(["-T", file, link])).status, 200);
  assert.equal((await curl(["-T", "-", `${link}chunked`], { input: DATA })).status, 200);
  const location = await new Promise((resolve, onError) => {
    const settings = { endpoint: `${link}.tus/`, metadata: { filename: "tus" }, chunkSize: 2.5e6, retryDelays: null };
    const upload = new Upload(DATA, { ...settings, onError, onSuccess: () => resolve(upload.url) });
    upload.start();
  });
  assert.ok(location.startsWith(`${link}.tus/`), location);
  assert.equal(await server.exited, 0);
  const names = ["chunked", "data.bin", "form", "public", "tus"];
  assert.deepEqual(filesIn(folder, sha256), Object.fromEntries(names.map((name) => [name, sha256(DATA)])));
});
