// What `put` and `get` make of redirects, login pages and other servers' rules.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { redirect as redirectTo } from "../../mod.ts";
import { encryptingEach } from "../../src/client/put/encrypting.ts";
import { serve } from "../../src/host/mod.ts";
import { noise, scratch, sha256 } from "../support/data.js";
import { breakOff, get, interruptGet, mockServer } from "../support/get.js";
import { NODE } from "../support/runtimes.js";
import { filesOf, getFrom, PAGE, putTo, redirect, standIn, streamOf, tusAnswers } from "../support/stand-ins.js";

const MIB = 1024 * 1024;
const REDIRECTS = [301, 302, 303, 307, 308];
const PAYLOADS = [() => filesOf("data"), () => filesOf("data", "more"), () => streamOf("data")];
const withData = ({ requests }) => requests.filter(({ body }) => body.includes("data"));
const isUpload = ({ method }) => method === "PUT" || method === "POST";
const at = (server, path) => ({ ...server, url: server.url + path });

it("a server that leads every request to a login stores nothing, and put says where it leads", async (t) => {
  for (const status of REDIRECTS) {
    for (const login of [redirect(status, "/login?next=secret"), PAGE]) {
      for (const payload of PAYLOADS) {
        const server = await standIn(t, ({ url }) => url.startsWith("/login") ? login : redirect(status, "/login?a"));
        const { outcome, message } = await putTo(server, payload());
        assert.notEqual(outcome, "done");
        assert.match(message, /redirects .*:\d+\/login($|[ ,])/);
        if (login === PAGE && status !== 303) assert.deepEqual(withData(server), []);
      }
    }
  }
});

it("a plain upload is confirmed only by a status that says so, and is not sent twice in doubt", async (t) => {
  const cases = [
    ...[200, 201, 204].map((status) => [[status], "done"]),
    [PAGE, "done"],
    ...[202, 207, 304].map((status) => [[status], "unconfirmed"]),
    ...[301, 302, 303].map((status) => [redirect(status, "/result"), "unconfirmed"]),
  ];
  for (const [reply, expected] of cases) {
    for (const payload of PAYLOADS) {
      const server = await standIn(t, (request) => isUpload(request) ? reply : [501]);
      const { outcome } = await putTo(server, payload());
      assert.deepEqual([outcome, withData(server).length], [expected, 1], String(reply));
    }
  }
});

it("a web page confirms nothing where any request gets one, or after a redirect", async (t) => {
  const portal = await standIn(t, () => PAGE);
  const lateLogin = await standIn(t, (request) => {
    if (!isUpload(request)) return [204];
    return request.url === "/login" ? PAGE : redirect(307, "/login");
  });
  const honest = await standIn(t, () => [200, { ...PAGE[1], allow: "POST, PUT" }]);
  for (const payload of PAYLOADS) {
    assert.equal((await putTo(portal, payload())).outcome, "unconfirmed");
    assert.match((await putTo(lateLogin, payload())).message, /may be a login|redirects to/);
    assert.equal((await putTo(honest, payload())).outcome, "done");
  }
  const allows = [200, { allow: "GET, HEAD, POST, OPTIONS" }];
  const framework = await standIn(t, ({ url, method }) => {
    if (url !== "/login") return redirect(302, "/login");
    return method === "OPTIONS" ? allows : PAGE;
  });
  assert.equal((await putTo(at(framework, "upload"), filesOf("data"))).outcome, "unconfirmed");
  const textLogin = await standIn(t, ({ url }) => url === "/login" ? [200, {}, "Sign in"] : redirect(302, "/login"));
  assert.equal((await putTo(textLogin, filesOf("data"))).outcome, "unconfirmed");
});

it("a reply that ends before the upload has is no success", async (t) => {
  const server = await mockServer(t, (_, response) => response.end("ok"));
  const endless = { name: "stdin", chunks: { read: () => setTimeout(1, Buffer.from("data")) } };
  const large = filesOf("");
  Object.assign(large.files[0], { size: 1e12, open: () => endless.chunks });
  for (const payload of [large, endless]) assert.equal((await putTo(server, payload)).outcome, "incomplete");
});

