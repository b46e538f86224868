import assert from "node:assert/strict";
import { test } from "node:test";
import { Channel } from "../../dist/src/relay/channel.js";
import { forward } from "../../dist/src/relay/forward.js";
import { encodeFrame } from "../../dist/src/relay/frames.js";
import { encodeHead } from "../../dist/src/relay/heads.js";

const TIMEOUT = 1000;
const STALLED = 2;

/** A relay that holds a reply of two chunks for a visitor. `outcomes` are those of the close frames that it sends. */
async function heldReply(t) {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  const sent = [];
  const channel = new Channel({ send: (frame) => sent.push(frame), sendText() {}, close() {} }, { side: "relay" });
  const onAbort = t.mock.fn();
  const { reply } = forward(channel, { method: "GET", url: "http://relay/link/", headers: [], onAbort });
  await Promise.resolve();
  const say = (type, payload = new Uint8Array()) => channel.receive(encodeFrame({ type, id: sent[0].id, payload }));
  say("reply", encodeHead({ status: 200, headers: [], body: true, confirm: TIMEOUT }));
  say("data", Uint8Array.of(1));
  say("data", Uint8Array.of(2));
  const outcomes = () => sent.filter(({ type }) => type === "close").map(({ payload }) => payload[0]);
  return { content: (await reply).content, say, outcomes, aborts: () => onAbort.mock.callCount() };
}

test("a relay drops a visitor who stalls over what the command has finished sending", async (t) => {
  const { content, say, outcomes, aborts } = await heldReply(t);
  await content.read();
  // So far it is for the command to judge, which may excuse a paused player.
  t.mock.timers.tick(2 * TIMEOUT);
  say("end");
  t.mock.timers.tick(TIMEOUT - 1);
  await content.read();
  t.mock.timers.tick(TIMEOUT - 1);
  assert.deepEqual([outcomes(), aborts()], [[], 0]);
  t.mock.timers.tick(1);
  assert.deepEqual([outcomes(), aborts()], [[STALLED], 1]);
});

test("a reply that has been passed on whole is left to the wait for its delivery", async (t) => {
  const { content, say, outcomes, aborts } = await heldReply(t);
  say("end");
  while (await content.read());
  t.mock.timers.tick(2 * TIMEOUT);
  assert.deepEqual([outcomes(), aborts()], [[], 0]);
});
