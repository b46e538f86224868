import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { chmodSync, mkdirSync, readFileSync, statSync, symlinkSync, truncateSync } from "node:fs";
import { join } from "node:path";
import { begin, bodyOf, connect, curl, form, FORM_TYPE, head, postForm } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { grown, scratchFifo, smallDisk } from "../support/folders.js";
import { start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";

const DATA = noise(3_000_000);
const data = scratchFile("data.bin", DATA);
const JSON_REPLY = ["-H", "accept: application/json"];
const put = (url, text, ...args) => curl(["-X", "PUT", "--data-binary", text, ...args, url]);
const digestOf = (bytes) => `sha-256=:${createHash("sha256").update(bytes).digest("base64")}:`;

async function inbox(t, runtime, args = [], files = {}) {
  const folder = scratch(files);
  return { folder, ...await start(t, runtime, ["receive", folder, ...args]) };
}

everywhere("a form's file is stored once, with its events", async (t, runtime) => {
  const folder = join(scratch(), "new/inbox");
  const server = await start(t, runtime, ["receive", folder, "--sha256"]);
  assert.match((await curl(server.url)).text, /<form/);
  assert.equal(
    (await curl(["-F", `f=@${data}`, "-F", "note=hi", server.url])).text,
    'Saved "data.bin" (3 MB)\nNot saved: "note"\n',
  );
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder, sha256), { "data.bin": sha256(DATA) });
  assert.deepEqual(server.events().slice(1), [
    { event: "start", id: 1, name: "data.bin", peer: "127.0.0.1" },
    {
      event: "done",
      id: 1,
      name: "data.bin",
      bytes: DATA.length,
      path: join(folder, "data.bin"),
      sha256: sha256(DATA),
    },
  ]);
});

everywhere("every way of uploading with curl works, into the current folder by default", async (t, runtime) => {
  const cwd = scratch();
  const { url } = await start(t, runtime, ["receive", "--keep"], { cwd });
  const ways = [
    [["-T", data], /^data\.bin$/, DATA],
    [["-T", "-"], /^upload-/, DATA],
    [["--data-binary", `@${data}`], /^upload-/, DATA],
    [["-d", "a=b&c%20"], /^upload-/, "a=b&c%20"],
    [["-d", "x", "-H", "content-disposition: attachment; filename*=UTF-8''%C3%A9.txt"], /^é\.txt$/, "x"],
    [["-F", "blank=", "-F", "text=one\r\ntwo", "-F", "more=three"], /^upload-.*\.txt$/, "one\r\ntwo"],
    [["-T", scratchFile("empty", "")], /^empty$/, ""],
    [["-T", scratchFile(".tus", "dot")], /^_\.tus$/, "dot"],
  ];
  for (const [args, name, content] of ways) {
    const { files: [file] } = JSON.parse((await curl([...args, ...JSON_REPLY, url], { input: DATA })).text);
    assert.match(file.name, name);
    assert.equal(file.size, content.length);
    assert.equal(sha256(readFileSync(join(cwd, file.name))), sha256(content));
  }
});

everywhere("ordinary names survive however they are spelt, and others stay inside", async (t, runtime) => {
  const { url, folder } = await inbox(t, runtime, ["--keep"]);
  const same = [
    "Été_汉堡.txt",
    "(x).txt",
    "[a].txt",
    "100%.txt",
    "a%20b+c.txt",
    "shot 08:10:25.png",
    "voilà",
    "d/.git/x",
  ];
  const spelt = (bytes) => ({
    disposition: Buffer.concat([Buffer.from('form-data; name="f"; '), Buffer.from(bytes, "latin1")]),
  });
  const cases = [
    ...same.map((filename) => [{ filename }, filename]),
    [spelt('filename="caf\xe9.txt"'), "café.txt"],
    [spelt("filename=\"x\"; filename*=UTF-8''%E2%82%AC.txt"), "€.txt"],
    [{ filename: "say %22hi%22.txt" }, 'say "hi".txt'],
    [{ filename: "C:\\Users\\Ann\\win.txt" }, "win.txt"],
    [{ filename: "../../up.txt" }, "up.txt"],
    [{ filename: "/etc/abs.txt" }, "abs.txt"],
    [{ filename: ".bashrc" }, "_.bashrc"],
    [{ filename: ".pipedrop/x.json" }, "_.pipedrop/x.json"],
    [{ filename: "bell\x07.txt" }, "bell_.txt"],
    [{ filename: `${"é".repeat(200)}.txt` }, `${"é".repeat(125)}.txt`],
  ];
  const { text } = await postForm(url, cases.map(([part, name]) => ({ ...part, content: name })), JSON_REPLY);
  assert.deepEqual(JSON.parse(text).files.map(({ name }) => name), cases.map(([, name]) => name));
  assert.deepEqual(filesIn(folder), Object.fromEntries(cases.map(([, name]) => [name, name])));
  assert.equal((await put(`${url}..%2F..%2F%E6%B1%89.txt`, "x")).text, 'Saved "汉.txt" (1 byte)\n');
});

