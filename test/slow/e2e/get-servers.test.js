// `get` with servers that are not ours, careless or hostile, and with proxies and certificates on the way.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { gzipSync } from "node:zlib";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { breakOff, get, mockServer, NO_PROXIES } from "../../support/get.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { freePort } from "../../support/sockets.js";

const SIZE = 200_000;
const OLD = noise(SIZE, 1);
const NEW = noise(SIZE, 2);
const LONG_AGO = new Date(1e12).toUTCString();

/** Answers a range without a look at If-Range, and any other request with the whole. */
function answerBlindly({ headers: { range } }, response, bytes, headers, shift = 0) {
  if (!range) return response.writeHead(200, { "content-length": bytes.length, ...headers }).end(bytes);
  const start = parseInt(range.slice("bytes=".length)) + shift;
  response.writeHead(206, { "content-range": `bytes ${start}-${bytes.length - 1}/${bytes.length}`, ...headers });
  response.end(bytes.subarray(start));
}

it("a download is continued only where the reply proves to be of the same version", async (t) => {
  const now = new Date().toUTCString();
  const tag = { etag: '"1"' };
  // The first reply's headers, the later ones', their bytes, and the ranges that are asked for after the first request.
  const cases = {
    "the same tag": [tag, tag, OLD, [true]],
    "an old date": [{ "last-modified": LONG_AGO }, { "last-modified": LONG_AGO }, OLD, [true]],
    "another tag": [tag, { etag: '"2"' }, NEW, [true, false]],
    "no tag any more": [tag, {}, NEW, [true, false]],
    "another size": [tag, tag, noise(SIZE + 1, 2), [true, false]],
    "another start": [tag, tag, OLD, [true, false], 10],
    "a weak tag": [{ "etag": 'W/"1"', "last-modified": LONG_AGO }, { etag: 'W/"1"' }, NEW, [false]],
    "a fresh date": [{ "last-modified": now }, { "last-modified": now }, NEW, [false]],
  };
  for (const [title, [first, later, bytes, ranges, shift]] of Object.entries(cases)) {
    const { url, requests } = await mockServer(t, (request, response, nth) => {
      if (nth === 0) breakOff(response, OLD, first);
      else answerBlindly(request, response, bytes, later, shift);
    });
    assert.deepEqual(filesIn((await get(NODE, [`${url}a`])).cwd, sha256), { a: sha256(bytes) }, title);
    assert.deepEqual(
      requests.slice(1).map(({ headers }) => "range" in headers && "if-range" in headers),
      ranges,
      title,
    );
  }
});

it("stdout goes on after a reply from the start only if what is out already is the same", async (t) => {
  const cases = [[{}, {}, OLD], [{}, {}, NEW], [{}, {}, OLD.subarray(0, 10)], [{ etag: '"1"' }, { etag: '"1"' }, OLD]];
  for (const [first, later, bytes] of [...cases, [{ etag: '"1"' }, { etag: '"2"' }, NEW]]) {
    const { url } = await mockServer(t, (_, response, nth) => {
      if (nth === 0) breakOff(response, OLD, first);
      else response.writeHead(200, { "content-length": bytes.length, ...later }).end(bytes);
    });
    const got = await get(NODE, [url, "-"]);
    const expected = bytes === OLD ? [0, sha256(OLD)] : [1, sha256(OLD.subarray(0, SIZE / 2))];
    assert.deepEqual([got.status, sha256(got.bytes)], expected);
    if (bytes !== OLD) assert.match(got.stderr, /it has changed, so the output is incomplete/);
  }
});

it("a reply of no stated length that has broken off is asked for until the server is back", async (t) => {
  const { url } = await mockServer(t, ({ socket }, response, nth) => {
    if (nth === 0) response.write(OLD, () => socket.end());
    else if (nth < 4) socket.destroy();
    else response.end(NEW);
  });
  assert.deepEqual(filesIn((await get(NODE, [`${url}a`])).cwd, sha256), { a: sha256(NEW) });
});

it("a server's names stay inside the folder, hide nothing and steer no terminal", async (t) => {
  const names = ["../../up", "/etc/absolute", ".bashrc", "..\\..\\back", "a\x1b[2Jb", "link/through", ".."];
  const { url } = await mockServer(t, (request, response) => {
    const name = encodeURIComponent(names[request.url.slice(1)]);
    response.writeHead(200, { "content-disposition": `attachment; filename*=UTF-8''${name}` }).end("x");
  });
  const outer = scratch({ "in/keep": "x", "out/keep": "x" });
  const cwd = join(outer, "in");
  symlinkSync("../out", join(cwd, "link"));
  for (const index of names.keys()) assert.ok(!(await get(NODE, [url + index], { cwd })).stderr.includes("\x1b"));
  assert.deepEqual([readdirSync(outer), readdirSync(join(outer, "out"))], [["in", "out"], ["keep"]]);
  assert.deepEqual(readdirSync(cwd), ["6", "_.bashrc", "a_[2Jb", "absolute", "back", "keep", "link", "link (1)", "up"]);
});

