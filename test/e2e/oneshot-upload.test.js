import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { begin, curl, form, postForm } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { assertRefused, listed, oneshot } from "../support/dialects.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK } from "../support/pipedrop.js";
import { anywhere, everywhere, NODE } from "../support/runtimes.js";
import { freePort, launchGroup, quoted } from "../support/sockets.js";

const FILE = { name: "oneshot", filename: "a.txt", content: "new\r\n" };
const token = (content) => ({ name: "csrf-token", content });
const tokenIn = (page) => page.match(/name="csrf-token" value="(.*?)"/)?.[1];
const fromPage = (url) => ["-H", `origin: ${new URL(url).origin}`];
const command = (runtime, ...args) => quoted([...runtime.command, "oneshot", ...args]);

anywhere("-u . saves a file once, and its page spends nothing, even with -F", async (t, runtime) => {
  const [cwd, data] = [scratch(), noise(3_000_000)];
  const server = await oneshot(t, runtime, ["-F", "-u", "."], { cwd });
  assert.match(server.stdout.text, /^listening at:/);
  const page = await curl(server.url);
  assert.match(page.text, /type="file" name="oneshot"/);
  assert.equal((await curl(["-d", "x", `${server.url}other`])).status, 404);
  const parts = [token(tokenIn(page.text)), { ...FILE, content: data }];
  const { status, text } = await postForm(server.url, parts, ["-A", "Slackbot", ...fromPage(server.url)]);
  assert.deepEqual([status, text, await server.exited], [200, "", 0]);
  assert.deepEqual(filesIn(cwd, sha256), { "a.txt": sha256(data) });
});

describe("where an upload is saved", () => {
  const before = { "in/a.txt": "old", "in/sub/b": "old" };
  // Arguments, the client's name for the file, and where it lands.
  const cases = [
    [["-d", "in", "sub"], "a.txt", "in/sub/a.txt"],
    [["--dir", "in"], "a.txt", "in/a (1).txt"],
    [["in", "-n", "a.txt"], "other", "in/a.txt"],
    [["-n", "here"], "other", "here"],
    [["in/sub"], "../x", "in/sub/x"],
    [["in"], "sub/b", "in/b"],
    [["in"], "sub/.profile", "in/_.profile"],
  ];
  for (const [args, filename, path] of cases) {
    it(`${args.join(" ")} with ${filename}`, async (t) => {
      const cwd = scratch(before);
      const server = await oneshot(t, NODE, ["--upload", ...args], { cwd });
      assert.equal((await postForm(server.url, [{ ...FILE, filename }])).status, 200);
      assert.deepEqual([await server.exited, filesIn(cwd)], [0, { ...before, [path]: FILE.content }]);
    });
  }

  it("a plain body is named by Content-Disposition, or at random", async (t) => {
    const cwd = scratch();
    for (const args of [["-H", 'content-disposition: attachment; filename="named.txt"'], [], []]) {
      await curl([...args, "-d", "Hello World!", (await oneshot(t, NODE, ["-u", "."], { cwd })).url]);
    }
    assert.deepEqual(Object.values(filesIn(cwd)), Array(3).fill("Hello World!"));
    assert.ok("named.txt" in filesIn(cwd));
  });
});

describe("what is saved", () => {
  const FORM = ["-H", "content-type: multipart/form-data; boundary=XyZ"];
  const files = form([{ name: "note", content: "x" }, { ...FILE, name: "any" }, { ...FILE, content: "second" }]);
  const cases = [
    ["the first file of a form, untouched", [], FORM, files, "new\r\n"],
    ["the form's text, with LF", [], [], "text=a+%C3%A9%0D%0Ab%0D&other=x", "a é\nb\r"],
    ["the form's text, with CRLF under -L", ["-L"], [], "csrf-token=&text=a%0D%0Ab", "a\r\nb"],
    ["another urlencoded body, untouched", [], [], "a=b+c%20\r\n&text=x", "a=b+c%20\r\n&text=x"],
    ["a body shorter than a field's name", [], [], "te", "te"],
    ["a body of another type, untouched", [], ["-H", "content-type: text/plain"], "text=a\r\n", "text=a\r\n"],
  ];
  for (const [title, flags, args, input, saved] of cases) {
    it(title, async (t) => {
      const server = await oneshot(t, NODE, ["-u", ...flags]);
      assert.equal((await curl([...args, "--data-binary", "@-", server.url], { input })).status, 200);
      assert.deepEqual([await server.exited, server.stdout.text], [0, saved]);
    });
  }

  it("nothing from a form with no file, or from text over 10 MiB", async (t) => {
    const server = await oneshot(t, NODE, ["-u"]);
    const post = async (size) =>
      (await curl(["--data-binary", "@-", server.url], { input: `text=${"x".repeat(size)}` })).status;
    assert.equal((await postForm(server.url, [{ name: "note", content: "x" }, { filename: "" }])).status, 400);
    assert.deepEqual([await post(0), await post(10 * 2 ** 20 + 1), await post(10 * 2 ** 20)], [400, 413, 200]);
    assert.deepEqual([await server.exited, server.stdout.bytes.length], [0, 10 * 2 ** 20]);
  });
});