everywhere("a blank file input is skipped and an empty file is saved", async (t, runtime) => {
  const server = await inbox(t, runtime);
  await postForm(server.url, [{ filename: "" }, { filename: "empty.txt" }]);
  assert.deepEqual([await server.exited, filesIn(server.folder)], [0, { "empty.txt": "" }]);
});

everywhere("bad input gets one readable line, stores nothing and spends nothing", async (t, runtime) => {
  const server = await inbox(t, runtime, ["--max-files", "2", "--field", "f"]);
  const { url } = server;
  const whole = form([{ filename: "a", content: "abc" }]);
  const other = { name: "other", filename: "x" };
  const cases = [
    [400, /boundary/, () => curl(["-H", "content-type: multipart/form-data", "-d", "x", url])],
    [400, /closing boundary/, () => postForm(url, whole.subarray(0, -9))],
    [400, /malformed header/, () => postForm(url, "--XyZ\r\nnonsense\r\n\r\n\r\n--XyZ--")],
    [400, /no file was chosen/, () => postForm(url, [{ filename: "" }, { content: "" }])],
    [400, /no file was chosen/, () => curl(["-X", "POST", url])],
    [400, /not saved: "x"/, () => postForm(url, [other])],
    [400, /SHA-256/, () => put(url, "abc", "-H", `content-digest: ${digestOf("abd")}`)],
    [400, /SHA-256/, () => postForm(url, whole, ["-H", `repr-digest: ${digestOf("abc")}`])],
    [400, /content-digest/, () => put(url, "abc", "-H", "content-digest: sha-256=abc")],
    [400, /Content-Range/, () => put(url, "abc", "-H", "content-range: bytes 3-5/6")],
    [403, /another site/, () => put(url, "abc", "-H", "origin: http://other.test")],
    [405, /DELETE/, () => curl(["-X", "DELETE", url])],
    [413, /limit of 2 files/, () => postForm(url, [other, other, other])],
    [413, /headers are over/, () => postForm(url, [{ filename: "n".repeat(17_000) }])],
    [413, /text fields/, () => postForm(url, [{ content: "x".repeat(6 << 20) }, { content: "x".repeat(6 << 20) }])],
  ];
  for (const [status, message, send] of cases) {
    const reply = await send();
    assert.deepEqual([reply.status, reply.exit], [status, 0], String(message));
    assert.match(reply.text, /^[^\n]+\n$/);
    assert.match(reply.text, message);
  }
  assert.deepEqual(filesIn(server.folder), {});
  assert.equal((await postForm(url, whole, ["-H", `content-digest: ${digestOf(whole)}`])).status, 200);
  assert.deepEqual([await server.exited, filesIn(server.folder), server.stderr.text], [0, { a: "abc" }, ""]);
});

everywhere("a form that fails part-way keeps its finished files and lists them", async (t, runtime) => {
  const { url, folder } = await inbox(t, runtime);
  const body = form([{ filename: "a", content: "1" }, { filename: "b", content: "2" }]).subarray(0, -9);
  const { status, text } = await postForm(url, body);
  assert.deepEqual([status, filesIn(folder)], [400, { a: "1" }]);
  assert.match(text, /Saved before that: "a"\n$/);
  assert.equal((await curl(url)).status, 200);
});