it("an upload follows 307 and 308 to another origin, which is named and gets no password", async (t) => {
  for (const status of [307, 308]) {
    for (const payload of PAYLOADS.slice(0, 2)) {
      const other = await standIn(t, () => [201]);
      const own = await standIn(t, (request) => isUpload(request) ? redirect(status, other.url) : [204]);
      const { outcome, origins } = await putTo({ ...own, password: "secret" }, payload());
      assert.deepEqual([outcome, origins], ["done", [other.url.slice(0, -1)]]);
      assert.deepEqual(withData(other).map(({ headers }) => headers.authorization), [undefined]);
    }
  }
  const other = await standIn(t, tusAnswers());
  const own = await standIn(t, tusAnswers({ location: () => `${other.url}1` }));
  const { outcome, origins } = await putTo({ ...own, password: "secret" }, filesOf("data"));
  assert.deepEqual([outcome, origins], ["done", [other.url.slice(0, -1)]]);
  assert.deepEqual(withData(other).map(({ headers }) => headers.authorization), [undefined]);
});

it("a redirect or a page at a step of tus is a failure, unless the server then shows that it has all", async (t) => {
  for (const reply of [...REDIRECTS.map((status) => redirect(status, "/login")), PAGE]) {
    for (const [step, isStored] of [["POST", false], ["PATCH", false], ["PATCH", true]]) {
      const tus = tusAnswers();
      const server = await standIn(t, (request) => {
        if (request.method !== step) return tus(request);
        if (isStored) tus(request);
        return reply;
      });
      const { outcome, message } = await putTo(server, filesOf("data"));
      if (isStored && reply !== PAGE) assert.equal(outcome, "done");
      else assert.match(message, /redirects to .*login|may be a login/);
    }
  }
});

it("an HTTPS link leads nothing to plain HTTP", async (t) => {
  const clear = await standIn(t, tusAnswers());
  const secure = (answer) => standIn(t, answer, { tls: true });
  const journal = [{ batch: { id: "b", count: 1 } }, { upload: `${clear.url}1`, files: ["f0"] }];
  const runs = [
    putTo(await secure(tusAnswers({ location: () => `${clear.url}1` })), filesOf("data")),
    putTo(await secure(() => redirect(307, clear.url)), filesOf("data")),
    putTo(await secure((request) => isUpload(request) ? redirect(307, clear.url) : [204]), filesOf("data")),
    putTo(await secure(tusAnswers()), filesOf("data"), { journal }),
    getFrom(await secure(() => redirect(302, clear.url))),
    getFrom(await secure(({ headers }) => redirect(302, `http://${headers.host}/`))),
  ];
  for (const { message } of await Promise.all(runs)) assert.match(message, /http:\/\/127.*, which is not encrypted/);
  assert.deepEqual(clear.requests, []);
});

it("a server that calls itself http:// gets the upload by HTTPS, and a fingerprint vouches for no other", async (t) => {
  const tus = tusAnswers({ location: ({ headers }) => `http://${headers.host}/1` });
  const proxied = await standIn(t, tus, { tls: true });
  const { outcome, output, origins } = await putTo(proxied, filesOf("data"));
  assert.deepEqual([outcome, output, origins, String(tus.pieces)], ["done", `${proxied.url}1\n`, [], "data"]);
  const first = await standIn(t, tusAnswers({ location: () => `${proxied.url}1` }), { tls: true });
  assert.match((await putTo(first, filesOf("data"))).message, /not trusted/);
});

it("get saves no web page that a link redirects to under another name", async (t) => {
  const file = [200, { ...PAGE[1], "content-disposition": "attachment; filename=a.html" }, "file"];
  const moves = { "/a.zip": "/login?next=a.zip", "/docs": "/docs/", "/export": "/file", "/latest": "/text" };
  const replies = { "/file": file, "/text": [200, {}, "text"] };
  const server = await standIn(t, ({ url }) => moves[url] ? redirect(302, moves[url]) : replies[url] ?? PAGE);
  const { message, output } = await getFrom(at(server, "a.zip"));
  assert.deepEqual([/web page, .*\/login, which may be a login/.test(message), output], [true, ""]);
  for (const path of ["docs", "export", "latest", "login"]) {
    assert.equal((await getFrom(at(server, path))).outcome, "done", path);
  }
});

it("the front page of another site is a login too, but not the target of a redirect of ours", async (t) => {
  const login = await standIn(t, () => PAGE);
  const guarded = await standIn(t, () => redirect(302, `${login.url}?next=a`));
  assert.match((await getFrom(guarded)).message, /may be a login/);
  const ours = await serve(redirectTo(`${login.url}report.html`), { host: "127.0.0.1", port: 0 });
  t.after(() => ours.close({ force: true }));
  assert.equal((await getFrom({ url: `http://127.0.0.1:${ours.port}/` })).output, PAGE[2]);
});

