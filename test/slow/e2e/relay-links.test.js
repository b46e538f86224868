// What a link promises, and the ways to get one, at `pipedrop relay`.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import { it } from "node:test";
import { begin, bodyOf, curl, head } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { ROOT } from "../../support/paths.js";
import { LOOPBACK, start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { startRelay, startThrough, TOKEN, WITH_TOKEN } from "../../support/relay.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { dialRelay } from "../../support/tunnel-peers.js";

/** More than the tunnel's window and the sockets' buffers hold. */
const BIG = noise(40_000_000);
const big = scratchFile("big.bin", BIG);
const SMALL = noise(300_000);
const small = scratchFile("small.bin", SMALL);

/** Reads all but so many bytes of a reply's body, and closes the connection. Node would read ahead. */
const LEAVER = `
import socket, sys
port, request, size, unread = sys.argv[1:]
client = socket.create_connection(("127.0.0.1", int(port)))
client.sendall(request.encode())
head = b""
while not head.endswith(b"\\r\\n\\r\\n"): head += client.recv(1) or sys.exit("no head")
assert head.startswith(b"HTTP/1.1 200"), head
left = int(size) - int(unread)
while left: left -= len(client.recv(min(left, 1 << 20)) or sys.exit("cut short"))
client.close()`;

anywhere("a download that breaks leaves the link usable, however near its end", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const command = await startThrough(t, runtime, relay, ["send", big]);
  for (const [index, unread] of [BIG.length - 1, BIG.length / 2, 1_000_000, 50_000, 1].entries()) {
    const leaver = await run(["python3", "-c", LEAVER, relay.port, head("GET", command.url), BIG.length, unread]);
    assert.deepEqual([leaver.status, leaver.stderr], [0, ""], `${unread} unread`);
    assert.equal((await command.event("failed", index + 1)).code, "disconnected");
  }
  assert.equal(sha256((await curl(["--interface", "127.0.0.2", command.url])).body), sha256(BIG));
  assert.deepEqual([await command.exited, command.events("done").length], [0, 1]);
  assert.equal((await curl(command.url)).status, 410);
});

anywhere("of 100 visitors who come at once, one gets the file and the others 410", async (t, runtime) => {
  const command = await startThrough(t, runtime, await startRelay(t, runtime), ["send", small]);
  const replies = await Promise.all(Array.from({ length: 100 }, async (_, index) => {
    const options = { localAddress: `127.0.0.${index + 1}` };
    const { received } = await begin(t, "GET", command.url, { connection: "close" }, "", options);
    return await received.all();
  }));
  const statusOf = (reply) => reply.toString("latin1", 9, 12);
  assert.deepEqual(replies.map(statusOf).sort(), ["200", ...Array(99).fill("410")]);
  for (const reply of replies) {
    assert.deepEqual(bodyOf(reply), statusOf(reply) === "200" ? SMALL : Buffer.from("This link has been used\n"));
  }
  assert.deepEqual([await command.exited, command.events("start").length], [0, 1]);
});

it("a request that a command leaves unanswered is told what a later one is", { timeout: 120_000 }, async (t) => {
  const relay = await startRelay(t, NODE);
  const statusAfter = { 4000: 410, 1000: 404, 4001: 503 };
  for (const [code, status] of Object.entries(statusAfter)) {
    const command = await dialRelay(t, relay, code);
    const reply = curl(`${relay.url}${code}/`);
    await command.next("request");
    command.socket.close(Number(code));
    assert.deepEqual([(await reply).status, (await curl(`${relay.url}${code}/`)).status], [status, status]);
  }
});

