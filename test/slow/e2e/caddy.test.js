// The Caddyfile of the recipes, with TLS, before a link and before a relay. curl speaks both versions of HTTP to it.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http2 from "node:http2";
import https from "node:https";
import { join } from "node:path";
import { it } from "node:test";
import { startCaddy } from "../../support/caddy.js";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { documentOf } from "../../support/docs.js";
import { grown } from "../../support/folders.js";
import { get, NO_PROXIES } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launch, Output } from "../../support/processes.js";
import { put, storedIn } from "../../support/put.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";

const VERSIONS = ["--http1.1", "--http2"];
const DATA = noise(12_000_000);
const data = scratchFile("data.bin", DATA);
const TEXT = Buffer.from(noise(500_000).toString("hex"));
const text = scratchFile("notes.txt", TEXT);
const ALBUM = { "album/a.txt": TEXT, "album/deep/b.bin": noise(3_000_000), "album/empty": "" };
const album = join(scratch(ALBUM), "album");
const sh = (script) => ["--", "sh", "-c", script];

/** Starts Caddy. `serve` starts a command behind it, `visit` is curl, and `env` is for `get` and `put`. */
async function setUp(t, runtime, place, options) {
  const caddy = await startCaddy(t, options);
  const env = { ...NO_PROXIES, ...caddy.env };
  const listen = ["--host", "127.0.0.1", "--port", caddy.upstream];
  const publicly = (path) => [...listen, "--public-url", caddy.url + path];
  if (place === "a relay") await startRelay(t, runtime, [], { listen: publicly("") });
  let last;
  async function serve([command, ...args], options) {
    if (place === "a relay") return await startThrough(t, runtime, caddy, [command, ...args], { ...options, env });
    last?.kill("SIGKILL");
    await last?.exited;
    const flags = place === "a link" ? publicly("/p/") : listen;
    last = await start(t, runtime, [command, "--path", "/p/", ...args], { ...options, listen: flags });
    return { ...last, url: place === "a link" ? last.url : `${caddy.url}/p/` };
  }
  return { caddy, serve, env, visit: (args, options) => curl(["--cacert", caddy.authority, ...args], options) };
}

/** Defines a test for Caddy before a link, and one for Caddy before a relay. */
function behindCaddy(title, body, define = anywhere) {
  for (const place of ["a link", "a relay"]) {
    define(`Caddy before ${place}: ${title}`, async (t, runtime) => {
      if (!lacks(t, "caddy")) await body(t, runtime, await setUp(t, runtime, place));
    });
  }
}

behindCaddy("a program gets every byte, though it answers at once", async (t, runtime, { serve, visit, env }) => {
  const cwd = scratch();
  const { url } = await serve(["exec", "--keep", "--", "tee", "f"], { cwd });
  const assertWhole = (reply, what) =>
    assert.deepEqual([sha256(readFileSync(join(cwd, "f"))), sha256(reply)], [sha256(DATA), sha256(DATA)], what);
  const piped = await put(t, runtime, ["-", url], { input: DATA, env });
  assert.equal(piped.status, 0, piped.stderr);
  assertWhole(piped.bytes, "put");
  for (const version of VERSIONS) {
    // With "Expect: 100-continue" Go leaves the body alone.
    assertWhole((await visit([version, "-H", "expect:", "-T", "-", url], { input: DATA })).body, version);
  }
}, everywhere);

behindCaddy("a client that pauses in its upload loses nothing", async (t, _, { caddy, serve }) => {
  const script = "echo Status: 200; echo; head -c 5 >/dev/null; echo begun >&2; cat";
  const content = DATA.subarray(0, 1_000_000);
  for (const args of [["exec", "--cgi"], ["receive", "--reply"]]) {
    const server = await serve([...args, "--keep", ...sh(script)]);
    // Go drops all of a short rest, which a declared length turns into a failure, and the start of a long one.
    for (const [rest, headers] of [[content.subarray(0, 1000), { "content-length": 1005 }], [content, {}]]) {
      const runs = server.events("start").length;
      const request = https.request(server.url, { method: "PUT", headers, ca: readFileSync(caddy.authority) });
      t.after(() => request.destroy());
      const answered = once(request, "response");
      request.write("first");
      await server.stderr.until(({ text }) => text.match(/begun/g)?.length > runs);
      // Longer than the pause at which a direct link answers.
      await once(AbortSignal.timeout(400), "abort");
      request.end(rest);
      const output = await new Output((await answered)[0]).all();
      assert.equal(sha256(output.subarray(args[0] === "exec" ? 0 : "Status: 200\n\n".length)), sha256(rest));
    }
  }
});

