// A relay and a command, each against a peer that breaks the rules.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { begin, curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile } from "../../support/data.js";
import { LOOPBACK, pipedrop } from "../../support/pipedrop.js";
import { startRelay, startThrough, TOKEN, WITH_TOKEN } from "../../support/relay.js";
import { anywhere, everywhere } from "../../support/runtimes.js";
import { dialRelay, frame, mockRelay, requestFor, uint32 } from "../../support/tunnel-peers.js";

const KiB = 1024;
const OK = { status: 200, headers: [], body: true };

/** Answers the next request of a mock command with some text, and gives the request. */
async function answer(command, text, headers = []) {
  const request = await command.next("request");
  command.send("reply", request.id, { ...OK, headers });
  command.send("data", request.id, text);
  command.send("end", request.id);
  return request;
}

everywhere("a relay lets in only a command with its token and version, and logs no secret", async (t, runtime) => {
  const relay = await startRelay(t, runtime, ["--max-tunnels", "2"]);
  const refused = async (name, options) => {
    const { status, kind } = await dialRelay(t, relay, name, options);
    return `${status} ${kind}`;
  };
  for (const token of [null, "", "guessed-token", TOKEN.slice(0, -1), TOKEN + TOKEN, TOKEN.toUpperCase()]) {
    assert.equal(await refused("secret-name", { token }), "401 token");
  }
  const other = await dialRelay(t, relay, "secret-name", { protocol: "pipedrop-relay.2" });
  assert.equal(other.status, 426);
  assert.match(other.text, /speaks pipedrop-relay\.1/);
  assert.match((await curl([`${relay.url}.relay/secret-name`])).text, /must pass Upgrade on/);
  assert.equal(await refused(".hidden"), "400 malformed");
  assert.equal(await refused("x".repeat(201)), "400 malformed");

  const first = await dialRelay(t, relay, "secret-name");
  assert.equal(await refused("SECRET-name", { holder: "two" }), "409 taken");
  await dialRelay(t, relay, "second");
  assert.equal(await refused("third"), "503 full");
  // Its holder comes back before the relay has noticed that it was gone.
  const again = await dialRelay(t, relay, "secret-name");
  assert.equal((await first.closed).code, 4001);
  const [reply] = await Promise.all([curl([`${relay.url}secret-name/`]), answer(again, "here")]);
  assert.equal(reply.text, "here");

  relay.kill("SIGTERM");
  assert.deepEqual(await again.closed, { code: 1001, reason: "the relay is stopping" });
  assert.equal(await relay.exited, 143);
  assert.equal(relay.events("opened").length, 3);
  assert.doesNotMatch(relay.stdout.text + relay.stderr.text, /for-the-test|guessed|secret-name/i);
});

everywhere("a frame that breaks the protocol ends its tunnel alone, with the reason", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const bystander = await dialRelay(t, relay, "bystander");
  const reply = (id) => frame("reply", id, OK);
  const cases = [
    [() => [Buffer.of(4, 0)], /shorter than its header/],
    [() => [Buffer.of(99, 0, 0, 0, 0)], /unknown type 99/],
    [() => ["hello"], /neither ping nor pong/],
    [(id) => [frame("data", id)], /data frame cannot hold 0 bytes/],
    [(id) => [frame("credit", id, "1")], /credit frame cannot hold 1 bytes/],
    [(id) => [frame("credit", id, uint32(2 ** 32 - 1))], /exceeds the largest window/],
    [(id) => [frame("reply", id, "{]")], /not JSON/],
    [(id) => [frame("reply", id, "null")], /not an object/],
    [(id) => [frame("reply", id, { ...OK, status: 101 })], /no valid "status"/],
    [(id) => [frame("reply", id, { ...OK, headers: [["a"]] })], /no valid "headers"/],
    [(id) => [frame("reply", id, { ...OK, headers: [["a", "b".repeat(64 * KiB)]] })], /reply frame cannot hold/],
    [(id) => [reply(id), reply(id)], /reply frame is out of place/],
    [(id) => [frame("request", id, requestFor(relay.url))], /request frame is out of place/],
    [(id) => [frame("end", id), frame("data", id, "x")], /follows the end/],
    [(id) => [frame("data", id, Buffer.alloc(64 * KiB))], /overruns its window/],
    [(id) => Array(256).fill(frame("data", id, "x")), /overruns its window/],
  ];
  for (const [messages, reason] of cases) {
    const command = await dialRelay(t, relay, "rogue");
    const visit = curl([`${relay.url}rogue/`]);
    for (const message of messages((await command.next("request")).id)) command.socket.send(message);
    const closing = await command.closed;
    assert.equal(closing.code, 1002);
    assert.match(closing.reason, reason);
    const { exit, status } = await visit;
    assert.ok(exit !== 0 || status === 503, `${reason}: ${status}`);
  }
  const large = await dialRelay(t, relay, "rogue");
  large.send("data", 1, Buffer.alloc(256 * KiB + 1));
  assert.equal((await large.closed).code, 1009);

  const [still] = await Promise.all([curl([`${relay.url}bystander/`]), answer(bystander, "still here")]);
  assert.equal(still.text, "still here");
  assert.equal(relay.stderr.text, "");
});

