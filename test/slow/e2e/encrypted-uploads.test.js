import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { createKeys } from "../../../src/age/keys.ts";
import { sealNote } from "../../../src/age/note.ts";
import { ageEncrypt, CHUNK, EDGE_SIZES, partsOf, PREFIX, SEALED, spoilt } from "../../support/age.js";
import { curl, postForm } from "../../support/clients.js";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { everywhere, NODE } from "../../support/runtimes.js";
import { create, patch, tus, tusUpload } from "../../support/tus.js";

const CONTENT = noise(20 * CHUNK + 7);
const put = (url, input, args = []) => curl(["-T", "-", ...args, url], { input });
const noteFor = (file, note, key) => sealNote({ ...note, file: file.toString("hex", PREFIX - 16, PREFIX) }, key);

async function receiver(t, runtime, args) {
  const server = await start(t, runtime, ["receive", "--encrypt", ...args]);
  return { ...server, ...partsOf(server.url) };
}

everywhere(
  "what age wrote is stored as plaintext: as a body, in a form, and by tus across cuts",
  async (t, runtime) => {
    if (lacks(t, "age")) return;
    const inbox = scratch();
    const { url, key, port, event } = await receiver(t, runtime, [inbox, "--keep", "--sha256"]);
    const expected = { a: sha256("1"), b: sha256("22"), cut: sha256(CONTENT), deferred: sha256(CONTENT) };
    for (const size of EDGE_SIZES) {
      expected[size] = sha256(noise(size));
      assert.equal((await put(`${url}${size}.age`, await ageEncrypt(key, noise(size)))).status, 200);
    }
    assert.equal((await event("done", EDGE_SIZES.length)).sha256, sha256(noise(EDGE_SIZES.at(-1))));
    const [a, b] = [await ageEncrypt(key, "1"), await ageEncrypt(key, "22")];
    await postForm(url, [{ filename: "a.age", content: a }, { filename: "b", content: b }]);

    const file = await ageEncrypt(key, CONTENT);
    const proxy = await cuttingProxy(t, port, [100_000, 700_000], () => "close");
    await tusUpload(url.replace(port, proxy.port), file, { metadata: { filename: "cut.age" } });
    assert.equal(proxy.cuts, 2);

    const upload = await create(url, undefined, { filename: "deferred" }, {}, file.subarray(0, 50));
    assert.equal((await patch(upload.url, 50, file.subarray(50))).headers["upload-offset"], String(file.length));
    assert.equal(existsSync(join(inbox, "deferred")), false);
    assert.equal((await patch(upload.url, file.length, "", { "upload-length": file.length })).status, 204);
    assert.deepEqual(filesIn(inbox, sha256), expected);
  },
);

everywhere("a spoilt upload is refused, gets no name and spends nothing", async (t, runtime) => {
  if (lacks(t, "age")) return;
  const inbox = scratch();
  const { url, key, exited } = await receiver(t, runtime, [inbox]);
  const file = await ageEncrypt(key, CONTENT);
  for (const [how, bytes] of Object.entries(spoilt(file))) {
    const asBody = await put(`${url}data`, bytes);
    const upload = await create(url, bytes.length, { filename: "data" });
    for (const reply of [asBody, await patch(upload.url, 0, bytes)]) {
      assert.deepEqual([reply.status, /^Cannot decrypt the file: /.test(reply.text)], [400, true], how);
    }
    assert.equal((await tus("HEAD", upload.url)).status, 404);
  }
  assert.equal((await create(url, 0, { filename: "empty" })).status, 400);
  assert.deepEqual(readdirSync(inbox), []);
  await put(`${url}data`, file);
  assert.deepEqual([await exited, filesIn(inbox, sha256)], [0, { data: sha256(CONTENT) }]);
});

everywhere("a program gets SIGINT in place of the end of a spoilt upload", async (t, runtime) => {
  if (lacks(t, "age")) return;
  const script = 'trap "echo interrupted; exit" INT; echo ready; cat >/dev/null; echo ended';
  const { url, key, stdout, exited } = await receiver(t, runtime, ["--", "sh", "-c", script]);
  const file = await ageEncrypt(key, CONTENT);
  let runs = 0;
  for (const bytes of Object.values(spoilt(file))) {
    const upload = await create(url, bytes.length);
    const sound = PREFIX + SEALED + 1;
    await patch(upload.url, 0, bytes.subarray(0, sound));
    await stdout.until(({ text }) => text.split("ready").length === runs + 2);
    assert.equal((await patch(upload.url, sound, bytes.subarray(sound))).status, 400);
    runs++;
  }
  await put(url, file);
  assert.equal(await exited, 0);
  assert.equal(stdout.text, `${"ready\ninterrupted\n".repeat(runs)}ready\nended\n`);
});