/** Each way to send `new` with a token, or without one. */
const SENDERS = {
  "a form with a file": (url, value, args) =>
    postForm(url, [...value ? [token(value)] : [], { ...FILE, content: "new" }], args),
  "a form with text": (url, value, args) =>
    curl([...args, "-d", `${value ? `csrf-token=${value}&` : ""}text=new`, url]),
  "text with a header": (url, value, args) => curl([...args, "-H", `x-csrf-token: ${value}`, "-d", "text=new", url]),
  "a plain body": (url, value, args) => curl([...args, "-H", `x-csrf-token: ${value}`, "-d", "new", url]),
};

describe("the token", () => {
  const seen = new Set();
  for (const [kind, send] of Object.entries(SENDERS)) {
    it(`is new for each run, and demanded of a browser that sends ${kind}`, async (t) => {
      const { url, ...server } = await oneshot(t, NODE, ["-u"]);
      const right = tokenIn((await curl(url)).text);
      assert.ok(seen.size < seen.add(right).size);
      assert.equal((await send(url, "", ["-H", "sec-fetch-site: same-origin"])).status, 401);
      assert.equal((await send(url, "wrong", fromPage(url))).status, 401);
      assert.equal((await send(url, right, ["-H", "origin: https://example.org"])).status, 403);
      assert.equal((await send(url, right, fromPage(url))).status, 200);
      assert.deepEqual([await server.exited, server.stdout.text], [0, "new"]);
    });
  }

  anywhere("of --custom-csrf-token is demanded of everyone, despite --no-csrf-token", async (t, runtime) => {
    const { url, ...server } = await oneshot(t, runtime, ["-u", "--custom-csrf-token", "mine", "--no-csrf-token"]);
    assert.equal(tokenIn((await curl(url)).text), "mine");
    for (const send of Object.values(SENDERS)) assert.equal((await send(url, "", [])).status, 401);
    assert.equal((await postForm(url, [FILE, token("mine")])).status, 401);
    assert.equal((await postForm(url, [token("mine"), FILE])).status, 200);
    assert.deepEqual([await server.exited, server.stdout.text], [0, FILE.content]);
  });

  it("and the origin check are dropped by --no-csrf-token", async (t) => {
    const { url } = await oneshot(t, NODE, ["-u", "--no-csrf-token"]);
    assert.equal(tokenIn((await curl(url)).text), undefined);
    assert.equal((await postForm(url, [FILE], ["-H", "origin: https://example.org"])).status, 200);
  });
});

it("the page offers a file, text or both", async (t) => {
  const cases = [
    [["-u"], true, true],
    [["--upload-file"], true, false],
    [["--upload-input"], false, true],
    [["--upload-file", "--upload-input"], true, true],
  ];
  for (const [flags, ...expected] of cases) {
    const { text } = await curl((await oneshot(t, NODE, flags)).url);
    assert.deepEqual([text.includes('type="file"'), text.includes("<textarea")], expected, String(flags));
  }
});

anywhere("--upload-html is rendered, or refused with its line", async (t, runtime) => {
  const page = scratchFile("page", '{{define "base"}}{{.FileSection}} {{.InputSection}} [{{.CSRFToken}}]{{end}}');
  const { url } = await oneshot(t, runtime, ["--upload-file", "--no-csrf-token", "--upload-html", page]);
  const { text, headers } = await curl(url);
  assert.deepEqual([text, headers["content-type"]], ["true false []", "text/html; charset=utf-8"]);
  const bad = scratchFile("bad", "<p>\n{{range .}}{{end}}");
  await assertRefused(["oneshot", ...LOOPBACK, "-u", "--upload-html", bad], /line 2: range/, { runtime });
});

everywhere("an upload to stdout feeds a pipeline, with link and credentials on stderr", async (t, runtime) => {
  if (lacks(t, "jq")) return;
  const line = `${command(runtime, ...LOOPBACK, "-u", "-P", "")} | jq .first_name`;
  const server = launchGroup(t, ["sh", "-c", line]);
  const url = await listed(server.stderr);
  const [, password] = server.stderr.text.match(/^generated random password: (.*)/);
  await curl(["-u", `:${password}`, "-d", '{"first_name": "Ada"}', url]);
  assert.deepEqual([await server.exited, server.stdout.text], [0, '"Ada"\n']);
});

everywhere("two in one pipeline can use the same port", async (t, runtime) => {
  const where = ["--host", "127.0.0.1", "-p", await freePort(t)];
  const line = `${command(runtime, ...where, "-u")} | tr a-z A-Z | ${command(runtime, ...where, "-J")}`;
  const server = launchGroup(t, ["sh", "-c", line]);
  await curl(["-d", "shout", await listed(server.stderr)]);
  assert.equal((await curl(await listed(server.stdout))).text, "SHOUT");
  assert.equal(await server.exited, 0);
});

everywhere("a second uploader waits and is told `gone`; a cut-off stdout exits 1, or 0 with -F", async (t, runtime) => {
  for (const [flags, whole, status] of [[[], true, 0], [[], false, 1], [["-F"], false, 0]]) {
    const server = await oneshot(t, runtime, ["-u", ...flags]);
    const first = await begin(t, "POST", server.url, { "content-length": 8 }, "half");
    await server.stdout.until(/half/);
    if (whole) {
      const second = await begin(t, "POST", server.url, { "content-length": 1 }, "x");
      await curl(server.url);
      await first.write("rest");
      await second.received.until(/^HTTP\/1\.1 410 .*\r\n\r\ngone$/s);
    }
    first.socket.end();
    assert.deepEqual([await server.exited, server.stdout.text], [status, whole ? "halfrest" : "half"]);
  }
});
