// What has been released must go on working: flags, exports and types, and what was left on a disk.
import assert from "node:assert/strict";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { it } from "node:test";
import { BUNDLE_CUT, NOTE, SMALL_FILES, smallFilesFolder, TEXT, TEXT_CUT, TEXT_HEADERS } from "../released/contents.js";
import { FLAGS } from "../released/flags.js";
import { downloadFolder, fileKey, journalPath } from "../released/names.js";
import { ALBUM, FILM_CUT, FILM_START, MANIFEST, unfinishedDownload, unfinishedUpload } from "../released/transfers.js";
import { filesIn, scratch, sha256 } from "../support/data.js";
import { get, mockServer } from "../support/get.js";
import { ROOT } from "../support/paths.js";
import { pipedrop, start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { meddlingProxy, put, through } from "../support/put.js";
import { everywhere, NODE } from "../support/runtimes.js";
import { patch, tus } from "../support/tus.js";
import { wiretap } from "../support/wiretap.js";

const EXPORTS = {
  "mod.ts": ["once", "parts", "receive", "redirect", "send", "TransferError"],
  "src/host/mod.ts": [
    "archiveSource",
    "directorySink",
    "directoryStore",
    "exec",
    "fileSink",
    "fileSource",
    "programSink",
    "serve",
    "serveThrough",
    "stdinSource",
    "stdoutSink",
  ],
  "src/cloudflare/mod.ts": [
    "durableGate",
    "GateObject",
    "r2Sink",
    "r2Source",
    "r2Store",
    "relay",
    "RelayObject",
    "UploadObject",
  ],
  "src/s3/mod.ts": ["s3Sink", "s3Source"],
  "src/app/encrypted/mod.ts": ["asUploaded", "encryption"],
};

const released = (name) => readFileSync(join(ROOT, "test/released", name), "utf8");
const spellingsIn = (text) => text.match(/(?<![\w-])--?\w[\w-]*/g);

for (const [command, flags] of Object.entries(FLAGS)) {
  it(`the help of ${command} has every released flag, with all its spellings`, async () => {
    const { stdout } = await pipedrop(NODE, [command, "--help"]);
    const entries = stdout.split(/\n(?= {1,8}-)/).slice(1).map(spellingsIn);
    const isListed = (flag) => entries.some((entry) => spellingsIn(flag).every((word) => entry.includes(word)));
    assert.deepEqual(flags.filter((flag) => !isListed(flag)), []);
  });

  it(`${command} takes every released flag`, async () => {
    const args = flags.filter((flag) => !/--(help|version)$/.test(flag)).flatMap((flag) =>
      spellingsIn(flag).flatMap((word) => flag.endsWith(" VALUE") ? [word, "1"] : [word])
    );
    // The first word that it cannot take stops it before it does anything, and that must be the last.
    const { stderr } = await pipedrop(NODE, [command, ...args, "--never-a-flag"], { timeout: 30_000 });
    assert.match(stderr, /^pipedrop: Unknown flag --never-a-flag\b/);
  });
}

it("--version, -v and help COMMAND still answer", async () => {
  for (const args of [["--version"], ["-v"], ["oneshot", "--version"], ["oneshot", "-v"]]) {
    assert.match((await pipedrop(NODE, args)).stdout, /pipedrop \d+\.\d+\.\d+/, args.join(" "));
  }
  assert.match((await pipedrop(NODE, ["help", "send"])).stdout, /--wait-eof/);
});

it("every released export is there", async () => {
  for (const [path, names] of Object.entries(EXPORTS)) {
    const module = await import(NODE.module(path));
    assert.deepEqual(names.filter((name) => !module[name]), [], path);
  }
});

it("a program that uses every released type still compiles", async () => {
  const cwd = scratch({ "consumer.mts": released("consumer.ts") });
  mkdirSync(join(cwd, "node_modules"));
  symlinkSync(ROOT, join(cwd, "node_modules/pipedrop"));
  const tsc = [join(ROOT, "node_modules/.bin/tsc"), "--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext"];
  const types = ["--types", "node", "--typeRoots", join(ROOT, "node_modules/@types")];
  const { status, stdout } = await run([...tsc, ...types, "consumer.mts"], { cwd });
  assert.deepEqual([stdout, status], ["", 0]);
});

everywhere(
  "a batch that the release left unfinished in a folder is finished, and spends the link",
  async (t, runtime) => {
    const { uploads, files } = JSON.parse(released("folder.json"));
    const folder = scratch(files);
    const server = await start(t, runtime, ["receive", folder, "--path", "/link"]);
    const [sized, deferred] = [uploads.sized, uploads.deferred].map((id) => `${server.url}.tus/${id}`);

    const { headers: first } = await tus("HEAD", sized);
    assert.deepEqual([first["upload-offset"], first["upload-length"]], [`${TEXT_CUT}`, `${TEXT.length}`]);
    const { headers: second } = await tus("HEAD", deferred);
    assert.deepEqual([second["upload-offset"], second["upload-defer-length"]], [`${TEXT_CUT}`, "1"]);

    const rest = TEXT.slice(TEXT_CUT);
    assert.equal((await patch(sized, TEXT_CUT, rest)).status, 204);
    assert.equal((await patch(deferred, TEXT_CUT, rest, { "upload-length": TEXT.length })).status, 204);
    assert.equal(await server.exited, 0);
    assert.deepEqual(filesIn(folder), { "b.txt": TEXT, "notes/Été.txt": TEXT });
  },
);

it("the digest that the release recorded for an upload is still checked", { timeout: 120_000 }, async (t) => {
  const { uploads, files } = JSON.parse(released("folder.json"));
  const server = await start(t, NODE, ["receive", scratch(files), "--path", "/link"]);
  const reply = await patch(`${server.url}.tus/${uploads.sized}`, TEXT_CUT, TEXT.slice(TEXT_CUT).toUpperCase());
  assert.equal(reply.status, 400);
  assert.equal((await server.event("failed")).code, "wrong_digest");
});

it("get fetches only the rest of a download that the release left unfinished", async (t) => {
  const { url, requests } = await mockServer(t, (request, response) => {
    const from = Number(request.headers.range?.match(/\d+/)[0] ?? 0);
    const range = from > 0 && { "content-range": `bytes ${from}-${TEXT.length - 1}/${TEXT.length}` };
    response.writeHead(range ? 206 : 200, { ...TEXT_HEADERS, ...range, "content-length": TEXT.length - from });
    response.end(TEXT.slice(from));
  });
  const left = Object.entries(JSON.parse(released("clients.json")).get);
  const cwd = scratch(Object.fromEntries(left.map(([name, text]) => [`${downloadFolder(url)}/${name}`, text])));

  const { status, stderr } = await get(NODE, [url], { cwd });
  assert.deepEqual([status, filesIn(cwd)], [0, { "verse.txt": TEXT }], stderr);
  const ranges = requests.filter(({ method }) => method === "GET").map(({ headers }) => headers.range);
  assert.deepEqual(ranges, [`bytes=${TEXT_CUT}-`]);
});

it("put sends only the rest of a bundle that the release left in its journal and in a folder", async (t) => {
  const { keys, journal, received } = JSON.parse(released("clients.json")).put;
  const [cwd, folder, state] = [smallFilesFolder(), scratch(received), scratch()];
  const server = await start(t, NODE, ["receive", folder, "--path", "/link"]);
  const proxy = await meddlingProxy(t, server);
  const path = join(state, journalPath(proxy.url, join(cwd, "notes")));
  mkdirSync(dirname(path));
  const withNewKey = (text, [name, key]) => text.replace(key, fileKey(cwd, name));
  writeFileSync(path, Object.entries(keys).reduce(withNewKey, journal));

  const { status, stderr } = await put(t, NODE, ["notes", proxy.url], { cwd, state });
  assert.deepEqual([status, await server.exited, filesIn(folder)], [0, 0, SMALL_FILES], stderr);
  const sent = proxy.requests.filter(({ headers }) => Number(headers["content-length"]) > 0);
  assert.deepEqual(sent.map(({ headers }) => headers["upload-offset"]), [`${BUNDLE_CUT}`]);
});

it("a receiver knows what an earlier one had of a folder, and where", async (t) => {
  const server = await start(t, NODE, ["receive", unfinishedUpload()]);
  const headers = { "tus-resumable": "1.0.0" };
  const reply = await fetch(`${server.url}.tus/manifest`, { method: "POST", headers, body: MANIFEST });
  const [head, _, text, film] = (await reply.text()).trim().split("\n").map((line) => JSON.parse(line));
  assert.deepEqual([head.continues, text], [true, { state: "stored", path: "album (1)/a.txt" }]);
  assert.deepEqual(film, { state: "wanted", offset: FILM_CUT, sha256: sha256(FILM_START) });
});

it("get asks only for the rest of a folder that an earlier one left unfinished", async (t) => {
  const [source, cwd] = [scratch(ALBUM), unfinishedDownload()];
  const server = await start(t, NODE, ["send", join(source, "album")]);
  const { port, recording } = await wiretap(t, server.port);
  const { status, stderr } = await get(NODE, [through(server.url, port)], { cwd });
  assert.deepEqual([status, filesIn(cwd, sha256)], [0, filesIn(source, sha256)], stderr);
  assert.ok(recording().length < ALBUM["album/film.bin"].length - FILM_CUT + 20_000, `${recording().length} bytes`);
});

it("a note that the release encrypted still opens", async () => {
  const { identity, sealed } = JSON.parse(released("clients.json")).note;
  const { openNote } = await import(NODE.module("src/age/note.ts"));
  assert.deepEqual(JSON.parse(JSON.stringify(await openNote(sealed, identity))), { ...NOTE, text: false });
});
