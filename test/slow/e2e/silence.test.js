// Real silence, in real time. These mostly wait, so they all run at once.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import { join } from "node:path";
import { describe, it } from "node:test";
import { FileStore } from "@tus/file-store";
import { Server } from "@tus/server";
import { pause } from "../../../src/lib/timers.ts";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { get, mockServer, NO_PROXIES } from "../../support/get.js";
import { mutingProxy } from "../../support/muting-proxy.js";
import { start } from "../../support/pipedrop.js";
import { launch, resultOf } from "../../support/processes.js";
import { meddlingProxy, put, storedIn, through } from "../../support/put.js";
import { startRelay, startThrough } from "../../support/relay.js";
import { IS_MATRIX, NODE, RUNTIMES } from "../../support/runtimes.js";
import { heading, inBrowser, press, visit } from "../browser/fixtures.js";

const VIDEO = noise(5_000_000);
const AFTER = 2_000_000;
/** Seconds that outlast the limit on a silent request: the short one, and with a lost stream's or a reply's. */
const [LONG, LONGER] = [25, 65];
const STALLED = /stalled; trying again/;

let count = 0;
/** The runtimes take turns, or in the matrix each runs all. */
function test(title, body) {
  for (const runtime of IS_MATRIX ? RUNTIMES : [RUNTIMES[count++ % RUNTIMES.length]]) {
    it(`${title} (${runtime.name})`, { timeout: 240_000 }, (t) => body(t, runtime));
  }
}

/** For a wait of over a minute. Outside the matrix, only the tests on a fake clock cover it. */
const longTest = IS_MATRIX ? test : () => {};

const serve = async (t, runtime, way, args, options) =>
  way === "direct"
    ? await start(t, runtime, args, options)
    : await startThrough(t, runtime, await startRelay(t, runtime), args, options);