it("a hostile folder stays inside too, and a damaged one leaves none of its files", async (t) => {
  const from = scratch({ "in/top/a": "a", "up": "up" });
  symlinkSync("/tmp", join(from, "in/top/link"));
  const { bytes } = await run(["tar", "cP", "top", "../up"], { cwd: join(from, "in") });
  const { url } = await mockServer(t, (request, response) => {
    response.writeHead(200, { "pipedrop-folder": "*" }).end(request.url === "/cut" ? bytes.subarray(0, 2048) : bytes);
  });
  const outer = scratch();
  await get(NODE, [url, "in/"], { cwd: outer });
  assert.deepEqual([filesIn(outer), readdirSync(join(outer, "in/top"))], [{ "in/top/a": "a", "in/up": "up" }, ["a"]]);
  const { status, stderr, cwd } = await get(NODE, [`${url}cut`]);
  assert.match(stderr, /Cannot unpack "cut": it is cut off/);
  assert.deepEqual([status, readdirSync(cwd).filter((name) => !name.startsWith(".pipedrop-get-"))], [1, []]);
});

it("a content coding is undone, unless it is the file's own format", async (t) => {
  const packed = gzipSync(OLD);
  const { url } = await mockServer(t, (request, response, nth) => {
    const headers = { "content-encoding": request.url === "/br" ? "br" : "gzip", "etag": '"1"' };
    if (nth === 0) breakOff(response, packed, headers);
    else answerBlindly(request, response, packed, headers);
  });
  const cwd = scratch();
  for (const name of ["a", "a.gz"]) await get(NODE, [url + name], { cwd });
  assert.match((await get(NODE, [`${url}br`], { cwd })).stderr, /Cannot decode "br": Content-Encoding "br" is not/);
  assert.deepEqual(filesIn(cwd, sha256), { "a": sha256(OLD), "a.gz": sha256(packed) });
});

everywhere("a reply of no stated length is whole at a close, and not at a reset", async (t, runtime) => {
  const { url } = await mockServer(t, ({ socket }, _, nth) => {
    const reply = Buffer.concat([Buffer.from("HTTP/1.0 200 OK\r\n\r\n"), OLD]);
    if (nth > 1) return socket.end(reply);
    // A client that is stopped meanwhile learns of the last bytes and of the reset at once.
    if (nth === 1) client.kill("SIGSTOP");
    socket.write(reply.subarray(0, 1000), () => socket.resetAndDestroy().on("close", () => client.kill("SIGCONT")));
  });
  const cwd = scratch();
  const client = launch(t, [...runtime.command, "get", url], { cwd, env: NO_PROXIES });
  assert.equal(await client.exited, 0, client.stderr.text);
  assert.deepEqual(filesIn(cwd, sha256), { download: sha256(OLD) });
});

it("the password follows a redirect within its origin, and no further", async (t) => {
  const other = await mockServer(t, (_, response) => response.end("x"));
  const own = await mockServer(t, (request, response) => {
    const location =
      { "/": "/next", "/next": `${other.url}a%20b`, "/loop": "/loop", "/file": "file:///a" }[request.url];
    response.writeHead(302, { location }).end();
  });
  const { cwd } = await get(NODE, [own.url, "--user", "ann", "--password", "secret"]);
  assert.deepEqual(filesIn(cwd), { "a b": "x" });
  const logins = [...own.requests, ...other.requests].map(({ headers }) => headers.authorization);
  assert.deepEqual(logins, [`Basic ${btoa("ann:secret")}`, `Basic ${btoa("ann:secret")}`, undefined]);
  assert.match((await get(NODE, [`${own.url}loop`])).stderr, /redirects more than 20 times/);
  assert.match((await get(NODE, [`${own.url}file`])).stderr, /which is not HTTP/);
});

everywhere("a self-signed certificate is taken only by its fingerprint", async (t, runtime) => {
  const server = await start(t, NODE, ["send", "--tls", scratchFile("a", OLD)]);
  assert.match((await get(runtime, [server.url])).stderr, /not trusted.*--fingerprint/);
  const wrong = await get(runtime, [server.url, "--fingerprint", "00".repeat(32)]);
  assert.match(wrong.stderr, /has another fingerprint/);
  assert.deepEqual([wrong.status, server.events().length], [1, 1]);
  const { cwd } = await get(runtime, [server.url, "--fingerprint", server.listening.fingerprint]);
  assert.deepEqual([filesIn(cwd, sha256), await server.exited], [{ a: sha256(OLD) }, 0]);
});

everywhere("HTTP and HTTPS go through the environment's proxy, unless it is exempt", async (t, runtime) => {
  if (lacks(t, "tinyproxy")) return;
  const port = await freePort(t);
  const settings = scratchFile("conf", `Port ${port}\nListen 127.0.0.1\nLogLevel Info\nBasicAuth ann secret\n`);
  const { stdout: log } = launch(t, ["tinyproxy", "-d", "-c", settings]);
  const file = scratchFile("a", OLD);
  const plain = await start(t, NODE, ["send", "--keep", file]);
  const secure = await start(t, NODE, ["send", "--tls", file]);
  await log.until(/Accepting connections/);
  const proxy = `http://ann:secret@127.0.0.1:${port}`;
  const refusing = `127.0.0.1:${port}`;
  const cases = [
    [{ http_proxy: proxy }, plain.url],
    [{ HTTPS_PROXY: proxy }, secure.url, "--fingerprint", secure.listening.fingerprint],
    [{ http_proxy: refusing, NO_PROXY: "127.0.0.0/8" }, plain.url],
  ];
  for (const [env, ...args] of cases) {
    const { bytes, stderr } = await get(runtime, [...args, "-"], { env });
    assert.equal(sha256(bytes), sha256(OLD), stderr);
  }
  await log.until(new RegExp(`GET ${plain.url} [^]*CONNECT 127.0.0.1:${secure.port} `));
  assert.match((await get(runtime, [plain.url], { env: { http_proxy: refusing } })).stderr, /The proxy needs.*407/);
});