everywhere("a relay keeps visitors and links apart, and to its limits", async (t, runtime) => {
  const relay = await startRelay(t, runtime, ["--max-requests", "2"]);
  const command = await dialRelay(t, relay, "name");
  const link = `${relay.url}name/`;

  const forged = ["X-Forwarded-For", "X-Real-IP", "Forwarded", "X-Forwarded-Host", "CF-Connecting-IP"];
  const dropped = ["Set-Cookie", "Service-Worker-Allowed", "X-Accel-Redirect", "Pipedrop-Relay", "Clear-Site-Data"];
  const [reply, request] = await Promise.all([
    curl([...forged.flatMap((name) => ["-H", `${name}: 192.0.2.9`]), "-H", "X-Own: 1", `${link}a%20b?c`]),
    answer(command, "text", [...dropped.map((name) => [name, "x"]), ["X-Own", "2"]]),
  ]);
  assert.doesNotMatch(JSON.stringify(request.head), /192\.0\.2\.9/);
  assert.deepEqual([request.head.address, request.head.url], ["127.0.0.1", `${link}a%20b?c`]);
  assert.deepEqual(request.head.headers.at(-1), ["x-own", "1"]);
  assert.equal(request.head.confirms, false);
  assert.deepEqual(dropped.filter((name) => name.toLowerCase() in reply.headers), []);
  assert.equal(reply.headers["x-own"], "2");
  assert.deepEqual((await command.next("close")).payload, Buffer.of(0));

  assert.equal((await curl(["-H", "Service-Worker: script", `${relay.url}name`])).status, 403);
  assert.equal((await curl(["-H", `X-Long: ${"x".repeat(70 * KiB)}`, link])).status, 431);
  for (const path of ["", "nam/", "other/../.relay", "favicon.ico"]) {
    const { status, headers } = await curl([relay.url + path]);
    assert.deepEqual([status, headers["pipedrop-relay"]], [404, "unknown"]);
  }

  // Bytes beyond the declared length could be read as the reply to a proxy's next request.
  const longer = await begin(t, "GET", link, {});
  await answer(command, "12345", [["content-length", "3"]]);
  assert.doesNotMatch(String(await longer.received.all()), /45$/);
  const [twice] = await Promise.all([
    curl([link]),
    answer(command, "1", [["content-length", "1"], ["Content-Length", "2"]]),
  ]);
  assert.equal(twice.status, 502);
  const [split] = await Promise.all([curl([link]), answer(command, "1", [["a", "b\r\nset-cookie: c"]])]);
  assert.notEqual(split.exit, 0);

  const held = [await begin(t, "GET", link, {}), await begin(t, "GET", link, {})];
  const { id } = await command.next("request");
  await command.next("request");
  // These wait for a slot, and one of them goes before it gets it.
  const [gone] = [await begin(t, "GET", `${link}gone`, {}), await begin(t, "GET", `${link}queued`, {})];
  gone.socket.resetAndDestroy();
  await curl([relay.url]);
  assert.deepEqual(command.frames.filter(({ type }) => type === "request"), []);
  command.send("close", id, Buffer.of(1));
  await Promise.any(held.map(({ received }) => received.until(/^HTTP\/1\.1 502/)));
  const queued = await command.next("request");
  assert.equal(queued.head.target, "/name/queued");
  command.send("wait", queued.id);
  const [next] = await Promise.all([curl([link]), answer(command, "room again")]);
  assert.equal(next.text, "room again");
});

everywhere("a relay reads no more of an upload than the command has asked for", async (t, runtime) => {
  const relay = await startRelay(t, runtime);
  const command = await dialRelay(t, relay, "name");
  const content = noise(100 * KiB);
  // An offer of another protocol, as curl --http2 makes, must not take the request out of HTTP.
  const upgrade = { connection: "Upgrade", upgrade: "h2c" };
  const headers = { "content-length": content.length, expect: "100-continue", ...upgrade };
  const visitor = await begin(t, "PUT", `${relay.url}name/file`, headers);
  const { id, head } = await command.next("request");
  assert.deepEqual([head.body, head.confirms], [true, true]);
  await curl([relay.url]);
  assert.equal(visitor.received.text, "");

  command.send("credit", id, uint32(256 + 1000));
  await visitor.received.until(/100 Continue/);
  visitor.socket.write(content);
  assert.deepEqual((await command.next("data")).payload, content.subarray(0, 1000));
  await curl([relay.url]);
  assert.deepEqual(command.frames, []);
  command.send("credit", id, uint32(200 * KiB));
  await command.next("end");
  assert.deepEqual(Buffer.concat(command.frames.map(({ payload }) => payload)), content.subarray(1000));
});