everywhere("over --max-size is a readable 413, and exactly the cap is saved", async (t, runtime) => {
  const { url, folder } = await inbox(t, runtime, ["--max-size", "50KB", "--keep"]);
  const chunked = ["-H", "transfer-encoding: chunked"];
  for (const size of [50_001, 51_000, 1e6, 1e8]) {
    const file = scratchFile("f", "");
    truncateSync(file, size);
    for (
      const args of [["-T", file], ["-T", file, ...chunked], ["-F", `f=@${file}`], ["-F", `f=@${file}`, ...chunked]]
    ) {
      const { status, exit, text } = await curl([...args, "-H", "expect:", url]);
      assert.deepEqual(
        [status, exit, text],
        [413, 0, 'Cannot save "f": it is over the limit of 50 KB\n'],
        `${size} ${args}`,
      );
    }
  }
  assert.deepEqual(filesIn(folder), {});
  assert.equal((await curl(["-T", scratchFile("cap", Buffer.alloc(50_000)), url])).status, 200);
});

everywhere("a malformed request, and a client that reads only after sending, get their refusal", async (t, runtime) => {
  const server = await inbox(t, runtime, ["--max-size", "50KB"]);
  const { url } = server;
  for (const garbage of ["NOT HTTP\r\n\r\n", head("GET", url, { host: "a/b" }), head("TRACE", url)]) {
    const client = await connect(t, url);
    await client.write(garbage);
    assert.match(String(await client.status()), /^40[05]$/);
  }
  // A browser reads nothing until it has sent everything.
  const browser = await begin(t, "PUT", `${url}f`, { "content-length": 1e8 }, Buffer.alloc(1e8), { paused: true });
  browser.socket.resume();
  assert.equal(await browser.status(), 413);
  await put(`${url}a`, "abc");
  assert.deepEqual([await server.exited, filesIn(server.folder), server.stderr.text], [0, { a: "abc" }, ""]);
});

everywhere("100 Continue comes only once a request has passed its checks", async (t, runtime) => {
  const { url } = await inbox(t, runtime, ["--max-size", "10", "--if-exists", "fail"], { taken: "old" });
  const ask = (path, length) => begin(t, "PUT", url + path, { expect: "100-continue", "content-length": length });
  assert.equal(await (await ask("big", 11)).status(), 413);
  assert.equal(await (await ask("taken", 1)).status(), 409);
  const client = await ask("fine", 2);
  assert.equal(await client.status(), 100);
  await client.write("ok");
  await client.received.until(/Saved "fine"/);
});

everywhere("a clash never replaces a file, even between concurrent uploads", async (t, runtime) => {
  const { url, folder } = await inbox(t, runtime, ["--keep"], { "a.txt": "old", "b.tar.gz": "old" });
  const texts = Array.from({ length: 20 }, (_, index) => `n${index}`);
  const clients = await Promise.all(
    texts.map((text) => begin(t, "PUT", `${url}a.txt`, { "content-length": text.length })),
  );
  await Promise.all(clients.map((client, index) => client.write(texts[index]).then(client.status)));
  assert.match((await put(`${url}b.tar.gz`, "new")).text, /"b \(1\)\.tar\.gz"/);
  const files = filesIn(folder);
  assert.equal(files["a.txt"], "old");
  assert.deepEqual(texts.map((_, index) => files[`a (${index + 1}).txt`]).sort(), texts.sort());
});

everywhere("an overwrite is atomic and keeps the old file's mode", async (t, runtime) => {
  for (const flags of [(folder) => [folder, "--if-exists", "overwrite"], (folder) => ["-o", join(folder, "a")]]) {
    const folder = scratch({ a: "old" });
    chmodSync(join(folder, "a"), 0o600);
    const server = await start(t, runtime, ["receive", ...flags(folder)]);
    const client = await begin(t, "PUT", `${server.url}a`, { "content-length": 10 }, "half");
    await grown(folder, /\.part$/);
    client.socket.destroy();
    await server.event("failed");
    assert.equal(readFileSync(join(folder, "a"), "utf8"), "old");
    await put(`${server.url}a`, "new");
    assert.deepEqual([await server.exited, filesIn(folder)], [0, { a: "new" }]);
    assert.equal(statSync(join(folder, "a")).mode & 0o777, 0o600);
  }
});