it("a web page does not replace what an earlier run of get has left of a file", async (t) => {
  const cwd = scratch();
  let isPortal = false;
  const { url } = await mockServer(t, (_, response) => {
    if (isPortal) return response.writeHead(PAGE[0], PAGE[1]).end(PAGE[2]);
    response.writeHead(200, { "content-length": 200_000, "etag": '"1"' }).write(noise(100_000));
  });
  await interruptGet(t, NODE, [`${url}a.zip`], cwd, 100_000, "SIGINT");
  isPortal = true;
  const { status, stderr } = await get(NODE, [`${url}a.zip`], { cwd });
  assert.deepEqual([status, /captive portal/.test(stderr)], [1, true]);
});

it("get takes no notice, part or page for the file", async (t) => {
  const range = (text) => [200, { "content-range": `bytes ${text}` }, "data"];
  const cases = [[[202, {}, "soon"], /not ready/], [range("4-7/8"), /a part/], [range("0-3/8"), /a part/]];
  for (const [reply, line] of cases) assert.match((await getFrom(await standIn(t, () => reply))).message, line);
  assert.equal((await getFrom(await standIn(t, () => range("0-3/4")))).output, "data");
  const portal = await mockServer(t, (_, response, nth) => {
    if (nth === 0) breakOff(response, noise(1000));
    else response.writeHead(PAGE[0], PAGE[1]).end(PAGE[2]);
  });
  assert.match((await getFrom(portal)).message, /captive portal/);
});

/** Cloudflare Stream's documented rule: a piece before the last is at least 5 MiB, and a multiple of 256 KiB. */
async function strictServer(t, meddle = () => {}) {
  const tus = tusAnswers();
  const server = await standIn(t, (request) => {
    if (request.method !== "PATCH") return tus(request);
    const { headers, body: { length } } = request;
    const total = Number(headers["upload-length"] ?? tus({ method: "HEAD", headers: {} })[1]["upload-length"]);
    const isLast = Number(headers["upload-offset"]) + length === total;
    const meddled = meddle(request, tus);
    if (meddled) return meddled === "cut" ? undefined : meddled;
    return isLast || (length >= 5 * MIB && length % (MIB / 4) === 0) ? tus(request) : [400];
  });
  return { ...server, pieces: tus.pieces };
}

it("pieces suit a server that wants multiples of 256 KiB, and at least 5 MiB", async (t) => {
  const large = noise(96_000_000);
  const video = large.subarray(0, 23_000_001);
  function slowStream() {
    let offset = 0;
    async function read() {
      if (offset === 1_000_000) await setTimeout(900);
      return offset < video.length ? video.subarray(offset, offset += 1_000_000) : undefined;
    }
    return { name: "stdin", chunks: { read } };
  }
  const atMost = (size, headers) => ({ body }) => body.length > size && [413, headers];
  const cuts = (count) => () => count-- > 0 && "cut";
  const keepsPart = (request, tus) =>
    tus.pieces.length === 0 && tus({ ...request, body: request.body.subarray(0, 12_345) }) && "cut";
  const cases = [
    [large, filesOf(large)],
    [video, slowStream()],
    [video, filesOf(video), atMost(5 * MIB)],
    [video, streamOf(video), atMost(5 * MIB, { "tus-resumable": "1.0.0" })],
    [video, filesOf(video), cuts(4)],
    [video, filesOf(video), (request, tus) => keepsPart(request, tus) || atMost(6 * MIB)(request)],
  ];
  for (const [content, payload, meddle] of cases) {
    const server = await strictServer(t, meddle);
    const { outcome, message } = await putTo(server, payload);
    assert.deepEqual([outcome, sha256(Buffer.concat(server.pieces))], ["done", sha256(content)], message);
  }
  const server = await strictServer(t);
  assert.equal((await putTo(server, slowStream(), { encrypting: encryptingEach })).outcome, "done");
});

it("a tus server that counts bytes it was not sent is not believed, then or by the next run", async (t) => {
  const tus = tusAnswers();
  const content = noise(MIB);
  const server = await standIn(t, (request) => {
    if (request.body.length > MIB / 4) return [413];
    return tus(request.method === "PATCH" ? { ...request, body: content } : request);
  });
  const journal = [];
  for (let run = 0; run < 2; run++) {
    assert.match((await putTo(server, filesOf(content), { journal })).message, /counts more bytes than were sent/);
  }
});

it("a tus server that keeps losing what it has confirmed ends the upload", async (t) => {
  const tus = tusAnswers();
  const server = await standIn(t, (request) => {
    if (request.body.length > MIB / 4) return [413];
    if (request.method !== "PATCH" || tus.pieces.length === 0) return tus(request);
    tus.pieces.length = 0;
    return server.requests.length > 200 ? [403] : tus({ method: "HEAD", headers: {} });
  });
  assert.match((await putTo(server, filesOf(noise(MIB)))).message, /took none of the bytes/);
});
