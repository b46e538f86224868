// The waits for a visitor that both relays share, and those of the command's end, on a fake tunnel and clock.
import assert from "node:assert/strict";
import { it } from "node:test";
import { receive } from "../../mod.ts";
import { answerVisit } from "../../src/cloudflare/relay-visit.ts";
import { pause } from "../../src/lib/timers.ts";
import { makeWay } from "../../src/relay/admission.ts";
import { Channel } from "../../src/relay/channel.ts";
import { forward } from "../../src/relay/forward.ts";
import { encodeFrame } from "../../src/relay/frames.ts";
import { parseRequest } from "../../src/relay/heads.ts";
import { RelayedRequest } from "../../src/relay/node/relayed-request.ts";
import { fakeClock } from "../support/clock.js";

const HOUR = 3_600_000;

/** Both ends of a tunnel. `visit` gives the reply, and `dropped`, which resolves if the relay gives the visitor up. */
function tunnel(t, handler, slots) {
  const clock = fakeClock(t);
  const wireTo = (end) => ({
    send(frame) {
      const message = encodeFrame(frame);
      queueMicrotask(() => end().receive(message));
    },
    sendText: (text) => queueMicrotask(() => end().receive(text)),
    close() {},
  });
  const relay = new Channel(wireTo(() => command), { side: "relay", slots });
  const command = new Channel(wireTo(() => relay), {
    side: "command",
    onOpening({ id, payload }) {
      const request = new RelayedRequest(command.openStream(id), parseRequest(payload), { prefix: "", queues: true });
      request.answer(handler, assert.ifError);
    },
  });
  function visit(more) {
    const { promise, resolve } = Promise.withResolvers();
    const line = { method: "GET", url: "http://relay/", target: "/", protocol: "HTTP/1.1" };
    const request = { ...line, headers: [], address: "a", confirms: false, onAbort: resolve, ...more };
    const { reply, close } = forward(relay, request);
    reply.catch(resolve);
    return { reply, close, dropped: promise };
  }
  async function seconds(promise) {
    const { isPending, seconds } = await clock.until(promise, HOUR, 500);
    return isPending ? Infinity : Math.floor(seconds);
  }
  return { clock, relay, visit, seconds };
}

const sink = () => new WritableStream();
const hello = () => new Response("hello");
const silentBody = { method: "PUT", body: { read: () => new Promise(() => {}) } };

for (
  const [wait, expected, handler, request] of [
    ["a short reply", 120, hello],
    ["a reply that is larger than the window", 120, () => new Response(new Uint8Array(1e6))],
    ["a reply of a link with its own stall timeout", 9, receive(sink, { path: "/a/", stallTimeout: 9000 })],
    ["a reply of a link with no stall timeout", Infinity, receive(sink, { path: "/a/", stallTimeout: 0 })],
    ["a body that any handler reads", 120, (request) => request.text().then(hello), silentBody],
  ]
) {
  it(`a relayed visitor who stalls over ${wait} frees the slot after ${expected} s`, async (t) => {
    await handler(new Request("http://relay/"));
    const { relay, visit, seconds } = tunnel(t, handler);
    assert.equal(await seconds(visit(request).dropped), expected);
    assert.equal(relay.size, expected === Infinity ? 1 : 0);
  });
}

it("a visitor who waits for a slot or a slow handler stays, and the relay answers that visitor's probes", async (t) => {
  const { clock, visit, seconds } = tunnel(t, () => pause(2 * HOUR).then(hello), 1);
  const [working, waiting] = [visit(), visit()];
  assert.equal(await seconds(Promise.race([working.dropped, waiting.dropped])), Infinity);
  const probe = () => visit({ method: "OPTIONS", headers: [["pipedrop-probe", "id 0"]] }).reply;
  const { status, headers } = await probe();
  assert.deepEqual([status, headers], [204, [["pipedrop-probe", "held"]]]);

  working.close("broken");
  waiting.close("broken");
  assert.equal((await clock.until(probe(), 3 * HOUR, 5000)).value.status, 200);
});

it("on Workers, a reply's last bytes have the same deadline, and the relay answers probes too", async (t) => {
  globalThis.FixedLengthStream = class extends TransformStream {
    constructor() {
      super();
    }
  };
  t.after(() => delete globalThis.FixedLengthStream);
  const { clock, relay } = tunnel(t, () => new Response("hello", { headers: { "content-length": "5" } }), 1);
  const own = { "cf-pipedrop-address": "a", "cf-pipedrop-protocol": "HTTP/1.1" };
  const visit = (headers) => answerVisit(relay, new Request("http://relay/", { headers: { ...own, ...headers } }));
  await visit();
  await clock.pass(119_000, 500);
  assert.deepEqual([relay.size, (await visit({ "pipedrop-probe": "id 0" })).headers.get("pipedrop-probe")], [
    1,
    "held",
  ]);
  await clock.pass(1000, 500);
  assert.equal(relay.size, 0);
});

it("a tunnel's holder has 5 s to answer, when another command wants its name", async (t) => {
  const clock = fakeClock(t);
  const channel = new Channel({ send() {}, sendText() {}, close() {} }, { side: "relay" });
  const { seconds } = await clock.until(makeWay({ holder: "old", channel }, { holder: "new" }), HOUR);
  assert.deepEqual([seconds, channel.isOpen], [5, false]);
});