describe("silence", { concurrency: IS_MATRIX ? 16 : true }, () => {
  for (const [way, swallows, flags] of [["direct", false, []], ["direct", true, ["--encrypt"]], ["relay", true, []]]) {
    const where = [way, ...flags].join(", ");
    test(`put goes on after its connection has gone silent: ${where}`, async (t, runtime) => {
      const folder = scratch();
      const server = await serve(t, runtime, way, ["receive", folder, ...flags]);
      const { port } = await mutingProxy(t, server.port, { after: AFTER, up: true, swallows });
      const { status, stderr } = await put(t, runtime, [scratchFile("video", VIDEO), through(server.url, port)]);
      assert.deepEqual([status, await server.exited, storedIn(folder)], [0, 0, { video: sha256(VIDEO) }], stderr);
      assert.match(stderr, STALLED);
    });

    test(`get goes on after its connection has gone silent: ${where}`, async (t, runtime) => {
      const source = scratch({ "album/video": VIDEO });
      const path = swallows ? "album" : "album/video";
      const server = await serve(t, runtime, way, ["send", join(source, path), ...flags]);
      const { port } = await mutingProxy(t, server.port, { after: AFTER, swallows });
      const { status, stderr, cwd } = await get(runtime, [through(server.url, port)]);
      assert.deepEqual([status, await server.exited, Object.values(filesIn(cwd, sha256))], [0, 0, [sha256(VIDEO)]]);
      assert.match(stderr, STALLED);
    });

    test(`put waits for a slow program, and for its turn behind that: ${where}`, async (t, runtime) => {
      const program = ["sh", "-c", `[ "$PIPEDROP_NAME" = second ] || sleep ${LONG}; cat > "$PIPEDROP_NAME"`];
      const cwd = scratch();
      const limits = ["--count", "2", "--jobs", "1"];
      const server = await serve(t, runtime, way, ["receive", ...flags, ...limits, "--", ...program], { cwd });
      const first = put(t, runtime, [scratchFile("first", VIDEO), server.url]);
      await server.event("start");
      const second = put(t, runtime, [scratchFile("second", VIDEO), server.url]);
      for (const { status, stderr } of await Promise.all([first, second])) {
        assert.equal(status, 0, stderr);
        assert.doesNotMatch(stderr, /trying again/);
      }
      assert.deepEqual(filesIn(cwd, sha256), { first: sha256(VIDEO), second: sha256(VIDEO) });
    });
  }

  test("put goes on at another tus server too", async (t, runtime) => {
    const directory = scratch();
    const tus = new Server({ path: "/files", datastore: new FileStore({ directory }) });
    const server = http.createServer((request, response) => tus.handle(request, response));
    t.after(() => server.close().closeAllConnections());
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { port } = await mutingProxy(t, server.address().port, { after: AFTER, up: true, swallows: true });
    const link = `http://127.0.0.1:${port}/files`;
    const { status, stdout, stderr } = await put(t, runtime, [scratchFile("video", VIDEO), link]);
    assert.equal(status, 0, stderr);
    assert.equal(sha256(readFileSync(join(directory, stdout.trim().split("/").pop()))), sha256(VIDEO));
  });

  test("get waits for a slow program's first byte, and runs it once", async (t, runtime) => {
    const server = await start(t, runtime, ["exec", "--", "sh", "-c", `sleep ${LONG}; echo late`]);
    const { status, stdout, stderr } = await get(runtime, [server.url, "-"]);
    assert.deepEqual([status, stdout, server.events("failed")], [0, "late\n", []], stderr);
  });

  for (const flags of [[], ["--encrypt"]]) {
    longTest(`get waits for an idle stream ${flags}`, async (t, runtime) => {
      const server = await start(t, runtime, ["send", "-", ...flags]);
      const early = noise(200_000);
      server.stdin.write(early);
      const client = launch(t, [...runtime.command, "get", server.url, "-"], { env: NO_PROXIES });
      await client.stdout.until(({ bytes }) => bytes.length > 0);
      await pause(LONGER * 1000);
      server.stdin.end("late");
      const { status, bytes, stderr } = await resultOf(client);
      assert.deepEqual([status, sha256(bytes)], [0, sha256(Buffer.concat([early, Buffer.from("late")]))], stderr);
      assert.doesNotMatch(stderr, /trying again/);
    });
  }

  longTest("put waits for a program that reads nothing for a minute", async (t, runtime) => {
    const input = noise(30_000_000);
    const program = `head -c 20000000 >/dev/null; sleep ${LONGER}; wc -c`;
    const server = await start(t, runtime, ["exec", "--", "sh", "-c", program]);
    const { status, stdout, stderr } = await put(t, runtime, ["-", server.url], { input });
    assert.deepEqual([status, stdout], [0, "10000000\n"], stderr);
  });

  longTest(
    "get, stopped with the rest of its only chance in its socket's buffer, gets the file",
    async (t, runtime) => {
      const file = noise(60_000);
      const begun = Promise.withResolvers();
      const { url, requests } = await mockServer(t, (_, response, nth) => {
        if (nth > 0) return response.writeHead(410).end();
        response.writeHead(200, { "content-length": file.length }).write(file.subarray(0, 1000));
        begun.resolve(response);
      });
      const client = launch(t, [...runtime.command, "get", url, "-"], { env: NO_PROXIES });
      await client.stdout.until(({ bytes }) => bytes.length === 1000);
      client.kill("SIGSTOP");
      (await begun.promise).end(file.subarray(1000));
      await pause(LONGER * 1000);
      client.kill("SIGCONT");
      const { status, bytes, stderr } = await resultOf(client);
      const gets = requests.filter(({ method }) => method === "GET");
      assert.deepEqual([status, sha256(bytes), gets.length], [0, sha256(file), 1], stderr);
    },
  );

  inBrowser("the upload page goes on after its connection has gone silent", async (t) => {
    const folder = scratch();
    const server = await start(t, NODE, ["receive", folder]);
    const { port } = await mutingProxy(t, server.port, { after: AFTER, up: true, swallows: true });
    const { page } = await visit(t, server.url, { port });
    await page.setInputFiles("#files", scratchFile("video", VIDEO));
    await press(page, "Send");
    await heading(page, "Sent");
    assert.deepEqual(storedIn(folder), { video: sha256(VIDEO) });
  });

  inBrowser("the upload page waits for a slow program", async (t) => {
    const server = await start(t, NODE, ["receive", "--reply", "--", "sh", "-c", `sleep ${LONG}; rev`]);
    const { page } = await visit(t, server.url);
    const methods = [];
    page.on("request", (request) => methods.push(request.method()));
    await page.setInputFiles("#files", scratchFile("word", "drawer\n"));
    await press(page, "Send");
    await page.getByText("reward").waitFor();
    assert.deepEqual([methods.includes("OPTIONS"), methods.includes("HEAD")], [true, false]);
  });

  inBrowser("the text page asks again after its connection has gone silent", async (t) => {
    const server = await start(t, NODE, ["send", "--text", "open sesame"]);
    let isFirst = true;
    const { url } = await meddlingProxy(t, server, ({ url }) => url.includes("=show") && isFirst && !(isFirst = false));
    const { page } = await visit(t, url);
    await press(page, "Show");
    await page.getByText("open sesame").waitFor();
    assert.equal(isFirst, false);
  });
});
