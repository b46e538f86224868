// The deadlines on a peer: of a transfer, of a dial, of a tunnel and of get's receipt. All are on a fake clock.
import assert from "node:assert/strict";
import { once as onceEvent } from "node:events";
import net from "node:net";
import { it } from "node:test";
import { once, receive, send } from "../../mod.ts";
import { Steps } from "../../src/client/steps.ts";
import { UNSEALED } from "../../src/http/download-steps.ts";
import { refusalOf } from "../../src/http/refusal.ts";
import { deferred } from "../../src/lib/timers.ts";
import { Channel } from "../../src/relay/channel.ts";
import { Tunnel } from "../../src/relay/node/tunnel.ts";
import { PONG } from "../../src/relay/wire.ts";
import { dial } from "../../src/system/network/dial.ts";
import { CONNECTION } from "../../src/transfer/connection.ts";
import { fakeClock } from "../support/clock.js";

const LINK = "http://link/";
const HOUR = 3_600_000;
const STEP = 250;
const NEVER = new Promise(() => {});

/** A handler's options, and the code of its first `failed` event. */
function watchedOptions() {
  const { promise: failure, resolve } = deferred();
  const gate = once();
  return { failure, gate, options: { gate, onEvent: ({ event, code }) => event === "failed" && resolve(code) } };
}

/** Starts an upload of one byte, and gives the means to send more. */
async function beginUpload(handler) {
  const { readable, writable } = new TransformStream();
  const reply = handler(new Request(`${LINK}a`, { method: "PUT", body: readable, duplex: "half" }));
  const writer = writable.getWriter();
  await writer.write(Uint8Array.of(1));
  return { reply, writer };
}

it("an upload that is silent for 2 minutes is dropped, and spends nothing", async (t) => {
  const clock = fakeClock(t);
  const { options, gate } = watchedOptions();
  const { reply } = await beginUpload(receive(() => new WritableStream(), options));
  const { value, seconds } = await clock.until(reply, HOUR, STEP);
  assert.deepEqual([value.status, seconds, gate.left], [408, 120, 1]);
});

it("a download that is not read for 2 minutes is dropped, and spends nothing", async (t) => {
  const clock = fakeClock(t);
  const { options, gate, failure } = watchedOptions();
  await send(new Blob(["abc"]), options)(new Request(LINK));
  const { value, seconds } = await clock.until(failure, HOUR, STEP);
  assert.deepEqual([value, seconds, gate.left], ["stalled", 120, 1]);
});

it("a server that has slept does not blame the clients that waited for it", async (t) => {
  const clock = fakeClock(t);
  const { reply, writer } = await beginUpload(receive(() => new WritableStream()));
  const download = await send(new Blob(["abc"]))(new Request(LINK));
  await clock.pass(STEP);
  clock.sleep(HOUR);
  await clock.pass(STEP);
  await writer.close();
  assert.deepEqual([(await reply).status, await download.text()], [200, "abc"]);
});

it("a sender waits 2 minutes for get's receipt, and then spends nothing", async (t) => {
  const clock = fakeClock(t);
  const { options, gate, failure } = watchedOptions();
  const delivered = deferred();
  const connection = { delivered: delivered.promise, confirmDelivery() {} };
  const request = new Request(LINK, { headers: { "pipedrop-transfer": "1".repeat(32) } });
  await (await send(new Blob(["abc"]), options)(request, { [CONNECTION]: connection })).text();
  delivered.resolve(true);
  const { value, seconds } = await clock.until(failure, HOUR, STEP);
  assert.deepEqual([value, seconds, gate.left], ["unconfirmed", 120, 1]);
});

it("get tries its receipt for 5 s, and a receipt of failure for 1 s", async (t) => {
  const clock = fakeClock(t);
  const request = ({ signal }) => new Promise((_, reject) => signal.onabort = reject);
  const steps = new Steps({ request }, UNSEALED, "1".repeat(32));
  const { value, seconds } = await clock.until(steps.confirm(new URL(LINK), []), HOUR);
  assert.deepEqual([value, Math.round(seconds)], [false, 5]);
  assert.equal((await clock.until(steps.abandon(new URL(LINK)), HOUR)).seconds, 1);
});

it("a refusal's explanation is waited for for 3 s", async (t) => {
  const reply = { status: 410, headers: new Headers(), body: { read: () => NEVER, cancel() {} } };
  const { value, seconds } = await fakeClock(t).until(refusalOf(reply), HOUR);
  assert.deepEqual([value.code, seconds], ["spent", 3]);
});

/** A loopback server that says nothing. `heard` resolves at a client's first bytes. */
async function muteServer(t) {
  const { promise: heard, resolve } = deferred();
  const server = net.createServer((socket) => {
    t.after(() => socket.destroy());
    socket.on("error", () => {}).on("data", resolve);
  });
  t.after(() => server.close());
  await onceEvent(server.listen(0, "127.0.0.1"), "listening");
  return { host: `127.0.0.1:${server.address().port}`, heard };
}

it("a TLS handshake, or a proxy's answer, is waited for for 20 s", async (t) => {
  const clock = fakeClock(t);
  for (const byProxy of [false, true]) {
    const { host, heard } = await muteServer(t);
    const dialling = dial(new URL(`https://${host}`), { proxy: byProxy ? new URL(`http://${host}`) : undefined });
    await heard;
    const { error, seconds } = await clock.until(dialling, HOUR, STEP);
    assert.deepEqual([error.message, seconds], ["the connection timed out", 20]);
  }
});

it("a relay's greeting is waited for for 30 s", async (t) => {
  const clock = fakeClock(t);
  const { host, heard } = await muteServer(t);
  const opening = Tunnel.open(new URL(`http://${host}/`), () => NEVER, { token: "token", path: "/name/" });
  await heard;
  const { error, seconds } = await clock.until(opening, HOUR, STEP);
  assert.deepEqual([error.message.split(": ").at(-1), seconds], ["it did not answer", 30]);
});

it("either end closes a tunnel that has been silent for a minute, but not one that it has slept on", async (t) => {
  const clock = fakeClock(t);
  for (const side of ["relay", "command"]) {
    let answers = true;
    const sendText = () => answers && queueMicrotask(() => channel.receive(PONG));
    const channel = new Channel({ sendText, close() {} }, { side });
    await clock.pass(300_000, 1000);
    clock.sleep(HOUR);
    await clock.pass(0);
    assert.ok(channel.isOpen);
    answers = false;
    const { value, seconds } = await clock.until(channel.closed, HOUR, STEP);
    assert.deepEqual([value.reason, seconds], ["nothing was heard for too long", 60]);
  }
});
