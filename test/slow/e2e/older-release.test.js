// The commands of an earlier release with today's, in every pairing that crosses the two.
import assert from "node:assert/strict";
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { cuttingProxy } from "../../support/cutting-proxy.js";
import { filesIn, noise, scratch, sha256 } from "../../support/data.js";
import { grown } from "../../support/folders.js";
import { get, interruptGet, NO_PROXIES } from "../../support/get.js";
import { start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { put, through } from "../../support/put.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { buildRelease } from "../../support/release.js";
import { rangeStart, replyProxy } from "../../support/reply-proxy.js";
import { NODE } from "../../support/runtimes.js";
import { MIB } from "../../support/sizes.js";
import { encryptedLink } from "../browser/encrypted-link.js";
import { heading, inBrowser, press, visit } from "../browser/fixtures.js";

const COMMIT = "de863d4";
const OLD = await buildRelease(COMMIT);
const skip = !OLD && `needs the git history, for ${COMMIT}`;

const small = [..."abcdé"].map((name) => [`trip/notes/${name}.txt`, `file ${name}`]);
const source = scratch({ ...Object.fromEntries(small), "trip/clip.bin": noise(3 * MIB) });
const FOLDER = filesIn(source, sha256);
const CLIP = { "clip.bin": FOLDER["trip/clip.bin"] };

async function unzipIn(cwd, name) {
  assert.equal((await run(["python3", "-m", "zipfile", "-e", name, "."], { cwd })).status, 0);
  rmSync(join(cwd, name));
}

/** A file and a folder go each way, between a client and the commands that `serve` starts. */
async function useEveryWay(t, client, serve, { getsArchive = false } = {}) {
  for (const [path, expected] of [["trip/clip.bin", CLIP], ["trip", FOLDER]]) {
    const sender = await serve(["send", "--grace", "0", join(source, path)]);
    const got = await get(client, [sender.url]);
    // It cannot read the note that marks a folder, and so keeps the archive.
    if (path === "trip" && getsArchive && sender.url.includes("#")) await unzipIn(got.cwd, "trip.zip");
    assert.deepEqual([got.status, await sender.exited, filesIn(got.cwd, sha256)], [0, 0, expected], got.stderr);

    const inbox = scratch();
    const receiver = await serve(["receive", inbox]);
    const proxy = await cuttingProxy(t, receiver.port, [MIB]);
    const { status, stderr } = await put(t, client, [path, through(receiver.url, proxy.port)], { cwd: source });
    assert.deepEqual([status, await receiver.exited, filesIn(inbox, sha256)], [0, 0, expected], stderr);
    assert.equal(proxy.cuts, 1);
  }
}

for (const flags of [[], ["--encrypt"]]) {
  describe(`${COMMIT}, ${flags.length > 0 ? "encrypted" : "unencrypted"}`, { skip, timeout: 300_000 }, () => {
    for (const [title, client, server] of [["its get and put", OLD, NODE], ["its send and receive", NODE, OLD]]) {
      it(`${title} work with today's`, (t) =>
        useEveryWay(t, client, (args) => start(t, server, [...args, ...flags]), { getsArchive: client === OLD }));
    }

    for (
      const [title, relayed, relay] of [["its commands use today's relay", OLD, NODE], [
        "today's commands use its relay",
        NODE,
        OLD,
      ]]
    ) {
      it(title, async (t) => {
        const running = await startRelay(t, relay);
        await useEveryWay(t, relayed, (args) => startThrough(t, relayed, running, [...args, ...flags]));
      });
    }

    it("its put ends a batch early without a run of today's program", async (t) => {
      const program = ["--", "sh", "-c", 'echo "$PIPEDROP_NAME"; cat >/dev/null'];
      const server = await start(t, NODE, ["receive", "--max-size", "1KB", ...flags, ...program]);
      const names = ["trip/notes/a.txt", "trip/clip.bin"];
      assert.equal((await put(t, OLD, [...names, server.url], { cwd: source })).status, 1);
      assert.equal((await put(t, OLD, ["trip/notes/b.txt", server.url], { cwd: source })).status, 0);
      assert.deepEqual([await server.exited, server.stdout.text], [0, "a.txt\nb.txt\n"]);
    });

    it("today's get continues a download that its get began", async (t) => {
      const server = await start(t, NODE, ["send", "--grace", "0", join(source, "trip/clip.bin"), ...flags]);
      const proxy = await replyProxy(t, server.port, [{ after: 2.5 * MIB, how: "hold" }]);
      const [link, cwd] = [proxy.at(server.url), scratch()];
      await interruptGet(t, OLD, [link], cwd, 2 * MIB);
      const { status, stderr } = await get(NODE, [link], { cwd });
      assert.deepEqual([status, await server.exited, filesIn(cwd, sha256)], [0, 0, CLIP], stderr);
      assert.ok(rangeStart(proxy.gets.at(-1)) > MIB);
    });

    for (const [whose, first, signal] of [["its", OLD, "SIGKILL"], ["today's", NODE, "SIGINT"]]) {
      it(`today's get continues a folder from its send, which ${whose} get began`, async (t) => {
        const from = scratch({ "trip/a": noise(2 * MIB), "trip/b": noise(2 * MIB, 2), "trip/c/d": "d" });
        const server = await start(t, OLD, ["send", "--grace", "0", join(from, "trip"), ...flags]);
        const proxy = await replyProxy(t, server.port, [{ after: 3.5 * MIB, how: "hold" }]);
        const [link, cwd] = [proxy.at(server.url), scratch()];
        const client = launch(t, [...first.command, "get", link], { cwd, env: NO_PROXIES });
        await (first === OLD ? grown(cwd, /\.data$/, 3 * MIB) : grown(cwd, /\/b$/, MIB));
        client.kill(signal);
        await client.exited;
        const { status, stderr } = await get(NODE, [link], { cwd });
        assert.deepEqual([status, await server.exited, filesIn(cwd, sha256)], [0, 0, filesIn(from, sha256)], stderr);
        assert.ok(rangeStart(proxy.gets.at(-1)) > 2 * MIB);
      });
    }
  });
}

describe(`a page of ${COMMIT} that is still open`, { skip }, () => {
  inBrowser("shows the text of today's send", async (t) => {
    const args = ["send", "--path", "link", "--text", "open sesame"];
    const old = await start(t, OLD, args);
    const { page } = await visit(t, old.url);
    old.child.kill();
    await old.exited;
    const server = await start(t, NODE, [...args, "--port", String(old.port)]);
    await press(page, "Show");
    await page.getByText("open sesame").waitFor();
    assert.equal(await server.exited, 0);
  });

  inBrowser("decrypts the file of today's handler, which has its key", async (t) => {
    const file = new File(["content"], "a.bin");
    const old = await start(t, OLD, ["send", "--path", "link", "--encrypt", join(scratch({ "a.bin": "-" }), "a.bin")]);
    const { page } = await visit(t, old.url);
    await heading(page, file.name);
    old.child.kill();
    await old.exited;
    await encryptedLink(t, file, { port: old.port, identity: old.url.match(/#([^/]+)/)[1] });
    const [download] = await Promise.all([page.waitForEvent("download"), press(page, "Download")]);
    assert.equal(readFileSync(await download.path(), "utf8"), "content");
  });
});