behindCaddy("content keeps its length and ranges under encode", async (_t, _, { serve, visit }) => {
  const file = await serve(["send", text, "--keep"]);
  for (const version of VERSIONS) {
    const { headers, body } = await visit([version, "--compressed", file.url]);
    assert.deepEqual([headers["content-length"], headers["accept-ranges"]], [`${TEXT.length}`, "bytes"]);
    assert.equal(sha256(body), sha256(TEXT));
    const rest = await visit([version, "--compressed", "-r", "1000-", "-H", `if-range: ${headers.etag}`, file.url]);
    assert.deepEqual([rest.status, rest.headers["content-length"]], [206, `${TEXT.length - 1000}`]);
    assert.equal(sha256(rest.body), sha256(TEXT.subarray(1000)));
  }
  const page = await visit(["--compressed", "-A", "Mozilla/5.0", "-H", "accept: text/html", file.url]);
  assert.match(page.headers["content-encoding"], /zstd|gzip/);
});

behindCaddy("a broken download spends nothing, and a whole one does", async (t, _, { caddy, serve, visit }) => {
  const content = noise(40_000_000);
  const big = scratchFile("big.bin", content);
  for (const version of VERSIONS) {
    const server = await serve(["send", big, "--grace", "0"]);
    const reader = launch(t, ["curl", "-qs", "--noproxy", "*", "--cacert", caddy.authority, version, server.url]);
    await reader.stdout.until(({ bytes }) => bytes.length > 0);
    reader.kill("SIGKILL");
    assert.equal((await server.event("failed")).code, "disconnected");
    assert.equal(sha256((await visit([version, server.url])).body), sha256(content));
    assert.equal(await server.exited, 0);
  }
});

behindCaddy("curl uploads, and hears why an upload is refused", async (_t, _, { serve, visit }) => {
  const folder = scratch();
  const { url } = await serve(["receive", folder, "--keep", "--max-size", "2MB", "--password", "pw"]);
  const expected = {};
  for (const version of VERSIONS) {
    const send = (args, options) => visit([version, "-u", ":pw", "-H", "expect:", ...args], options);
    await send(["-T", text, `${url}sized${version}`]);
    await send(["-T", "-", `${url}piped${version}`], { input: TEXT });
    await send(["-F", `f=@${text};filename=form${version}`, url]);
    for (const kind of ["sized", "piped", "form"]) expected[kind + version] = sha256(TEXT);
    const refusals = [
      await send(["-T", data, url]),
      await send(["-T", "-", url], { input: DATA }),
      await send(["-T", data, "-u", ":wrong", url]),
    ];
    assert.deepEqual(refusals.map(({ status }) => status), [413, 413, 401], version);
  }
  assert.deepEqual(storedIn(folder), expected);
});

behindCaddy("get and put move a folder, plain and encrypted", async (t, runtime, { serve, env }) => {
  const expected = filesIn(join(album, ".."), sha256);
  for (const flags of [[], ["--encrypt"]]) {
    const sender = await serve(["send", album, ...flags]);
    const got = await get(runtime, [sender.url], { env });
    assert.deepEqual([got.status, storedIn(got.cwd), await sender.exited], [0, expected, 0], got.stderr);
    const folder = scratch();
    const receiver = await serve(["receive", folder, ...flags]);
    const sent = await put(t, runtime, [album, receiver.url], { env });
    assert.deepEqual([sent.status, storedIn(folder), await receiver.exited], [0, expected, 0], sent.stderr);
  }
});

