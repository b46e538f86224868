import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { linkSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { noise, scratch, sha256 } from "../../support/data.js";
import { ANDROID, BROWSER, linksIn, listAt, PREVIEWER } from "../../support/listing.js";
import { start } from "../../support/pipedrop.js";
import { anywhere } from "../../support/runtimes.js";

const SECRET = "outside the archive";
/** More than the sockets' buffers hold, so that a client that does not read keeps its turn. */
const VIDEO = noise(24_000_000);

/** Asks for a path exactly as it is written. */
const get = (url, ...args) => curl(["--path-as-is", ...args, url]);

/** Adds files to a folder, as links to one a thousand, which is quick. */
function fill(folder, count) {
  const path = (index) => join(folder, `d${String(Math.floor(index / 1000)).padStart(3, "0")}`, `f${1e6 + index}`);
  for (let index = 0; index < count; index++) {
    const first = index - index % 1000;
    if (index > first) {
      linkSync(path(first), path(index));
      continue;
    }
    mkdirSync(join(path(index), ".."), { recursive: true });
    writeFileSync(path(index), "x");
  }
  return folder;
}

anywhere("each listed name leads to its own file, and the last one spends the link", async (t, runtime) => {
  const atTop = ["files.zip", "files.zip.", "favicon.ico", "...", "empty", "50% #1?&a=b+c.txt", "%2e%2e", "a\\b"];
  const files = Object.fromEntries([...atTop, "<b>'\"&.html", "汉堡.JPG"].map((name) => [name, `is ${name}`]));
  files.empty = "";
  const folder = scratch({ ...files, "one/d/x": "first", "two/d/x": "second" });
  // Deno cannot open such a name.
  if (runtime.name !== "deno") writeFileSync(Buffer.from(`${folder}/one/d/caf\xe9`, "latin1"), "latin");
  const paths = [...Object.keys(files), "one/d", "two/d"].map((name) => join(folder, name));
  const server = await start(t, runtime, ["send", "--type", "application/x-archive", ...paths]);
  const expected = { ...files, ...runtime.name !== "deno" && { "d/caf\ufffd": "latin" } };
  Object.assign(expected, { "d/x": "first", "d (1)/x": "second" });

  const links = await listAt(server.url);
  assert.deepEqual(Object.keys(links).sort(), Object.keys(expected).sort());
  assert.equal((await listAt(server.url.slice(0, -1)))["d/x"], links["d/x"]);
  assert.equal(links["d/x"], `${server.url}d/x`);
  for (const url of [server.url, `${server.url}files.zip`]) {
    assert.equal((await curl(["-I", url])).headers["content-type"], "application/x-archive");
  }
  assert.equal((await curl(["-A", BROWSER, `${server.url}favicon.ico`])).status, 404);
  assert.equal((await curl(["-I", links["汉堡.JPG"]])).headers["content-type"], "image/jpeg");
  assert.equal((await curl(["-I", links["d/x"]])).headers["content-disposition"], 'attachment; filename="x"');
  assert.equal((await curl(["-X", "POST", links["d/x"]])).status, 405);

  assert.doesNotMatch((await curl(["-A", PREVIEWER, server.url])).text, /<a |favicon/);
  for (const who of [["-A", PREVIEWER], ["-A", BROWSER, "-H", "sec-purpose: prefetch"]]) {
    for (const name of ["d/x", "favicon.ico"]) assert.match((await curl([...who, links[name]])).text, /Open this link/);
  }
  assert.deepEqual(server.events("start"), []);

  // Neither a repeat nor another client's file brings the end nearer.
  await curl(links["d/x"]);
  await curl(["--interface", "127.0.0.2", links["d (1)/x"]]);
  for (const [name, content] of Object.entries(expected)) {
    const reply = await curl(["-A", BROWSER, links[name]]);
    assert.deepEqual([name, reply.status, reply.text], [name, 200, content]);
  }
  assert.equal(await server.exited, 0);
  assert.deepEqual(new Set(server.events("done").map(({ name }) => name)), new Set(Object.keys(expected)));
  assert.deepEqual(server.events("failed"), []);
});

for (const [size, padding] of [["small", 0], ["large", 2500]]) {
  anywhere(`the links of a ${size} folder reach nothing outside the archive`, async (t, runtime) => {
    const inside = ["kept", "swapped", "deleted", "parent/file", "moved/file"].map((name) => [`d/${name}`, "inside"]);
    const outside = ["secret", "other/file", "d/a.key", "d/.git/config"].map((name) => [name, SECRET]);
    const top = scratch(Object.fromEntries([...inside, ...outside]));
    const at = (name) => join(top, name);
    symlinkSync(at("secret"), at("d/link"));
    symlinkSync(at("other"), at("d/folder-link"));
    fill(at("d/z"), padding);
    const server = await start(t, runtime, ["send", at("d"), "--keep", "--exclude", "*.key", "--exclude", ".git"]);
    const links = await listAt(server.url);
    const listed = Object.keys(links).filter((name) => !name.startsWith("z/"));
    assert.deepEqual(listed, ["deleted", "kept", "moved/file", "parent/file", "swapped"]);

    const names = ["d/a.key", "d/.git/config", "d/link", "d/folder-link/file", "d/parent", "d/parent/", "secret"];
    names.push("d/../secret", "d/%2e%2e/secret", "d/..%2fsecret", "d/..%5csecret", "d/%252e%252e/secret");
    names.push("../secret", "d/%c0%ae%c0%ae/secret", "d/kept%00", "d/kept/../a.key", at("secret"), "d/A.KEY");
    for (const path of names.flatMap((name) => [name, `?pipedrop-file=${name}`])) {
      assert.deepEqual([path, await (await begin(t, "GET", server.url + path)).status()], [path, 404]);
    }
    assert.equal((await get(`${server.url}d/../secret`)).status, 404);

    const swaps = {
      "moved/file": ["d/moved", "gone-away", "gone-away"],
      "parent/file": ["d/parent", "old-parent", "other"],
      "swapped": ["d/swapped", "old-file", "secret"],
    };
    for (const [name, [path, movedTo, target]] of Object.entries(swaps)) {
      renameSync(at(path), at(movedTo));
      symlinkSync(at(target), at(path));
      assert.deepEqual([name, (await get(links[name])).status], [name, 404]);
    }
    rmSync(at("d/deleted"));
    assert.equal((await get(links.deleted)).status, 404);
    writeFileSync(at("d/kept"), "rewritten");
    assert.equal((await get(links.kept)).text, "rewritten");
    const archive = await curl(server.url);
    assert.deepEqual([archive.body.includes("rewritten"), archive.body.includes(SECRET)], [true, false]);
  });
}

let crowds;
anywhere("the landing page of 100,000 files is as small as that of 500", async (t, runtime) => {
  crowds ??= [500, 100_000].map((count) => fill(join(scratch(), "d"), count));
  const servers = await Promise.all(crowds.map((folder) => start(t, runtime, ["send", folder])));
  const [few, many] = await Promise.all(servers.map(({ url }) => curl(["-A", BROWSER, url])));
  assert.equal(Object.keys(linksIn(many.text, servers[1].url)).length, 500);
  assert.match(many.text, /100,000 files/);
  assert.ok(many.body.length < few.body.length + 100, `${many.body.length} and ${few.body.length} bytes`);
  assert.equal((await curl(`${servers[1].url}d/d099/f1099999`)).text, "x");
});

anywhere("a phone's files share a turn, resume, and may be fetched again; others wait", async (t, runtime) => {
  const folder = scratch({ "video.mp4": VIDEO, "a.jpg": "first photo", "b.jpg": "second photo" });
  const server = await start(t, runtime, ["send", folder, "--grace", "5m"]);
  const links = await listAt(server.url);
  const turn = async (extent, ...args) =>
    (await curl(["-I", ...args, `${server.url}?pipedrop-turn=${extent}`])).headers["pipedrop-turn"];
  const other = ["--interface", "127.0.0.2"];
  assert.equal(await turn("whole", ...other), "free");

  const headers = { "user-agent": ANDROID, range: "bytes=1000-" };
  const video = await begin(t, "GET", links["video.mp4"], headers, "", { paused: true });
  await server.event("start");
  assert.deepEqual([await turn("part"), await turn("part", ...other)], ["free", "busy"]);
  const waiting = curl([...other, links["a.jpg"]]);
  const photos = await Promise.all(["a.jpg", "b.jpg"].map((name) => curl(["-A", ANDROID, links[name]])));
  assert.deepEqual(photos.map(({ text }) => text), ["first photo", "second photo"]);
  const first = await curl(["-A", ANDROID, "-r", "0-999", links["video.mp4"]]);
  assert.equal(first.headers["content-range"], `bytes 0-999/${VIDEO.length}`);
  video.socket.resume();
  assert.equal(sha256(Buffer.concat([first.body, bodyOf(await video.received.all())])), sha256(VIDEO));
  assert.equal((await server.event("done", 3)).bytes, VIDEO.length);

  assert.equal((await waiting).status, 410);
  assert.equal((await curl([...other, `${server.url}no-such-file`])).status, 410);
  assert.equal(await turn("whole", ...other), "spent");
  assert.equal((await curl(["-A", "AndroidDownloadManager/14", links["b.jpg"]])).text, "second photo");
});

anywhere("the archive need not wait for its client's files, and spends the link", async (t, runtime) => {
  const server = await start(t, runtime, ["send", scratch({ "video.mp4": VIDEO, "a.jpg": "photo" })]);
  const video = await begin(t, "GET", (await listAt(server.url))["video.mp4"], {}, "", { paused: true });
  await server.event("start");
  assert.ok((await curl(server.url)).body.length > VIDEO.length);
  await server.event("done");
  video.socket.destroy();
  assert.equal(await server.exited, 0);
});

anywhere("a time-out after some of the files is no failure", async (t, runtime) => {
  const server = await start(t, runtime, ["send", scratch({ a: "1", b: "2" }), "--timeout", "5s"]);
  assert.equal((await curl((await listAt(server.url)).a)).text, "1");
  assert.deepEqual([await server.exited, server.events("failed")], [0, []]);
});