anywhere("a relay and a listener share one gate", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const command = await startThrough(t, runtime, relay, ["send", big, "--count", "2", ...LOOPBACK]);
  const [relayed, local] = command.listening.urls;
  assert.equal(new URL(relayed).origin, new URL(relay.url).origin);
  assert.notEqual(new URL(local).origin, new URL(relay.url).origin);
  assert.equal(sha256((await curl(local)).body), sha256(BIG));

  const last = await begin(t, "GET", relayed, { connection: "close" }, "", { paused: true });
  await command.event("start", 2);
  const waiting = await begin(t, "GET", local, {}, "", { localAddress: "127.0.0.2" });
  await curl(["-I", local]);
  last.socket.resume();
  assert.equal(sha256(bodyOf(await last.received.all())), sha256(BIG));
  assert.deepEqual([await waiting.status(), await command.exited], [410, 0]);
});

everywhere("PIPEDROP_RELAY names the relay, and --token-file comes before the variable", async (t, runtime) => {
  const tokenFile = ["--token-file", scratchFile("token", "the-token-of-a-file\r\n")];
  const relay = await startRelay(t, runtime, tokenFile);
  const inbox = scratch();
  const options = { listen: [], env: { ...WITH_TOKEN, PIPEDROP_RELAY: relay.url } };
  await assert.rejects(start(t, runtime, ["receive", inbox], options), /the token is wrong/);
  const command = await start(t, runtime, ["receive", inbox, "--path", "/inbox", ...tokenFile], options);
  assert.deepEqual(command.listening.urls, [`${relay.url}inbox/`]);
  await curl(["-T", small, command.url]);
  assert.deepEqual([await command.exited, filesIn(inbox, sha256)], [0, { "small.bin": sha256(SMALL) }]);
});

anywhere("exec and redirect answer through a relay, and a program is not given its token", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const program = ["sh", "-c", 'echo "token: ${PIPEDROP_RELAY_TOKEN-none}"; cat'];
  const exec = await startThrough(t, runtime, relay, ["exec", "--", ...program]);
  const redirect = await startThrough(t, runtime, relay, ["redirect", exec.url, "--status", "307"]);
  assert.equal((await curl(["-I", redirect.url])).headers.location, undefined);
  assert.equal((await curl(redirect.url)).headers.location, exec.url);
  const { body } = await curl(["--data-binary", `@${big}`, exec.url]);
  assert.equal(sha256(body), sha256(Buffer.concat([Buffer.from("token: none\n"), BIG])));
  assert.deepEqual([await redirect.exited, await exec.exited], [0, 0]);
});

anywhere("serveThrough serves any Fetch handler and ours, and lets its program end", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const script = join(ROOT, "test/slow/e2e/fixtures/through-relay.js");
  const modules = ["mod.ts", "src/host/mod.ts"].map(runtime.module);
  const program = launch(t, [...runtime.argv, script, ...modules, relay.url, TOKEN, small]);
  const { refused, foreign, ours } = JSON.parse((await program.stdout.until(/^.*\n/))[0]);
  assert.match(refused, /the token is wrong/);

  const forged = ["--interface", "127.0.0.2", "-H", "x-forwarded-for: 127.0.0.9"];
  const reply = await curl([...forged, "-X", "PATCH", "-d", "é", `${foreign}a?b=c`]);
  assert.deepEqual([reply.status, reply.headers["x-note"]], [201, "hi"]);
  const path = `${new URL(foreign).pathname}a?b=c`;
  assert.deepEqual(JSON.parse(reply.text), { method: "PATCH", path, address: "127.0.0.2", text: "é" });
  assert.equal(sha256((await curl(["-T", big, `${foreign}echo`])).body), sha256(BIG));
  assert.equal((await curl(`${foreign}throw`)).status, 500);
  await program.stderr.until(/the handler's own fault/);
  const leaver = await begin(t, "GET", `${foreign}hold`);
  await program.stdout.until(/holding/);
  leaver.socket.resetAndDestroy();
  await program.stdout.until(/aborted/);

  assert.equal(ours, `${relay.url}voucher/`);
  assert.deepEqual((await curl(ours)).body, SMALL);
  assert.equal((await curl(`${foreign}close`)).status, 201);
  assert.equal(await program.exited, 0);
});
