import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { begin, bodyOf, connect, curl } from "../support/clients.js";
import { noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { scratchFifo } from "../support/folders.js";
import { start } from "../support/pipedrop.js";
import { run } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";

/** More than socket buffers hold, so that a client that does not read stops the transfer. */
const BIG = noise(40_000_000);
const big = scratchFile("big.bin", BIG);
const SMALL = noise(1000);
const small = scratchFile("small.bin", SMALL);
const BROWSER = ["-A", "Mozilla/5.0 (X11; Linux x86_64) Chrome/140.0", "-H", "accept: text/html,*/*"];
const ANDROID = ["-A", "Mozilla/5.0 (Linux; Android 14; CUBOT X70) Chrome/140.0 Mobile"];

/** Starts a download, and stops reading once it has begun. */
async function stuck(t, url, headers) {
  const client = await begin(t, "GET", url, headers);
  await client.status();
  client.socket.pause();
  return client;
}

everywhere("a file goes out once over a secret link, with its events", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--sha256", "-H", "X-Note: hi"]);
  assert.match(server.url, /^http:\/\/127\.0\.0\.1:\d+\/[2-9a-z]{13}\/$/);
  for (const path of ["/", "/big.bin", "/wrong/", `${new URL(server.url).pathname}other`]) {
    assert.equal((await curl(new URL(path, server.url).href)).status, 404);
  }
  const { body, headers } = await curl(server.url);
  assert.equal(sha256(body), sha256(BIG));
  assert.equal(headers["content-length"], String(BIG.length));
  assert.equal(headers["x-note"], "hi");
  assert.equal(await server.exited, 0);
  assert.deepEqual(server.events().slice(1), [
    { event: "start", id: 1, name: "big.bin", peer: "127.0.0.1", size: BIG.length },
    { event: "done", id: 1, name: "big.bin", bytes: BIG.length, sha256: sha256(BIG) },
  ]);
  assert.equal(server.stderr.text, "");
});

everywhere("an empty file is a whole transfer", async (t, runtime) => {
  const server = await start(t, runtime, ["send", scratchFile("empty", "")]);
  const { status, headers } = await curl(server.url);
  assert.deepEqual([status, headers["content-length"], await server.exited], [200, "0", 0]);
});

everywhere("previews, probes, page views and a cancelled download leave the link usable", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big]);
  const { url } = server;
  const agents = ["Slackbot-LinkExpanding 1.0", "WhatsApp/2.23", "facebookexternalhit/1.1", "Iframely/1.3"];
  const visits = [...agents.flatMap((agent) => [["-A", agent, url], ["-A", agent, `${url}big.bin`]]), [
    ...BROWSER,
    url,
  ]];
  for (const visit of [...visits, [...BROWSER, "-H", "sec-purpose: prefetch", `${url}big.bin`]]) {
    const { text, headers } = await curl(visit);
    assert.match(headers["content-type"], /text\/html/, String(visit));
    assert.match(text, /big\.bin/);
  }
  assert.equal((await curl(["-I", url])).headers["content-length"], String(BIG.length));
  assert.equal((await curl(["-X", "OPTIONS", url])).status, 204);
  assert.equal((await curl(`${url}favicon.ico`)).status, 404);
  const post = await curl(["-d", "x", url]);
  assert.deepEqual([post.status, post.headers.allow], [405, "GET, HEAD, OPTIONS"]);
  (await stuck(t, url)).socket.destroy();
  assert.equal((await server.event("failed")).code, "disconnected");
  assert.equal(sha256((await curl([...BROWSER, `${url}big.bin`])).body), sha256(BIG));
  assert.equal(await server.exited, 0);
});

everywhere(
  "a file that fits in the socket's buffers is not spent by a client that leaves it unread",
  async (t, runtime) => {
    const server = await start(t, runtime, ["send", small]);
    const peek = "import socket,sys; s=socket.create_connection(('127.0.0.1',int(sys.argv[1])));" +
      "s.sendall(b'GET %s HTTP/1.1\\r\\nHost: x\\r\\n\\r\\n' % sys.argv[2].encode()); s.recv(10); s.close()";
    assert.equal((await run(["python3", "-c", peek, server.port, new URL(server.url).pathname])).status, 0);
    assert.equal((await server.event("failed")).code, "disconnected");
    assert.deepEqual((await curl(server.url)).body, SMALL);
    assert.equal(await server.exited, 0);
  },
);

everywhere("tools that look like browsers or bots get the bytes", async (t, runtime) => {
  const clients = [
    ["-A", "Mozilla/5.0 (Windows NT 10.0; Microsoft Windows 10.0.19045; en-US) PowerShell/7.4.0"],
    ["-A", "Java/17.0.2", "-H", "accept: text/html, image/gif, */*"],
    ["-A", "Wget/1.21"],
    ["-A", ""],
    ["-A", "Discordbot/2.0"],
  ];
  const server = await start(t, runtime, ["send", small, "--count", String(clients.length), "--allow-bots"]);
  for (const client of clients) assert.deepEqual((await curl([...client, server.url])).body, SMALL, String(client));
  assert.equal(await server.exited, 0);
});