everywhere("a folder merges only into one that this run made, and no link is followed", async (t, runtime) => {
  const outside = scratch({ file: "safe" });
  const results = {};
  for (const mode of ["rename", "overwrite", "fail"]) {
    const { url, folder } = await inbox(t, runtime, ["--keep", "--if-exists", mode], { "old/keep": "kept" });
    symlinkSync(outside, join(folder, "dirlink"));
    symlinkSync(join(outside, "file"), join(folder, "filelink"));
    results[mode] = [];
    for (const name of ["old/a", "old/b", "new/a", "new/b", "dirlink/file", "filelink"]) {
      const { status, text } = await put(url + name, "x", ...JSON_REPLY);
      results[mode].push(status === 200 ? JSON.parse(text).files[0].name : status);
    }
  }
  assert.deepEqual(results, {
    rename: ["old (1)/a", "old (1)/b", "new/a", "new/b", "dirlink (1)/file", "filelink (1)"],
    overwrite: ["old/a", "old/b", "new/a", "new/b", 409, "filelink"],
    fail: [409, 409, "new/a", "new/b", 409, 409],
  });
  assert.deepEqual(filesIn(outside), { file: "safe" });
});

everywhere("a standing form with a page of the user's own saves by name", async (t, runtime) => {
  const cwd = scratch({ "index.html": "<h1>Déposez</h1>" });
  const args = ["receive", "files", "--keep", "--path", "/", "--field", "fileupload", "--page", "index.html"];
  const { url } = await start(t, runtime, args, { cwd });
  assert.equal((await curl(url)).text, "<h1>Déposez</h1>");
  const parts = [{ name: "other", filename: "no" }, { name: "fileupload", filename: "yes", content: "1" }];
  const { text } = await postForm(`${url}upload`, parts, JSON_REPLY);
  assert.deepEqual(JSON.parse(text), { files: [{ name: "yes", size: 1 }], skipped: ["no"] });
  assert.deepEqual(filesIn(join(cwd, "files")), { yes: "1" });
});

everywhere("--echo sends back the first stored file, to each client its own", async (t, runtime) => {
  const cwd = scratch();
  const { url } = await start(t, runtime, ["receive", "--keep", "--path", "/", "--echo", "-o", "uploaded_file.dat"], {
    cwd,
  });
  const big = noise(30_000_000);
  const headers = { "content-length": big.length, connection: "close" };
  const slow = await begin(t, "PUT", `${url}big`, headers, big, { paused: true });
  await grown(cwd, /^uploaded/);
  const reply = await postForm(url, [{ filename: "a.html", content: DATA }, { filename: "b", content: "b" }]);
  assert.deepEqual([reply.headers["content-type"], sha256(reply.body)], ["application/octet-stream", sha256(DATA)]);
  assert.match(reply.headers["content-disposition"], /^attachment/);
  slow.socket.resume();
  assert.equal(sha256(bodyOf(await slow.received.all())), sha256(big));
  assert.deepEqual(filesIn(cwd, sha256), { "uploaded_file.dat": sha256(DATA) });

  for (const destination of [scratch(), "-"]) {
    const server = await start(t, runtime, ["receive", destination, "--echo"]);
    const { body } = await postForm(server.url, [{ filename: "a", content: DATA }, { filename: "b", content: "b" }]);
    assert.deepEqual([sha256(body), await server.exited], [sha256(DATA), 0]);
  }
});

everywhere("stdout takes one file and nothing else", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "-"]);
  const { text } = await postForm(server.url, [{ filename: "a", content: DATA }, { filename: "b", content: "b" }]);
  assert.equal(text, 'Saved "a" (3 MB)\nNot saved: "b"\n');
  assert.deepEqual([await server.exited, sha256(server.stdout.bytes)], [0, sha256(DATA)]);

  const file = join(scratch(), "out");
  const redirected = await start(t, runtime, ["receive", "-"], { prefix: ["sh", "-c", 'exec "$@" > "$0"', file] });
  await curl(["-T", data, redirected.url]);
  assert.deepEqual([await redirected.exited, sha256(readFileSync(file))], [0, sha256(DATA)]);
});

everywhere("the page is served while stdout's reader takes nothing", async (t, runtime) => {
  const server = await start(t, runtime, ["receive", "-"]);
  const content = noise(8e6);
  const full = once(server.child.stdout, "data").then(() => server.child.stdout.pause());
  const upload = curl(["-T", "-", server.url], { input: content });
  await full;
  assert.match((await curl(server.url)).text, /<form/);
  server.child.stdout.resume();
  assert.deepEqual([(await upload).status, await server.exited], [200, 0]);
  assert.equal(sha256(server.stdout.bytes), sha256(content));
});