it("a plain upload and a wrong key are refused before they spend a strict link", async (t) => {
  if (lacks(t, "age")) return;
  const { url, key, stdout, exited } = await receiver(t, NODE, ["-", "--strict"]);
  const wrong = (await createKeys()).recipient;
  const replies = [
    [await put(url, "plain"), /not encrypted/],
    [await put(url, ""), /it is empty/],
    [await postForm(url, [{ filename: "a", content: CONTENT }]), /not encrypted/],
    [await put(url, await ageEncrypt(key, "a", ["-a"])), /without -a/],
    [await put(url, await ageEncrypt(wrong, "a")), /does not fit/],
    [await create(url, 201, { pipedropNote: await sealNote({}, wrong) }), /does not fit/],
  ];
  for (const [{ status, text }, line] of replies) assert.deepEqual([status, line.test(text)], [400, true], text);
  await put(url, await ageEncrypt(key, "secret"));
  assert.deepEqual([await exited, stdout.text], [0, "secret"]);
});

it("a note names its own file only, limits count plaintext, and no reply has a name", async (t) => {
  if (lacks(t, "age")) return;
  const inbox = scratch({ taken: "" });
  const { url, key } = await receiver(t, NODE, [inbox, "--keep", "--if-exists", "fail", "--max-size", String(SEALED)]);
  const [file, other, large] = await Promise.all([SEALED, SEALED, SEALED + 1].map((n) => ageEncrypt(key, noise(n))));
  const send = async (bytes, note, of = bytes) =>
    await create(url, bytes.length, { pipedropNote: await noteFor(of, note, key) }, {}, bytes);
  const note = { name: "../deep/diary", size: SEALED, modified: 1e12 };
  const replies = [
    [await send(other, note, file), 400],
    [await send(file, { ...note, size: CHUNK }), 400],
    [await send(large, { ...note, size: undefined }), 413],
    [await put(url, large), 413],
    [await send(file, { name: "taken" }), 409],
    [await send(file, note), 201],
    [await curl(["--data-binary", "@-", "-H", "accept: application/json", `${url}diary`], { input: file }), 200],
  ];
  replies.push([await tus("HEAD", replies.at(-2)[0].url), 200]);
  for (const [{ status, text, headers }, expected] of replies) {
    assert.equal(status, expected, text);
    assert.doesNotMatch(text + JSON.stringify(headers), /diary|taken"|deep/);
  }
  assert.deepEqual(Object.keys(filesIn(inbox)), ["deep/diary", "diary", "taken"]);
  assert.equal(statSync(join(inbox, "deep/diary")).mtimeMs, 1e12);
});

it("an archive is unpacked only once its last chunk has been verified", async (t) => {
  if (lacks(t, "age")) return;
  const inbox = scratch();
  const { url, key } = await receiver(t, NODE, [inbox, "--keep", "--unpack"]);
  const cwd = scratch({ first: "1", second: CONTENT });
  const file = await ageEncrypt(key, (await run(["tar", "c", "first", "second"], { cwd })).bytes);
  for (const bytes of Object.values(spoilt(file))) {
    const replies = [await put(url, bytes), await create(url, bytes.length, {}, {}, bytes)];
    assert.deepEqual([replies.map(({ status }) => status), readdirSync(inbox)], [[400, 400], []]);
  }
  assert.doesNotMatch((await put(url, file)).text, /first|second/);
  await create(url, file.length, {}, {}, file);
  const [one, content] = [sha256("1"), sha256(CONTENT)];
  assert.deepEqual(filesIn(inbox, sha256), { first: one, "first (1)": one, second: content, "second (1)": content });
});

it("an upload that a plain run left unfinished cannot be completed in clear", async (t) => {
  const inbox = scratch();
  const plain = await start(t, NODE, ["receive", inbox, "--path", "/drop/"]);
  const upload = await create(plain.url, 2, { filename: "a" }, {}, Buffer.from("1"));
  plain.kill("SIGKILL");
  await plain.exited;
  const { port } = await receiver(t, NODE, [inbox, "--path", "/drop/"]);
  assert.equal((await patch(upload.url.replace(plain.port, port), 1, "2")).status, 404);
  assert.equal(existsSync(join(inbox, "a")), false);
});