everywhere("HTTP/1.0 without Host, and a client that closes its sending side, are served", async (t, runtime) => {
  const server = await start(t, runtime, ["send", small]);
  const client = await connect(t, server.url, { allowHalfOpen: true });
  client.socket.end(`GET ${new URL(server.url).pathname} HTTP/1.0\r\n\r\n`);
  assert.deepEqual(bodyOf(await client.received.all()), SMALL);
  assert.equal(await server.exited, 0);
});

everywhere("of 200 racing clients one gets the file, and no other a byte of it", async (t, runtime) => {
  const content = noise(300_000);
  const server = await start(t, runtime, ["send", scratchFile("race.bin", content)]);
  // The link is held until every racer has asked, so that none of them finds the process gone.
  const holder = await begin(t, "GET", server.url, {}, "", { paused: true });
  await server.event("start");
  const racers = await Promise.all(
    Array.from({ length: 200 }, () => begin(t, "GET", server.url, { connection: "close" })),
  );
  await curl(["-I", server.url]);
  holder.socket.resetAndDestroy();
  const replies = await Promise.all(racers.map(({ received }) => received.all()));
  const [winners, losers] = ["200", "410"].map((status) =>
    replies.filter((reply) => reply.toString("latin1", 9, 12) === status)
  );
  assert.deepEqual([winners.length, losers.length], [1, 199]);
  assert.deepEqual(bodyOf(winners[0]), content);
  for (const reply of losers) {
    assert.match(reply.toString(), /\r\n\r\nThis link has been used\n$/);
  }
  assert.equal(await server.exited, 0);
});

everywhere("ranges follow RFC 9110, and spend the link only once they cover the file", async (t, runtime) => {
  const server = await start(t, runtime, ["send", small, "--sha256"]);
  const range = (spec, ...args) => curl(["-H", `range: bytes=${spec}`, ...args, server.url]);
  const probe = await range("0-1");
  assert.deepEqual(
    [probe.status, probe.headers["content-range"], probe.body],
    [206, "bytes 0-1/1000", SMALL.subarray(0, 2)],
  );
  const outside = await range("1000-");
  assert.deepEqual([outside.status, outside.headers["content-range"]], [416, "bytes */1000"]);
  assert.equal((await range("0-1", "-H", 'if-match: "old"')).status, 412);
  assert.deepEqual((await range("-100", "-H", `if-range: ${probe.headers.etag}`)).body, SMALL.subarray(900));
  assert.equal((await range("2-899", "--interface", "127.0.0.2")).status, 206);
  assert.deepEqual((await range("2-499")).body, SMALL.subarray(2, 500));
  assert.deepEqual(server.events("done"), []);
  assert.deepEqual((await range("500-899")).body, SMALL.subarray(500, 900));
  assert.equal(await server.exited, 0);
  assert.equal(server.events("done")[0].sha256, sha256(SMALL));
});

everywhere("curl -C - finishes a broken download", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--grace", "0"]);
  const first = await begin(t, "GET", server.url);
  await first.received.until(({ bytes }) => bytes.length > 1_000_000);
  first.socket.destroy();
  const output = scratchFile("out", bodyOf(first.received.bytes));
  assert.equal((await curl(["-C", "-", "-o", output, server.url])).status, 206);
  assert.equal(sha256(readFileSync(output)), sha256(BIG));
  assert.equal(await server.exited, 0);
});

everywhere("a file that was edited is sent as it is now, and never spliced onto its old self", async (t, runtime) => {
  const file = scratchFile("note.txt", "first draft");
  const server = await start(t, runtime, ["send", file, "--keep"]);
  const { etag } = (await curl(["-r", "0-4", server.url])).headers;
  writeFileSync(file, "the second draft");
  for (const guard of [[], ["-H", `if-range: ${etag}`]]) {
    const { status, text } = await curl(["-r", "5-", ...guard, server.url]);
    assert.deepEqual([status, text], [200, "the second draft"]);
  }
  rmSync(file);
  const { status, text } = await curl(server.url);
  assert.deepEqual([status, text], [500, 'Cannot send "note.txt": no such file or folder\n']);
});

everywhere("a file that changes size mid-way breaks the connection", async (t, runtime) => {
  for (const change of [(file) => truncateSync(file, 30_000_000), (file) => writeFileSync(file, noise(41e6, 2))]) {
    const file = scratchFile("log", BIG);
    const server = await start(t, runtime, ["send", file]);
    const client = await stuck(t, server.url);
    change(file);
    client.socket.resume();
    assert.ok(bodyOf(await client.received.all()).length < BIG.length);
    assert.equal((await server.event("failed")).code, "source_changed");
    assert.equal(server.stderr.text, "");
  }
});

everywhere("a stalled client loses its turn to the one that waits", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--stall-timeout", "2s"]);
  await stuck(t, server.url);
  assert.equal((await curl(["-o", "/dev/null", server.url])).status, 200);
  assert.equal(await server.exited, 0);
  assert.equal(server.events("failed")[0].code, "stalled");
});