everywhere("a command says in one line that a relay is of another version", async (t, runtime) => {
  for (const protocol of ["pipedrop-relay.2", false]) {
    const { url } = await mockRelay(t, protocol);
    const { status, stderr } = await pipedrop(runtime, ["redirect", "example.com", "--relay", url], {
      env: WITH_TOKEN,
    });
    assert.match(stderr, /^pipedrop: Cannot use the relay at \S+: it does not speak pipedrop-relay\.1; .*\n$/);
    assert.equal(status, 1);
  }
});

everywhere("a command leaves a relay that breaks the protocol, stores nothing, and comes back", async (t, runtime) => {
  const relay = await mockRelay(t);
  const folder = scratch();
  const server = await startThrough(t, runtime, relay, ["receive", folder]);
  const upload = requestFor(`${server.url}a.txt`, { method: "PUT", body: true });

  const first = await relay.accept();
  first.send("request", 1, upload);
  await first.next("credit");
  first.send("data", 1, "a part");
  // This one has to wait, and has no credit yet.
  first.send("request", 2, upload);
  first.send("data", 2, "x");
  assert.deepEqual(await first.closed, { code: 1002, reason: "a body overruns its window" });
  await server.event("failed");

  const second = await relay.accept();
  assert.equal(second.request.headers["pipedrop-holder"], first.request.headers["pipedrop-holder"]);
  second.send("request", 1, upload);
  await second.next("credit");
  second.send("data", 1, "a part");
  second.send("cut", 1);
  assert.equal((await second.next("reply")).head.status, 400);
  second.send("request", 1, upload);
  assert.deepEqual(await second.closed, { code: 1002, reason: "a request has the id of an open one" });
  assert.deepEqual(filesIn(folder), {});

  const third = await relay.accept();
  third.send("request", 7, upload);
  await third.next("credit");
  third.send("data", 7, "whole");
  third.send("end", 7);
  assert.equal((await third.next("reply")).head.status, 200);
  await third.next("end");
  third.send("close", 7, Buffer.of(0));
  assert.deepEqual(await third.closed, { code: 4000, reason: "the link is spent" });
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(folder), { "a.txt": "whole" });
});

everywhere(
  "a download counts only if all of it was sent, and the relay says that it was delivered",
  async (t, runtime) => {
    const relay = await mockRelay(t);
    const server = await startThrough(t, runtime, relay, ["send", scratchFile("a.bin", noise(100 * KiB))]);
    const command = await relay.accept();
    async function download(id, { credit, outcome }) {
      command.frames.length = 0;
      command.send("request", id, requestFor(server.url));
      assert.equal((await command.next("reply")).head.confirm, 120_000);
      assert.equal((await command.next("data")).payload.length, 64 * KiB - 256);
      if (credit) {
        command.send("credit", id, uint32(64 * KiB));
        await command.next("end");
      }
      command.send("close", id, Buffer.of(outcome));
    }
    await download(1, { credit: false, outcome: 0 });
    assert.equal((await server.event("failed", 1)).code, "disconnected");
    await download(2, { credit: true, outcome: 1 });
    assert.equal((await server.event("failed", 2)).code, "disconnected");
    await download(3, { credit: true, outcome: 2 });
    assert.equal((await server.event("failed", 3)).code, "stalled");
    await download(4, { credit: true, outcome: 0 });
    assert.equal(await server.exited, 0);
    assert.equal(server.events("done").length, 1);
  },
);

anywhere("a command says that a request waits only to a relay that takes the frame", async (t, runtime) => {
  for (const hello of [{}, { queues: true }]) {
    const relay = await mockRelay(t, undefined, hello);
    const server = await startThrough(t, runtime, relay, ["receive", scratch()]);
    const command = await relay.accept();
    for (const id of [1, 2]) command.send("request", id, requestFor(`${server.url}a`, { method: "PUT", body: true }));
    await server.event("start");
    command.send("request", 3, requestFor(server.url));
    await command.next("reply");
    command.send("end", 1);
    await server.event("done");
    if (hello.queues) assert.equal((await command.next("wait")).id, 2);
    assert.deepEqual(command.frames.filter(({ type }) => type === "wait"), []);
  }
});

anywhere("a command prints no link from a hello whose URL is not plain", async (t, runtime) => {
  const relay = await mockRelay(t, undefined, { url: "http://127.0.0.1/'$(echo)'/" });
  const args = ["receive", scratch(), "--encrypt", "--relay", relay.url];
  const { status, stdout, stderr } = await pipedrop(runtime, args, { env: WITH_TOKEN });
  assert.deepEqual([status, stdout], [1, ""]);
  assert.match(stderr, /^pipedrop: Cannot use the relay at \S+: a hello frame has no valid "url"\n$/);

  const own = await pipedrop(runtime, ["relay", ...LOOPBACK, "--public-url", "http://127.0.0.1/it's"]);
  assert.deepEqual([own.status, /--public-url must be/.test(own.stderr)], [2, true]);
});
