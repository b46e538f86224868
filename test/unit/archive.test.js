import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import fs from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import process from "node:process";
import { test } from "node:test";
import { archiveSource } from "../../src/sources/archive-source.ts";
import { fromStream } from "../../src/lib/chunks.ts";
import { checkedMembers, checkedNames, describeTree, makeTree, rawPath, unpack } from "../support/archive-trees.js";
import { folderWith, save, uncopiedChunksOf } from "../support/archive-files.js";
import { unlessGone } from "../support/data.js";

const CHANGED = { name: "TransferError", code: "source_changed" };

async function* chunksOf(reader) {
  for (let next; !(next = await reader.read()).done;) yield next.value;
}

async function bytesOf(source, range) {
  return Buffer.concat(await Array.fromAsync(source.stream(range)));
}

async function namesIn(t, paths, options) {
  return checkedNames(await save(t, await archiveSource(paths, options)));
}

function openFilesUnder(root) {
  const target = (fd) => unlessGone(() => fs.readlinkSync(`/proc/self/fd/${fd}`));
  return fs.readdirSync("/proc/self/fd").filter((fd) => target(fd)?.startsWith(root));
}

for (const format of ["zip", "tar", "tar.gz"]) {
  test(`${format}: keeps contents, modes, times, links, empty folders and every kind of name`, async (t) => {
    const tree = makeTree(join(folderWith(t), "tree"));
    const source = await archiveSource(tree, { format });
    const archive = await save(t, source);
    assert.equal(source.name, `tree.${format}`);
    assert.equal(source.size, format === "tar.gz" ? undefined : fs.statSync(archive).size);
    assert.ok(checkedNames(archive).includes("tree/Été/Ann's 报告 (1).pdf"));
    assert.deepEqual(describeTree(join(unpack(archive), "tree")), describeTree(tree));
  });

  test(`${format}: a consumer that keeps its chunks gets the same bytes as one that borrows`, async (t) => {
    const source = await archiveSource(makeTree(folderWith(t)), { format });
    assert.ok((await bytesOf(source)).equals(fs.readFileSync(await save(t, source))));
  });

  const changes = {
    "is rewritten longer": (path) => fs.writeFileSync(path, randomBytes(3e6)),
    shrinks: (path) => fs.truncateSync(path, 10),
    "gets another time": (path) => fs.utimesSync(path, 5, 5),
  };
  for (const [what, change] of Object.entries(changes)) {
    test(`${format}: the stream fails if a file ${what} while it is read`, async (t) => {
      const root = folderWith(t, { "d/big": randomBytes(2e6) });
      const reader = (await archiveSource(`${root}/d`, { format })).stream().getReader();
      await reader.read();
      change(`${root}/d/big`);
      const message = 'Cannot send "d/big": it changed meanwhile';
      await assert.rejects(Array.fromAsync(chunksOf(reader)), { ...CHANGED, message });
      assert.deepEqual(openFilesUnder(root), []);
    });
  }

  test(`${format}: cancelling closes the file, also during a read`, async (t) => {
    const root = folderWith(t, { big: randomBytes(2e6) });
    const reader = (await archiveSource(root, { format })).stream().getReader();
    await reader.read();
    assert.equal(openFilesUnder(root).length, 1);
    await Promise.all([reader.read(), reader.cancel()]);
    assert.deepEqual(openFilesUnder(root), []);
  });
}

for (const format of ["zip", "tar"]) {
  test(`${format}: every range is exact, whatever was read before`, async (t) => {
    const root = folderWith(t, { "a": "first", "é/b": randomBytes(600), "empty": "", "z": "last" });
    fs.symlinkSync("a", `${root}/link`);
    const used = await archiveSource(root, { format });
    const whole = await bytesOf(used);
    for (let start = 0; start <= whole.length; start += format === "zip" ? 1 : 8 + (start % 3)) {
      const range = { start, end: Math.min(whole.length, start + (start % 701)) };
      for (const source of [used, await archiveSource(root, { format })]) {
        assert.deepEqual(await bytesOf(source, range), whole.subarray(range.start, range.end), `from ${start}`);
      }
    }
  });

  test(`${format}: overlapping ranges read at the same time agree with the whole`, async (t) => {
    const root = makeTree(folderWith(t));
    const whole = await bytesOf(await archiveSource(root, { format }));
    const source = await archiveSource(root, { format });
    await Promise.all(
      [600_000, 0, 300_001, 17, whole.length - 900].map(async (start) => {
        assert.ok((await bytesOf(source, { start, end: whole.length })).equals(whole.subarray(start)), `from ${start}`);
      }),
    );
  });

  test(`${format}: resuming does not read again what was sent`, async (t) => {
    const root = folderWith(t, { a: randomBytes(5000), b: randomBytes(5000) });
    const whole = await bytesOf(await archiveSource(root, { format }));
    const source = await archiveSource(root, { format });
    await bytesOf(source, { start: 0, end: 8000 });
    const resumed = await source.refresh();
    fs.rmSync(`${root}/a`);
    assert.deepEqual(await bytesOf(resumed, { start: 8000, end: whole.length }), whole.subarray(8000));
  });

  test(`${format}: small entries come in large chunks of one reused buffer`, async (t) => {
    const files = Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [index, "x".repeat(500)]));
    const source = await archiveSource(folderWith(t, files), { format });
    const chunks = await Array.fromAsync(uncopiedChunksOf(source.stream()));
    assert.ok(chunks.length > 1 && chunks.length < 6);
    assert.equal(new Set(chunks.map((chunk) => chunk.buffer)).size, 1);
  });

  test(`${format}: a read that is cancelled gives no partly filled chunk`, async (t) => {
    const source = await archiveSource(folderWith(t, { big: randomBytes(2e6) }), { format });
    const chunks = fromStream(source.stream());
    const [chunk] = await Promise.all([chunks.read(), chunks.cancel()]);
    assert.equal(chunk, undefined);
    assert.equal(await chunks.read(), undefined);
  });

  test(`${format}: a time before 1970 or far ahead does no harm`, async (t) => {
    const root = folderWith(t, { "d/old": "1", "d/new": "2" });
    execFileSync("touch", ["-d", "1960-01-01 UTC", `${root}/d/old`]);
    execFileSync("touch", ["-d", "2300-01-01 UTC", `${root}/d/new`]);
    const archive = await save(t, await archiveSource(`${root}/d`, { format }));
    assert.deepEqual(checkedNames(archive), ["d/", "d/new", "d/old"]);
    if (format === "tar") assert.deepEqual(describeTree(unpack(archive)), describeTree(root));
  });
}

