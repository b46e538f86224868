// One client that fetches a file in several requests, at once or one after another.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, utimesSync, writeFileSync } from "node:fs";
import { begin, bodyOf, connect, curl, head } from "../../support/clients.js";
import { noise, scratchFile, sha256 } from "../../support/data.js";
import { start } from "../../support/pipedrop.js";
import { anywhere, everywhere } from "../../support/runtimes.js";

const BIG = noise(20_000_000);
const big = scratchFile("big.bin", BIG);
const SMALL = noise(1000);
const small = scratchFile("small.bin", SMALL);
const STRANGER = ["--interface", "127.0.0.2"];

/** Starts a download, and stops reading once more than `bytes` have come. */
async function stuck(t, url, bytes = 0, headers = {}) {
  const client = await begin(t, "GET", url, headers);
  await client.received.until((received) => received.bytes.length > bytes);
  client.socket.pause();
  return client;
}

async function breakOff(t, server, bytes) {
  const { socket, received } = await stuck(t, server.url, bytes);
  socket.resetAndDestroy();
  await server.event("failed");
  return bodyOf(received.bytes);
}

anywhere("after a guess that a download is whole, its client can still fetch the start", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big]);
  await breakOff(t, server, 1_001_000);
  const rest = await curl(["-r", "1000000-", server.url]);
  await server.event("done");
  assert.equal((await curl([...STRANGER, "-r", "0-999999", server.url])).status, 410);
  const first = await curl(["-r", "0-999999", server.url]);
  assert.equal(sha256(Buffer.concat([first.body, rest.body])), sha256(BIG));
  assert.deepEqual([await server.exited, server.events("done").length], [0, 1]);
});

anywhere("a resumed download need not wait for its dead first try, whose end completes it", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--grace", "0", "--sha256"]);
  const dead = await stuck(t, server.url, 100_000);
  const output = scratchFile("out", bodyOf(dead.received.bytes));
  assert.equal((await curl(["-C", "-", "-o", output, server.url])).status, 206);
  assert.equal(sha256(readFileSync(output)), sha256(BIG));
  // curl can exit before the server has seen its reply delivered.
  await server.event("failed");
  dead.socket.resetAndDestroy();
  assert.equal(await server.exited, 0);
  assert.deepEqual(server.events("done").map((event) => [event.bytes, event.sha256]), [[BIG.length, sha256(BIG)]]);
  assert.deepEqual(server.events("failed").map(({ code }) => code), ["partial"]);
});

anywhere("a range that would be answered with the whole file does not share a turn", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big]);
  const winner = await stuck(t, server.url);
  const disguises = [
    { range: "bytes=0-" },
    { range: "bytes=0-999999999" },
    { range: "bytes=-999999999" },
    { range: "bytes=0-5,6-" },
    { range: "bytes=0-1,9-10" },
    { range: "bytes=5-", "if-range": '"another"' },
  ];
  const racers = await Promise.all(disguises.map((headers) => begin(t, "GET", server.url, headers)));
  assert.deepEqual((await curl(["-r", "5-9", server.url])).body, BIG.subarray(5, 10));
  winner.socket.resume();
  assert.deepEqual(await Promise.all(racers.map((racer) => racer.status())), disguises.map(() => 410));
  assert.equal(sha256(bodyOf(await winner.received.all())), sha256(BIG));
});

anywhere("parts that wait while the file changes do not all get the whole of it", async (t, runtime) => {
  const file = scratchFile("big.bin", BIG);
  const server = await start(t, runtime, ["send", file]);
  const stranger = await begin(t, "GET", server.url, {}, "", { localAddress: "127.0.0.2", paused: true });
  await server.event("start");
  const parts = await Promise.all([1, 2, 3].map((first) => begin(t, "GET", server.url, { range: `bytes=${first}-` })));
  await curl(["-I", server.url]);
  await curl(["-I", server.url]);
  writeFileSync(file, "the second draft");
  stranger.socket.resetAndDestroy();
  assert.deepEqual((await Promise.all(parts.map((part) => part.status()))).sort(), [200, 410, 410]);
});

anywhere("inline sound may be fetched again by its client, where that can be told", async (t, runtime) => {
  const song = scratchFile("song.wav", SMALL);
  const named = (address) => ["-H", `x-forwarded-for: ${address}`];
  // Flags, the client, and another client; with none, the first download ends the run.
  const cases = [
    [["--inline"], [], STRANGER],
    [["--inline", "--type", "application/pdf"], named("192.0.2.1"), named("192.0.2.2")],
    [["--inline", "--public-url", "https://example.com/"], []],
    [["--inline", "--type", "image/png"], []],
    [["--inline", "--strict"], []],
    [["--inline", "--grace", "0"], []],
    [[], []],
  ];
  for (const [flags, client, other] of cases) {
    const server = await start(t, runtime, ["send", song, "--grace", "1h", ...flags]);
    const url = server.listening.urls.at(-1);
    assert.deepEqual((await curl([...client, url])).body, SMALL);
    if (other) {
      await server.event("done");
      assert.deepEqual((await curl([...client, "-r", "0-", url])).body, SMALL);
      assert.equal((await curl([...other, url])).status, 410);
    } else assert.equal(await server.exited, 0, String(flags));
  }
});