everywhere("--strict serves no range, refuses others at once, and fails with its one attempt", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--strict"]);
  const client = await stuck(t, server.url, { range: "bytes=0-1" });
  assert.equal(await client.status(), 200);
  assert.equal((await curl(server.url)).status, 410);
  client.socket.destroy();
  assert.equal(await server.exited, 1);
});

everywhere("an Android address may fetch again, and nobody else", async (t, runtime) => {
  const image = noise(16_000);
  const server = await start(t, runtime, ["send", scratchFile("cat.jpg", image), "--grace", "3s"]);
  const direct = `${server.url}cat.jpg`;
  assert.deepEqual((await curl([...ANDROID, direct])).body, image);
  assert.deepEqual((await curl(["-A", "AndroidDownloadManager/14", direct])).body, image);
  assert.equal((await curl([...ANDROID, "--interface", "127.0.0.2", direct])).status, 410);
  assert.equal(await server.exited, 0);
});

everywhere("there is no grace behind a proxy", async (t, runtime) => {
  const server = await start(t, runtime, ["send", small, "--grace", "1h"]);
  assert.deepEqual(
    (await curl([...ANDROID, "-H", "x-forwarded-for: 192.0.2.1", `${server.url}small.bin`])).body,
    SMALL,
  );
  assert.equal(await server.exited, 0);
});

everywhere("names and types are presented exactly", async (t, runtime) => {
  const name = "Ann's 报告 (1).pdf";
  const server = await start(t, runtime, ["send", scratchFile(name, "%PDF")]);
  const { headers } = await curl(server.url + encodeURIComponent(name));
  assert.equal(
    headers["content-disposition"],
    `attachment; filename="Ann's __ (1).pdf"; filename*=UTF-8''Ann%27s%20%E6%8A%A5%E5%91%8A%20%281%29.pdf`,
  );
  assert.equal(headers["content-type"], "application/pdf");

  const inline = await start(t, runtime, ["send", small, "--inline", "-n", "a.txt", "--type", "text/x-log"]);
  const shown = await curl([...BROWSER, inline.url]);
  assert.deepEqual([shown.headers["content-disposition"], shown.headers["content-type"]], [
    'inline; filename="a.txt"',
    "text/x-log",
  ]);
  assert.deepEqual(shown.body, SMALL);
});

everywhere("stdin is streamed as it comes, and a second attempt gets all of it", async (t, runtime) => {
  const server = await start(t, runtime, ["send", "-n", "out.bin"]);
  const first = await begin(t, "GET", server.url);
  server.stdin.write("early\n");
  await first.received.until(/early\n/);
  server.stdin.end(BIG);
  await first.received.until(({ bytes }) => bytes.length > 2_000_000);
  first.socket.destroy();
  assert.equal(sha256((await curl(server.url)).body), sha256(Buffer.concat([Buffer.from("early\n"), BIG])));
  assert.equal(await server.exited, 0);
});

everywhere("--wait-eof gives stdin a length and ranges; --strict needs no spool", async (t, runtime) => {
  const sized = await start(t, runtime, ["send", "-", "--wait-eof"], { input: BIG });
  const tail = await curl(["-r", "-5", sized.url]);
  assert.deepEqual([tail.headers["content-range"], tail.body], ["bytes 39999995-39999999/40000000", BIG.subarray(-5)]);

  const env = { TMPDIR: join(scratch(), "missing") };
  const strict = await start(t, runtime, ["send", "--strict"], { input: BIG, env });
  assert.equal(sha256((await curl(strict.url)).body), sha256(BIG));
  assert.equal(await strict.exited, 0);
});

everywhere("a FIFO is sent like stdin", async (t, runtime) => {
  const fifo = await scratchFifo();
  const server = await start(t, runtime, ["send", fifo]);
  const [reply] = await Promise.all([curl(server.url), run(["sh", "-c", 'echo through > "$0"', fifo])]);
  assert.deepEqual([reply.text, await server.exited], ["through\n", 0]);
});

everywhere("--jobs and --queue bound the clients, and the rest get 429", async (t, runtime) => {
  const server = await start(t, runtime, ["send", big, "--keep", "-j", "1", "--queue", "1"]);
  const running = await stuck(t, server.url);
  const waiting = await begin(t, "GET", server.url, { range: "bytes=0-9" }, "", { localAddress: "127.0.0.2" });
  await curl(["-I", server.url]);
  const refused = await curl(server.url);
  assert.deepEqual([refused.status, refused.headers["retry-after"]], [429, "5"]);
  running.socket.destroy();
  assert.equal(await waiting.status(), 206);
});

everywhere("redirect is spent by a visitor, not by a previewer or HEAD", async (t, runtime) => {
  const server = await start(t, runtime, ["redirect", "https://example.com/a b?é", "--status", "307"]);
  for (const look of [["-A", "TelegramBot"], ["-I"]]) {
    const { status, headers, text } = await curl([...look, server.url]);
    assert.deepEqual([status, headers.location], [200, undefined]);
    assert.doesNotMatch(text, /example\.com/);
  }
  const { status, headers } = await curl([...BROWSER, server.url]);
  assert.deepEqual([status, headers.location, await server.exited], [307, "https://example.com/a%20b?%C3%A9", 0]);
});