test("the version changes with anything in the tree, and only then", async (t) => {
  const root = folderWith(t, { "sub/a": "one" });
  let source = await archiveSource(root);
  assert.equal((await archiveSource(root)).version, source.version);
  const changes = [
    () => fs.writeFileSync(`${root}/sub/a`, "longer"),
    () => fs.chmodSync(`${root}/sub/a`, 0o600),
    () => fs.utimesSync(`${root}/sub/a`, 7, 7),
    () => fs.renameSync(`${root}/sub/a`, `${root}/sub/b`),
    () => fs.mkdirSync(`${root}/sub/new`),
    () => fs.rmSync(`${root}/sub/b`),
  ];
  for (const change of changes) {
    const before = source.version;
    assert.equal((await source.refresh()).version, before);
    change();
    source = await source.refresh();
    assert.notEqual(source.version, before, String(change));
    assert.equal((await bytesOf(source)).length, source.size);
  }
});

test("concurrent refreshes share a scan", async (t) => {
  const source = await archiveSource(folderWith(t, { a: "1" }));
  const first = source.refresh();
  assert.equal(source.refresh(), first);
  await first;
  const later = source.refresh();
  assert.notEqual(later, first);
  await later;
});

test("a failed refresh names no path, and a later one recovers", async (t) => {
  const root = folderWith(t, { "d/a": "1" });
  const source = await archiveSource(`${root}/d`);
  fs.renameSync(`${root}/d`, `${root}/away`);
  await assert.rejects(source.refresh(), { message: 'Cannot send "d.zip": no such file or folder' });
  fs.renameSync(`${root}/away`, `${root}/d`);
  assert.equal((await source.refresh()).size, source.size);
});

test("a link inside a folder is stored as a link, and one that was named is followed", async (t) => {
  const root = folderWith(t, { "outside/secret": "SECRET", "d/a": "1" });
  fs.symlinkSync("../outside", `${root}/d/folder`);
  fs.symlinkSync("../outside/secret", `${root}/d/file`);
  fs.symlinkSync("d", `${root}/alias`);
  assert.deepEqual(await namesIn(t, `${root}/alias`), ["alias/", "alias/a", "alias/file", "alias/folder"]);
  assert.ok(!(await bytesOf(await archiveSource(`${root}/d`))).includes("SECRET"));
  assert.ok((await bytesOf(await archiveSource(`${root}/d/file`))).includes("SECRET"));
});

const swaps = {
  "a file swapped for a link": ["d/sub/a", (path) => fs.symlinkSync("../../outside/a", path)],
  "a folder swapped for a link": ["d/sub", (path) => fs.symlinkSync("../outside", path)],
  "a file swapped for a FIFO": ["d/sub/a", (path) => execFileSync("mkfifo", [path])],
};
for (const [what, [name, replace]] of Object.entries(swaps)) {
  test(`${what} after the scan is not read`, async (t) => {
    const root = folderWith(t, { "outside/a": "SECRET", "d/sub/a": "public" });
    for (const twin of ["outside/a", "d/sub/a"]) {
      fs.utimesSync(join(root, twin), 9, 9);
    }
    const source = await archiveSource(`${root}/d`, { format: "tar" });
    fs.renameSync(join(root, name), `${root}/moved`);
    replace(join(root, name));
    await assert.rejects(source.stream().getReader().read(), CHANGED);
    assert.ok(!(await bytesOf(await source.refresh())).includes("SECRET"));
  });
}

