// The deadlines of what only ends or checks something: nothing waits for ever for a peer's goodbye.
import assert from "node:assert/strict";
import { EventEmitter, once } from "node:events";
import net from "node:net";
import process from "node:process";
import { Duplex } from "node:stream";
import { it } from "node:test";
import { openBucket } from "../../src/cli/s3/receiving.ts";
import { NodeHttpClient } from "../../src/client/node/http-client.ts";
import { PutClient } from "../../src/client/put/put-client.ts";
import { RelayObject } from "../../src/cloudflare/relay-object.ts";
import { deferred } from "../../src/lib/timers.ts";
import { Relay } from "../../src/relay/node/relay-server.ts";
import { channelOver } from "../../src/relay/node/socket-wire.ts";
import { CLOSE } from "../../src/relay/wire.ts";
import { linger } from "../../src/server/delivery.ts";
import { cleanUp } from "../../src/system/io/clean-up.ts";
import { head } from "../support/clients.js";
import { fakeClock } from "../support/clock.js";
import { eventually, scratch } from "../support/data.js";
import { mockServer } from "../support/get.js";
import { standIn } from "../support/s3-stand-in.js";

const HOUR = 3_600_000;
const STEP = 250;

/** A socket whose other end neither reads nor closes. */
function deafSocket() {
  const socket = new Duplex({ read() {}, write() {} });
  return { socket, closed: new Promise((resolve) => socket.once("close", resolve)) };
}

it("a closing connection has 30 s to take its last bytes", async (t) => {
  const clock = fakeClock(t);
  const { socket, closed } = deafSocket();
  socket.write("unread");
  linger(socket, 2000);
  assert.equal((await clock.until(closed, HOUR, STEP)).seconds, 2 + 30);
});

it("a command that a relay has refused has 2 s to leave", { timeout: 60_000 }, async (t) => {
  const relay = await Relay.create({ token: "token", onEvent() {}, onError: assert.ifError });
  const server = await relay.listen({ host: "127.0.0.1", port: 0 });
  const clock = fakeClock(t);
  t.after(() => {
    server.close({ force: true });
    return clock.pass(1);
  });
  const socket = net.connect({ host: "127.0.0.1", port: server.port, allowHalfOpen: true });
  t.after(() => socket.destroy());
  socket.write(head("GET", "http://relay/.relay/name", { connection: "upgrade", upgrade: "websocket" }));
  await once(socket.resume(), "end");
  await clock.pass(2000, STEP);
  // The clock stands still from here on. A write draws a reset once the relay has let go.
  let error;
  socket.on("error", (reset) => error = reset);
  while (!error && !t.signal.aborted) {
    socket.write("x");
    await clock.pass(0);
  }
  assert.match(error.code, /EPIPE|ECONNRESET/);
});

it("the other end of a tunnel has 2 s to answer its closing", async (t) => {
  const clock = fakeClock(t);
  const ended = deferred();
  const socket = Object.assign(new EventEmitter(), { close() {}, terminate: ended.resolve });
  channelOver(socket, new EventEmitter(), { side: "command" }).close(CLOSE.done, "");
  assert.equal((await clock.until(ended.promise, HOUR, STEP)).seconds, 2);
});

it("a Durable Object that wakes gives its tunnel 10 s to answer", async (t) => {
  const clock = fakeClock(t);
  globalThis.WebSocketRequestResponsePair = class {};
  t.after(() => delete globalThis.WebSocketRequestResponsePair);
  const closed = deferred();
  const socket = { deserializeAttachment: () => ({}), serializeAttachment() {}, send() {}, close: closed.resolve };
  const storage = { kv: new Map(), setAlarm() {} };
  storage.kv.put = storage.kv.set;
  new RelayObject({ setWebSocketAutoResponse() {}, getWebSockets: () => [socket], storage });
  const { value, seconds } = await clock.until(closed.promise, HOUR, STEP);
  assert.deepEqual([value, seconds], [CLOSE.dropped, 10]);
});

it("put waits 1.5 s for a request that only cleans up", async (t) => {
  const http = { request: ({ signal }) => new Promise((_, reject) => signal.onabort = reject) };
  const url = new URL("http://link/");
  const clock = fakeClock(t);
  const removing = new PutClient({ http }, { url, isPipedrop: true }).remove(url);
  assert.equal((await clock.until(removing, HOUR, STEP)).seconds, 1.5);
});

it("a redirect whose body never ends is followed after 1 s", { timeout: 60_000 }, async (t) => {
  const { url } = await mockServer(t, (_, response) => response.writeHead(302, { location: "/next" }).write("moved"));
  const client = new NodeHttpClient({ link: new URL(url), userAgent: "test" });
  t.after(() => client.close());
  const clock = fakeClock(t);
  const timers = t.mock.method(globalThis, "setTimeout");
  const followed = deferred();
  client.request({ url: new URL(url), onRedirect: followed.resolve }).catch(() => {});
  // The clock stands still until the reply has come.
  while (!timers.mock.calls.some(({ arguments: [, ms] }) => ms === 1000) && !t.signal.aborted) await clock.pass(0);
  assert.equal((await clock.until(followed.promise, HOUR, STEP)).seconds, 1);
});

it("a bucket that has fallen silent holds up the exit for 15 s", async (t) => {
  const clock = fakeClock(t);
  const silence = deferred();
  let isSilent = false;
  const bucket = await standIn(t, { intercept: () => isSilent ? silence.promise : undefined });
  const { env } = process;
  const { endpoint, accessKeyId, secretAccessKey, name } = bucket.config;
  const keys = { AWS_ACCESS_KEY_ID: accessKeyId, AWS_SECRET_ACCESS_KEY: secretAccessKey };
  process.env = { ...keys, AWS_ENDPOINT_URL: endpoint, HOME: scratch() };
  t.after(() => process.env = env);
  const { sink } = await openBucket(`s3://${name}/in/`, {});
  const { writable } = await sink({ name: "a", type: "text/plain", request: new Request("http://link/") });
  const writer = writable.getWriter();
  for (let part = 0; part < 3; part++) await writer.write(new Uint8Array(8_000_000));
  isSilent = true;
  assert.equal((await clock.until(cleanUp(), HOUR, STEP)).seconds, 15);
  silence.resolve();
  t.mock.timers.reset();
  await eventually(() => bucket.uploads.size === 0);
});