everywhere("curl -C - resumes stdin that has ended, and so spends the link", async (t, runtime) => {
  const content = noise(50_000);
  const server = await start(t, runtime, ["send", "--grace", "0"], { input: content });
  const first = await stuck(t, server.url, 2000);
  let headers;
  do ({ headers } = await curl(["-I", server.url])); while (headers["accept-ranges"] !== "bytes");
  first.socket.resetAndDestroy();
  await server.event("failed");
  const output = scratchFile("out", content.subarray(0, 1000));
  const { exit, status } = await curl(["-C", "-", "-o", output, server.url]);
  assert.deepEqual([exit, status, readFileSync(output), await server.exited], [0, 206, content, 0]);
});

anywhere("a resume that was refused for a changed file is refused again", async (t, runtime) => {
  const file = scratchFile("note.txt", "first draft");
  const { url } = await start(t, runtime, ["send", file, "--keep"]);
  const output = scratchFile("out", (await curl(["-r", "0-4", url])).body);
  writeFileSync(file, "the second draft");
  for (const _ of [1, 2]) assert.equal((await curl(["-C", "-", "-o", output, url])).exit, 33);
  assert.equal(readFileSync(output, "utf8"), "first");
});

anywhere("preconditions hold for a download, and spend not even a strict link", async (t, runtime) => {
  const file = scratchFile("dated.bin", SMALL);
  utimesSync(file, new Date("2020-02-03T04:05:06.5Z"), new Date("2020-02-03T04:05:06.5Z"));
  const server = await start(t, runtime, ["send", file, "--strict"], { env: { TZ: "Asia/Tokyo" } });
  const { etag, "last-modified": date } = (await curl(["-I", server.url])).headers;
  const earlier = "Mon, 03 Feb 2020 04:05:05 GMT";
  const cases = [
    [304, `if-none-match: ${etag}`],
    [304, `if-none-match: "a,b", W/${etag}`],
    [304, "if-none-match: *"],
    [304, `if-modified-since: ${date}`],
    [304, "if-modified-since: Monday, 03-Feb-20 04:05:06 GMT"],
    [304, "if-modified-since: Mon Feb  3 04:05:06 2020"],
    [412, 'if-match: "old"', `if-none-match: ${etag}`],
    [412, `if-match: W/${etag}`],
    [412, `if-unmodified-since: ${earlier}`],
    [200, `if-match: "old", ${etag}`, `if-unmodified-since: ${earlier}`],
    [200, 'if-none-match: "old"', `if-modified-since: ${date}`],
    [200, `if-modified-since: ${earlier}`],
    [200, "if-modified-since: 2999", "if-unmodified-since: 1"],
  ];
  for (const [status, ...lines] of cases) {
    for (const method of status === 200 ? [["-I"]] : [["-I"], []]) {
      const reply = await curl([...method, ...lines.flatMap((line) => ["-H", line]), server.url]);
      assert.equal(reply.status, status, String(lines));
      if (status === 304) assert.equal(reply.headers.etag, etag);
    }
  }
  assert.deepEqual((await curl(["-H", `if-match: ${etag}`, server.url])).body, SMALL);
  assert.equal(await server.exited, 0);
});

anywhere("a spent link tells a conditional request nothing about the file", async (t, runtime) => {
  const server = await start(t, runtime, ["send", small, "--inline", "--type", "audio/mpeg", "--grace", "1h"]);
  await curl(server.url);
  await server.event("done");
  for (const line of ["if-none-match: *", 'if-match: "old"', "range: bytes=5000-"]) {
    assert.equal((await curl([...STRANGER, "-H", line, server.url])).status, 410, line);
  }
});

anywhere("under --keep a small reply keeps its connection, and a larger one is confirmed", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--keep"]);
  const client = await connect(t, server.url);
  for (const nth of [1, 2]) {
    await client.write(head("GET", server.url, { range: "bytes=0-65535" }));
    assert.equal((await server.event("failed", nth)).code, "partial");
  }
  await client.write(head("GET", server.url, { range: "bytes=0-65536" }));
  const replies = (await client.received.all()).toString("latin1").split("HTTP/1.1 206").slice(1);
  assert.deepEqual(replies.map((reply) => /^connection: close/im.test(reply)), [false, false, true]);

  const redirecting = await start(t, runtime, ["redirect", "--keep", "https://example.com/"]);
  assert.notEqual((await curl(redirecting.url)).headers.connection, "close");
});