test("sockets and FIFOs are reported once each, by the scan that finds them", async (t) => {
  const root = folderWith(t, { "d/a": "1" });
  execFileSync("mkfifo", [`${root}/d/pipe`]);
  const skipped = [];
  const source = await archiveSource(`${root}/d`, { onSkip: (path, reason) => skipped.push(`${path}: ${reason}`) });
  assert.deepEqual(skipped.splice(0), [`${root}/d/pipe: it is a FIFO`]);

  const server = createServer().listen(`${root}/d/socket`);
  t.after(() => server.close());
  await once(server, "listening");
  assert.deepEqual(checkedNames(await save(t, await source.refresh())), ["d/", "d/a"]);
  assert.deepEqual(skipped, [`${root}/d/socket: it is a socket`]);
});

test("unreadable files and folders are reported, and refused if they were named", (t) => {
  const root = folderWith(t, { "d/a": "1", "d/file": "2", "d/folder/b": "3" });
  fs.chmodSync(root, 0o755);
  for (const name of ["file", "folder"]) fs.chmodSync(`${root}/d/${name}`, 0);
  // Root may read anything, so a child loads the code and then becomes nobody.
  const script = `
    const { archiveSource } = await import("${import.meta.resolve("../../src/sources/archive-source.ts")}");
    await archiveSource("d/a");
    if (process.getuid() === 0) process.setuid(65534);
    const source = await archiveSource("d", { onSkip: (path, reason) => console.log(path + ": " + reason) });
    await Array.fromAsync(source.stream());
    for (const path of ["d/file", "d/folder"]) await archiveSource(path).catch((error) => console.log(error.message));
  `;
  const output = execFileSync(process.execPath, ["--input-type=module", "-e", script], { cwd: root, encoding: "utf8" });
  fs.chmodSync(`${root}/d/folder`, 0o700);
  assert.deepEqual(output.trim().split("\n"), [
    "d/file: permission denied",
    "d/folder: permission denied",
    'Cannot read "d/file": permission denied',
    'Cannot read "d/folder": permission denied',
  ]);
});

test("a missing path, or nothing but special files, is refused", async (t) => {
  const root = folderWith(t);
  const message = `Cannot read "${root}/gone": no such file or folder`;
  await assert.rejects(archiveSource([root, `${root}/gone`]), { message });
  await assert.rejects(archiveSource(""), /the path is empty/);
  await assert.rejects(archiveSource([]), /no path was given/);
  await assert.rejects(archiveSource(root, { format: "rar" }), /the formats are zip, tar and tar.gz/);
  await assert.rejects(archiveSource("/dev/null"), { message: 'Cannot read "/dev/null": it is a device' });
  await assert.rejects(archiveSource(["/dev/null", "/dev/zero"]), /it is a device/);
});

test("several paths sit at the root under names of their own", async (t) => {
  const root = folderWith(t, { "x/a.txt": "1", "y/a.txt": "22", "a (1).txt": "333", "x/d/f": "", "y/d/g": "" });
  const paths = ["x/a.txt", "y/a.txt", "a (1).txt", "x/d", "y/d/", "x/./a.txt"].map((path) => `${root}/${path}`);
  const source = await archiveSource(paths);
  assert.equal(source.name, "files.zip");
  assert.deepEqual(checkedMembers(await save(t, source)), [
    ["a.txt", 1],
    ["a (2).txt", 2],
    ["a (1).txt", 3],
    ["d/", 0],
    ["d/f", 0],
    ["d (1)/", 0],
    ["d (1)/g", 0],
  ]);
  assert.equal((await archiveSource(paths, { name: "mine.zip" })).name, "mine.zip");
});

test("bareContents drops the top folder of d/ and d/. only", async (t) => {
  const root = folderWith(t, { "d/a": "1" });
  assert.deepEqual(await namesIn(t, `${root}/d/`), ["d/", "d/a"]);
  assert.deepEqual(await namesIn(t, `${root}/d`, { bareContents: true }), ["d/", "d/a"]);
  assert.deepEqual(await namesIn(t, `${root}/d/`, { bareContents: true }), ["a"]);
  assert.deepEqual(await namesIn(t, `${root}/d/.`, { bareContents: true }), ["a"]);
});

test("set-user-ID is not passed on", async (t) => {
  const root = folderWith(t, { tool: "1" });
  fs.chmodSync(`${root}/tool`, 0o6755);
  const unpacked = unpack(await save(t, await archiveSource(`${root}/tool`, { format: "tar" })));
  assert.equal(fs.statSync(`${unpacked}/tool`).mode & 0o7777, 0o755);
});

test("a folder of more than 65,535 files gives ZIP64, and its scan lets other work run", async (t) => {
  const root = folderWith(t, { "d/é": "" });
  for (let index = 0; index < 65_540; index++) {
    fs.writeFileSync(`${root}/d/${index}`, "");
  }
  const source = await archiveSource(`${root}/d`);
  const names = checkedNames(await save(t, source));
  assert.equal(new Set(names).size, 65_542);
  assert.ok(names.includes("d/é"));

  fs.writeFileSync(rawPath(root, "d/\xe9"), "");
  let turns = 0;
  const timer = setInterval(() => turns++);
  const grown = await source.refresh().finally(() => clearInterval(timer));
  assert.ok(turns > 5);
  assert.ok(grown.size > source.size);
});
