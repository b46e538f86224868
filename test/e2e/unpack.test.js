import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { chmodSync, linkSync, mkdirSync, readdirSync, statSync, symlinkSync, truncateSync, utimesSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { begin, curl, postForm } from "../support/clients.js";
import { filesIn, noise, scratch, seeded, sha256 } from "../support/data.js";
import { grown } from "../support/folders.js";
import { LOOPBACK, start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { anywhere, everywhere } from "../support/runtimes.js";
import { MIB } from "../support/sizes.js";
import { create, patch, tus, tusUpload } from "../support/tus.js";

const BIG = noise(3_000_001);
const LONG = `d/${"a long name ".repeat(12)}/März 报告.txt`;
const THEN = new Date("2001-02-03T04:05:06Z");

/** What the system's tar makes of some paths in a folder. */
async function tar(cwd, ...args) {
  const { status, bytes, stderr } = await run(["tar", "-c", "--sort=name", ...args], { cwd });
  assert.equal(status, 0, stderr);
  return bytes;
}

/** One ustar header, for archives that no tool would write. */
function header(name, size = 0, flag = "0") {
  const block = Buffer.alloc(512);
  block.write(name);
  block.write("0000644", 100);
  block.write(size.toString(8).padStart(11, "0"), 124);
  block.write(`00000000000\0        ${flag}`, 136);
  block.write("ustar\x0000", 257);
  block.write(`${block.reduce((sum, byte) => sum + byte).toString(8).padStart(6, "0")}\0`, 148);
  return block;
}

const member = (name, text) => [header(name, text.length), Buffer.from(text.padEnd(512, "\0"))];
const archive = (...blocks) => Buffer.concat([...blocks.flat(), Buffer.alloc(1024)]);

function put(url, body, ...args) {
  return curl(["-T", "-", "-H", "accept: application/json", ...args, url], { input: body });
}

async function receiving(t, runtime, ...flags) {
  const folder = scratch();
  return { ...await start(t, runtime, ["receive", folder, "--unpack", ...flags]), folder };
}

everywhere("an archive becomes its files, folders, times and executable bits, however it comes", async (t, runtime) => {
  const source = scratch({ "d/big.bin": BIG, "d/none": "", "d/run.sh": "true\n", [LONG]: "text" });
  const expected = filesIn(source, sha256);
  chmodSync(join(source, "d/run.sh"), 0o4755);
  mkdirSync(join(source, "d/empty"));
  for (const path of ["d/big.bin", "d/empty", "d"]) utimesSync(join(source, path), THEN, THEN);
  const ways = [
    [["--format=gnu", "d"], (url, body) => put(url, body)],
    [["--format=pax", "-z", "."], (url, content) => postForm(url, [{ filename: "no-ending", content }])],
    [["-z", "d"], (url, body) => tusUpload(url, body, { chunkSize: MIB, metadata: { filename: "d.tgz" } })],
  ];
  for (const [args, send] of ways) {
    const { url, folder, exited, events } = await receiving(t, runtime, "--sha256");
    await send(url, await tar(source, ...args));
    assert.deepEqual([await exited, readdirSync(folder), filesIn(folder, sha256)], [0, ["d"], expected]);
    const status = (path) => statSync(join(folder, path));
    assert.deepEqual(["d/big.bin", "d/empty", "d"].map((path) => status(path).mtime), [THEN, THEN, THEN]);
    assert.deepEqual([status("d/run.sh").mode & 0o4100, status("d/big.bin").mode & 0o111], [0o100, 0]);
    assert.equal(events("done").find(({ name }) => name === "d/big.bin").sha256, sha256(BIG));
  }
});

anywhere("the summary counts an archive's files, and not the archive", async (t, runtime) => {
  const server = launch(t, [...runtime.command, "receive", scratch(), "--unpack", ...LOOPBACK]);
  const [url] = await server.stderr.until(/http:\/\/127\S+\//);
  await tusUpload(url, archive(member("a", "12"), member("b", "345")), { metadata: { filename: "x.tar" } });
  assert.equal(await server.exited, 0);
  assert.match(server.stderr.text, /^Unpacked x\.tar\nDone: 2 files, 5 bytes\./m);
});

anywhere("what is no archive is stored as it is, whatever its name", async (t, runtime) => {
  const { url, folder } = await receiving(t, runtime, "--keep");
  const files = {
    "a.tar": BIG,
    "b.tar.gz": gzipSync(BIG),
    "c.gz": Buffer.concat([Buffer.of(0x1f, 0x8b), noise(100_000)]),
    "short": Buffer.from("x"),
    "zeros": Buffer.alloc(10_240),
    "nothing": Buffer.alloc(0),
  };
  for (const [name, body] of Object.entries(files)) assert.equal((await put(url + name, body)).status, 200, name);
  await tusUpload(url, files["b.tar.gz"], { metadata: { filename: "tus.gz" } });
  const stored = filesIn(folder, (bytes) => bytes);
  for (const [name, body] of Object.entries({ ...files, "tus.gz": files["b.tar.gz"] })) {
    assert.equal(sha256(stored[name]), sha256(body), name);
  }
});

anywhere(
  "devices and links that lead out are skipped and named, and no member leaves the folder",
  async (t, runtime) => {
    const outside = scratch();
    const source = scratch({ a: "a" });
    linkSync(join(source, "a"), join(source, "hard"));
    symlinkSync(outside, join(source, "soft"));
    await run(["mkfifo", join(source, "pipe")]);
    const links = await tar(source, "a", "hard", "pipe", "soft");
    const { url, folder } = await receiving(t, runtime, "--keep");
    assert.deepEqual(JSON.parse((await put(url, links)).text), {
      files: [{ name: "a", size: 1 }, { name: "hard", size: 1 }],
      skipped: ["pipe", "soft"],
    });
    const viaTus = await tusUpload(url, links);
    assert.equal((await curl(viaTus)).text, 'Not saved: "pipe"\nNot saved: "soft"\n');

    symlinkSync(outside, join(folder, "door"));
    const names = ["../up", `${outside}/absolute`, "door/in", ".profile", "a"];
    await put(
      url,
      archive(header("door/", 0, "5"), header("door/sub/", 0, "5"), ...names.map((name) => member(name, "x"))),
    );
    assert.deepEqual(readdirSync(outside), []);
    const stored = ["_.profile", "a", "a (1)", "a (2)", "absolute", "door (1)/in", "hard", "hard (1)", "up"];
    assert.deepEqual(Object.keys(filesIn(folder)), stored);
  },
);

anywhere("a cut-off or damaged archive leaves no partial file and spends nothing", async (t, runtime) => {
  const source = scratch({ a: noise(700, 1), b: noise(300_000, 2), c: noise(512, 3) });
  const expected = filesIn(source, sha256);
  const plain = await tar(source, "-b1", "a", "b", "c");
  const zipped = gzipSync(plain);
  const flipped = (bytes, at) => Buffer.from(bytes).fill(bytes.at(at) ^ 1, at, at + 1);
  const random = seeded(11);
  const cuts = [512, 1212, 1536, plain.length - 1024, ...Array.from({ length: 4 }, () => 512 + random(300_000))];
  const { url, folder, exited } = await receiving(t, runtime, "--if-exists", "overwrite");
  const cases = [
    ...cuts.map((length) => [plain.subarray(0, length), /cut off/]),
    ...[5000, zipped.length - 1].map((length) => [zipped.subarray(0, length), /cut off/]),
    [flipped(plain, 1540), /damaged/],
    [flipped(zipped, zipped.length - 6), /damaged/],
  ];
  for (const [body, reason] of cases) {
    const { error } = JSON.parse((await put(url, body)).text);
    assert.equal(error.code, "bad_archive", `${body.length} bytes`);
    assert.match(error.message, reason);
    for (const [name, hash] of Object.entries(filesIn(folder, sha256))) assert.equal(hash, expected[name], name);
  }
  const broken = await begin(t, "PUT", url, { "content-length": zipped.length }, zipped.subarray(0, 200_000));
  await grown(folder, /\.part$/, 1000);
  broken.socket.destroy();
  assert.equal((await put(url, Buffer.concat([zipped, Buffer.alloc(5000)]))).status, 200);
  assert.deepEqual([await exited, filesIn(folder, sha256)], [0, expected]);
});

anywhere("a sparse member is refused by name, and a wrong digest keeps nothing", async (t, runtime) => {
  const source = scratch({ holes: "x", "d/a": "a" });
  truncateSync(join(source, "holes"), 10 * MIB);
  const { url, folder } = await receiving(t, runtime);
  for (const format of ["gnu", "pax"]) {
    const { status, text } = await put(url, await tar(source, "--sparse", `--format=${format}`, "holes"));
    assert.equal(status, 400);
    assert.match(JSON.parse(text).error.message, /"holes" is a sparse file/);
  }
  const body = await tar(source, "-z", "d");
  const digest = (bytes) => `content-digest: sha-256=:${createHash("sha256").update(bytes).digest("base64")}:`;
  assert.equal(JSON.parse((await put(url, body, "-H", digest("other"))).text).error.code, "wrong_digest");
  assert.deepEqual(readdirSync(folder), []);
  assert.equal((await put(url, body, "-H", digest(body))).status, 200);
  assert.deepEqual(filesIn(folder), { "d/a": "a" });
});

anywhere("a small archive that expands hugely meets the limits", async (t, runtime) => {
  const zeros = Array(1024).fill(gzipSync(Buffer.alloc(MIB)));
  const expanding = (...blocks) => Buffer.concat([gzipSync(Buffer.concat(blocks)), ...zeros]);
  const many = (make) => gzipSync(archive(...Array.from({ length: 20_000 }, (_, index) => make(index))));
  const cases = [
    [expanding(header("huge", 1024 * MIB)), "too_large", /"huge": it is over the limit of 2 MB/],
    [
      gzipSync(archive(["1", "2", "3"].map((name) => [header(name, 1536e3), Buffer.alloc(1536e3)]).flat())),
      "too_large",
    ],
    [many((index) => header(`f${index}`)), "too_many_files"],
    [many((index) => header(`d${index}/`, 0, "5")), "too_many_files"],
    [many((index) => header(`l${index}`, 0, "2")), "too_many_files"],
    [many(() => header("./", 0, "5")), "too_large", /headers or padding/],
    [expanding(header("pax", 1024 * MIB, "x")), "too_large", /headers or padding/],
    [expanding(header("small")), "too_large", /headers or padding/],
  ];
  const limits = ["--max-size", "2MB", "--max-total", "4MB", "--max-files", "5", "--if-exists", "overwrite"];
  const { url, folder, exited } = await receiving(t, runtime, ...limits);
  for (const [body, code, message = /./] of cases) {
    const viaTus = await patch((await create(url, body.length)).url, 0, body, { accept: "application/json" });
    for (const { status, text } of [await put(url, body), viaTus]) {
      const { error } = JSON.parse(text);
      assert.deepEqual([status, error.code], [413, code]);
      assert.match(error.message, message);
    }
  }
  assert.deepEqual(Object.keys(filesIn(folder)), ["1", "2", "f0", "f1", "f2", "f3", "f4", "small"]);

  // The limit on a file is one on each member, and holds for what turns out to be no archive.
  assert.equal((await put(`${url}plain`, BIG)).status, 413);
  assert.equal((await patch((await create(url, BIG.length)).url, 0, BIG)).status, 413);
  const twoFiles = await tar(scratch({ x: noise(1.9e6), y: noise(1.9e6) }), "x", "y");
  assert.deepEqual([(await put(url, twoFiles)).status, await exited], [200, 0]);
});

anywhere("--max-total bounds a body, a form and a tus batch, and each transfer has it anew", async (t, runtime) => {
  const folder = scratch();
  const { url } = await start(t, runtime, ["receive", folder, "--keep", "--max-total", "10"]);
  assert.equal((await tus("OPTIONS", `${url}.tus`)).headers["tus-max-size"], "10");
  assert.equal(await (await begin(t, "PUT", `${url}declared`, { "content-length": 11 })).status(), 413);
  assert.equal((await put(`${url}chunked`, "12345678901")).status, 413);
  const over = await postForm(url, [{ filename: "a", content: "123456" }, { filename: "b", content: "12345" }]);
  assert.deepEqual([over.status, over.text], [
    413,
    'Cannot save "b": the upload is over the limit of 10 bytes in all. Saved before that: "a"\n',
  ]);
  assert.equal((await put(`${url}exact`, "1234567890")).status, 200);

  const inBatch = (filename, length) => create(url, length, { filename, batch: "one", batchCount: 2 });
  assert.equal((await patch((await inBatch("c", 6)).url, 0, "123456")).status, 204);
  assert.equal((await inBatch("d", 5)).status, 413);
  const deferred = await inBatch("d", undefined);
  assert.equal((await patch(deferred.url, 0, "123")).status, 204);
  assert.equal((await patch(deferred.url, 3, "45")).status, 413);
  // What was discarded does not count.
  assert.equal((await patch((await inBatch("d", 4)).url, 0, "1234")).status, 204);
  assert.deepEqual(filesIn(folder), { a: "123456", c: "123456", d: "1234", exact: "1234567890" });
});
