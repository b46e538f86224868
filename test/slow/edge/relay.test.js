// Real commands and curl, through the relay example on workerd.
import assert from "node:assert/strict";
import { after, it } from "node:test";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { pipedrop } from "../../support/pipedrop.js";
import { startThrough, WITH_TOKEN } from "../../support/relay.js";
import { NODE } from "../../support/runtimes.js";
import { startWorkerRelay, untilHeard } from "./relay-worker.js";

const LIMIT = { timeout: 120_000 };
const relay = await startWorkerRelay({ after });
/** More than the sockets between the relay and a visitor hold. */
const bytes = noise(30_000_000);
const file = scratchFile("a.bin", bytes);
const from = (address) => ["--interface", address];

/** Reads so many bytes of a download, and then breaks its connection. */
async function breakAfter(t, url, count) {
  const { socket } = await begin(t, "GET", url, {}, "", { collect: false });
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    count -= chunk.length;
    if (count <= 0) break;
  }
  socket.resetAndDestroy();
}

it("sends a file with its length, and then says that the link is spent", LIMIT, async (t) => {
  const sender = await startThrough(t, NODE, relay, ["send", file, "--grace", "0"]);
  assert.equal((await curl(["-I", sender.url])).headers["content-length"], String(bytes.length));
  await breakAfter(t, sender.url, 1_000_000);
  await sender.event("failed");

  const got = await curl([...from("127.0.0.2"), sender.url]);
  assert.equal(sha256(got.body), sha256(bytes));
  assert.equal(got.headers["content-length"], String(bytes.length));
  assert.equal(await sender.exited, 0);
  const late = await curl(sender.url);
  assert.deepEqual([late.status, late.headers["pipedrop-relay"]], [410, "spent"]);
});

it("after a break in the last megabyte, only the same address may fetch again, until idle", LIMIT, async (t) => {
  const small = bytes.subarray(0, 500_000);
  const sender = await startThrough(t, NODE, relay, ["send", scratchFile("b.bin", small), "--grace", "4s"]);
  const visitor = await begin(t, "GET", sender.url, {}, "", { paused: true });
  await sender.event("done");
  visitor.socket.resetAndDestroy();

  const posing = ["-H", "cf-connecting-ip: 127.0.0.1", "-H", "cf-pipedrop-address: 127.0.0.1"];
  assert.equal((await curl([...from("127.0.0.2"), ...posing, sender.url])).status, 410);
  assert.equal(sha256((await curl(["-r", "400000-", sender.url])).body), sha256(small.subarray(400_000)));
  assert.equal(sha256((await curl(sender.url)).body), sha256(small));
  assert.equal(await sender.exited, 0);
  assert.equal((await curl(sender.url)).status, 410);
});

it("of 100 racing visitors one gets the file", LIMIT, async (t) => {
  const content = bytes.subarray(0, 2_000_000);
  const sender = await startThrough(t, NODE, relay, ["send", scratchFile("c.bin", content)]);
  const replies = await Promise.all(Array.from({ length: 100 }, async (_, index) => {
    const visitor = await begin(t, "GET", sender.url, { connection: "close" }, "", {
      localAddress: `127.0.1.${index + 1}`,
    });
    return { status: await visitor.status(), body: bodyOf(await visitor.received.all()) };
  }));
  assert.deepEqual(replies.filter(({ status }) => status === 200).map(({ body }) => sha256(body)), [sha256(content)]);
  assert.deepEqual(replies.filter(({ status }) => ![200, 410, 429, 503].includes(status)), []);
});

it("receives a file, after an upload that is too large and one that breaks", LIMIT, async (t) => {
  const folder = scratch();
  const receiver = await startThrough(t, NODE, relay, ["receive", folder, "--max-size", "10MB"]);
  for (const header of ["expect: 100-continue", "expect:", "transfer-encoding: chunked"]) {
    const refused = await untilHeard(() => curl(["-H", header, "-T", file, receiver.url]));
    assert.deepEqual([refused.exit, refused.status], [0, 413], header);
    assert.match(refused.text, /10 MB/);
  }
  const cut = await begin(t, "PUT", `${receiver.url}cut`, { "transfer-encoding": "chunked" }, "3\r\nabc\r\n");
  await receiver.stdout.until(() => receiver.events("start").some(({ name }) => name === "cut"));
  cut.socket.destroy();

  const content = bytes.subarray(0, 9_000_000);
  assert.equal((await curl(["-fT", scratchFile("d.bin", content), receiver.url])).exit, 0);
  assert.equal(await receiver.exited, 0);
  assert.deepEqual(filesIn(folder, sha256), { "d.bin": sha256(content) });
});

it("a stalled visitor holds up no other, and is cut off in the end", LIMIT, async (t) => {
  const sender = await startThrough(t, NODE, relay, ["send", file, "--keep", "--stall-timeout", "5s"]);
  const stalled = await begin(t, "GET", sender.url, {}, "", { paused: true });
  await sender.event("start");
  assert.equal(sha256((await curl([...from("127.0.0.2"), sender.url])).body), sha256(bytes));
  assert.equal((await sender.event("failed")).code, "stalled");
  stalled.socket.resume();
  assert.ok((await stalled.received.all()).length < bytes.length);
});

it("exec answers each piece of a request as it comes", LIMIT, async (t) => {
  const program = await startThrough(t, NODE, relay, ["exec", "--", "cat"]);
  const visitor = await begin(t, "POST", program.url, { "content-length": 11 }, "first");
  await visitor.received.until(/first/);
  await visitor.write("second");
  await visitor.received.until(/second\r\n0\r\n\r\n$/);
  assert.equal(await program.exited, 0);
});

it("a command is told of a wrong token, and of a path that another holds", LIMIT, async (t) => {
  await startThrough(t, NODE, relay, ["send", file, "--path", "held"]);
  const args = ["send", file, "--relay", relay.url, "--path", "Held"];
  const wrong = await pipedrop(NODE, args, { env: { PIPEDROP_RELAY_TOKEN: "another-token-altogether" } });
  assert.match(wrong.stderr, /the token is wrong/);
  const taken = await pipedrop(NODE, args, { env: WITH_TOKEN });
  assert.match(taken.stderr, /another command holds this path/);
  assert.equal((await curl(["-I", `${relay.url}held/`])).status, 200);
});

it("after workerd is killed, the command comes back under the same link", LIMIT, async (t) => {
  const sender = await startThrough(t, NODE, relay, ["send", file]);
  const visitor = await begin(t, "GET", sender.url, {}, "", { paused: true });
  await sender.event("start");
  await relay.restart();
  visitor.socket.destroy();
  await eventually(async () => (await curl(["-I", sender.url])).status === 200);
  assert.equal(sha256((await curl(sender.url)).body), sha256(bytes));
});