behindCaddy("get and put notice a reply of no length that breaks", async (t, runtime, { serve, env }) => {
  // More than is taken without a reader, so that the reply has begun by the time of the failure.
  const program = await serve(["exec", ...sh("cat >/dev/null; head -c 20000000 /dev/zero; exit 1")]);
  const sent = await put(t, runtime, ["-", program.url], { input: "input", env });
  assert.equal(sent.status, 1);
  assert.match(sent.stderr, /The reply is incomplete/);

  const sender = await serve(["send", "-"]);
  sender.stdin.write(TEXT);
  const cwd = scratch();
  const client = launch(t, [...runtime.command, "get", sender.url], { cwd, env });
  await grown(cwd, /\.data$/);
  sender.kill("SIGKILL");
  await client.stderr.until(/trying again/);
  assert.equal(storedIn(cwd).stdin, undefined);
});

behindCaddy("with Pipedrop-Duplex a program talks over HTTP/2", async (t, _, { caddy, serve }) => {
  const server = await serve(["exec", "--", "cat"]);
  const session = http2.connect(caddy.url, { ca: readFileSync(caddy.authority) });
  t.after(() => session.destroy());
  const stream = session.request({ ":method": "PUT", ":path": new URL(server.url).pathname, "pipedrop-duplex": 1 });
  const output = new Output(stream);
  stream.write("one\n");
  await output.until(/one\n/);
  stream.end("two\n");
  assert.deepEqual([String(await output.all()), await server.exited], ["one\ntwo\n", 0]);
});

everywhere("put and curl lose nothing behind a Caddy that hides itself", async (t, runtime) => {
  if (lacks(t, "caddy")) return;
  const hiding = ["X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "Via"].map((name) =>
    `header_up -${name}`
  );
  const edit = (site) => site.replace(/reverse_proxy .*/, (line) => `${line} {\n${hiding.join("\n")}\n}`);
  const { serve, visit, env } = await setUp(t, NODE, "nothing that knows of it", { edit });
  const { url } = await serve(["exec", "--keep", "--", "cat"]);
  const { status, stderr, bytes } = await put(t, runtime, ["-", url], { input: DATA, env });
  assert.deepEqual([status, sha256(bytes)], [0, sha256(DATA)], stderr);
  for (const version of VERSIONS) {
    assert.equal(sha256((await visit([version, "-T", "-", url], { input: DATA })).body), sha256(DATA));
  }
});

it("with the reference's settings for talking to a program, Caddy drops nothing", async (t) => {
  if (lacks(t, "caddy")) return;
  const [, block] = documentOf("docs/reference/uploads.md").match(/```caddyfile\nreverse_proxy \S+(.*?)```/s);
  const edit = (site) => site.replace(/reverse_proxy .*/, (line) => line + block);
  const { caddy, serve } = await setUp(t, NODE, "a link", { edit });
  const { url } = await serve(["exec", "--", "cat"]);
  const request = https.request(url, { method: "PUT", ca: readFileSync(caddy.authority) });
  t.after(() => request.destroy());
  request.write("one\n");
  const output = new Output((await once(request, "response"))[0]);
  await output.until(/one\n/);
  request.end(DATA);
  assert.equal(sha256((await output.all()).subarray(4)), sha256(DATA));
});

it("the recipe's command takes uploads behind its Caddyfile", async (t) => {
  if (lacks(t, "caddy")) return;
  const [caddy, cwd] = [await startCaddy(t), scratch()];
  const [, line] = documentOf("docs/guides/recipes.md").match(/^pipedrop (receive .*drop\.example\.com.*)/m);
  const words = line.replace("8080", caddy.upstream).replace("https://drop.example.com", caddy.url).split(" ");
  const { url } = await start(t, NODE, words, { cwd, listen: [] });
  await curl(["--cacert", caddy.authority, "-T", text, url]);
  assert.deepEqual(storedIn(cwd), { "inbox/notes.txt": sha256(TEXT) });
});