everywhere("a broken upload to stdout or a FIFO ends the run once a byte is out", async (t, runtime) => {
  const fifo = await scratchFifo();
  for (const args of [["-"], ["-o", fifo]]) {
    const server = await start(t, runtime, ["receive", "--keep", ...args]);
    if (args[0] === "-") {
      const empty = await begin(t, "PUT", server.url, { "content-length": 10 });
      await server.event("start");
      empty.socket.destroy();
      await server.event("failed");
    }
    const { stdout } = args[0] === "-" ? server : launch(t, ["cat", fifo]);
    const client = await begin(t, "PUT", server.url, { "content-length": 10 }, "half");
    await stdout.until(/half/);
    client.socket.destroy();
    assert.equal(await server.exited, 1);
    assert.match(server.stderr.text, /The output is incomplete/);
  }
});

everywhere("a FIFO or device as --output is written in place", async (t, runtime) => {
  const fifo = await scratchFifo();
  const server = await start(t, runtime, ["receive", "-o", fifo]);
  const upload = curl(["-T", data, server.url]);
  assert.equal(sha256((await run(["cat", fifo])).bytes), sha256(DATA));
  assert.deepEqual([(await upload).status, await server.exited, statSync(fifo).isFIFO()], [200, 0, true]);

  const full = await start(t, runtime, ["receive", "-o", "/dev/full"]);
  assert.equal((await put(full.url, "x")).status, 507);
});

everywhere("a full disk is a 507 at once, and leaves nothing behind", async (t, runtime) => {
  const folder = scratch();
  const disk = await smallDisk(t, folder, "1m");
  if (!disk) return;
  const server = await start(t, runtime, ["receive", folder], { prefix: disk.prefix });
  const client = await begin(t, "PUT", `${server.url}a`, { "content-length": 10 << 20 }, DATA);
  await client.received.until(/^HTTP\/1.1 507 .*Cannot save "a": the disk is full\n/s);
  assert.deepEqual(filesIn(disk.inside(server.pid)), {});
  assert.equal((await put(server.url, "small")).status, 200);
});

everywhere("an upload waits its turn: it gets it after a failure, and 410 after a success", async (t, runtime) => {
  const server = await inbox(t, runtime, ["--stall-timeout", "1s"]);
  const stalled = await begin(
    t,
    "POST",
    server.url,
    { "content-type": FORM_TYPE, "content-length": 999 },
    form([{ filename: "a" }]).subarray(0, -12) + "\n",
  );
  await server.event("start");
  const second = await begin(t, "PUT", `${server.url}b`, { "content-length": 1 }, "b");
  const third = await begin(t, "PUT", `${server.url}c`, { "content-length": 1 }, "c");
  assert.deepEqual([await stalled.status(), await second.status(), await third.status()], [408, 200, 410]);
  assert.deepEqual([await server.exited, filesIn(server.folder)], [0, { b: "b" }]);
});

everywhere("an upload that trickles for longer than the stall timeout completes", async (t, runtime) => {
  const { url, folder } = await inbox(t, runtime, ["--stall-timeout", "2s"]);
  const file = scratchFile("slow", noise(200_000));
  assert.equal((await curl(["--limit-rate", "65K", "-T", file, url])).status, 200);
  assert.deepEqual(filesIn(folder, sha256), { slow: sha256(noise(200_000)) });
});

everywhere("a start clears what dead processes left, and leaves a running neighbour alone", async (t, runtime) => {
  const folder = scratch();
  mkdirSync(join(folder, "sub"));
  const uploading = async (name, body) => {
    const server = await start(t, runtime, ["receive", folder]);
    const client = await begin(t, "PUT", server.url + name, { "content-length": body.length + 1 }, body);
    return { server, client, path: await grown(folder, new RegExp(`-${server.pid}-`)) };
  };
  const [dead, alive] = [await uploading("dead", "d"), await uploading("alive", "a")];
  dead.server.kill("SIGKILL");
  await dead.server.exited;
  await start(t, runtime, ["receive", folder]);
  assert.deepEqual(Object.values(filesIn(folder)), ["a"]);
  await alive.client.write("!");
  assert.deepEqual([await alive.client.status(), filesIn(folder)], [200, { alive: "a!" }]);
});
