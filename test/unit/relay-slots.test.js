import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { baseUrl } from "../../src/http/request.ts";
import { promisesToConfirm, secretPath } from "../../src/lib/random.ts";
import { Channel } from "../../src/relay/channel.ts";
import { forward } from "../../src/relay/forward.ts";
import { encodeFrame } from "../../src/relay/frames.ts";
import { encodeHead, parseHello } from "../../src/relay/heads.ts";
import { MAX_WAITING } from "../../src/relay/slots.ts";
import { CLOSE } from "../../src/relay/wire.ts";

/** A relay's end of a tunnel. `requests` are the frames that have gone into it, and a visit's `code` is its refusal. */
function tunnel(t, slots) {
  const requests = [];
  const send = (frame) => frame.type === "request" && requests.push(frame);
  const channel = new Channel({ send, sendText() {}, close() {} }, { side: "relay", slots });
  t.after(() => channel.close(CLOSE.done, ""));
  function visit(target = "/") {
    const { reply, close } = forward(channel, { method: "GET", url: "http://r/a/", target, headers: [], onAbort() {} });
    return { close, code: reply.catch(({ code }) => code) };
  }
  const waits = ({ id }) => channel.receive(encodeFrame({ type: "wait", id, payload: new Uint8Array() }));
  const targets = async () => {
    await setImmediate();
    return requests.map(({ payload }) => JSON.parse(new TextDecoder().decode(payload)).target).join("");
  };
  return { channel, requests, visit, waits, targets };
}

it("requests beyond a tunnel's slots go in in order, as others end or say that they wait", async (t) => {
  const { channel, requests, visit, waits, targets } = tunnel(t, 2);
  const [a, b, c, , , f] = [..."abcdef"].map(visit);
  assert.equal(await targets(), "ab");
  c.close("broken");
  a.close("delivered");
  assert.equal(await targets(), "abd");
  waits(requests[1]);
  waits(requests[1]);
  assert.equal(await targets(), "abde");
  b.close("delivered");
  assert.equal(await targets(), "abde");
  channel.lose({ code: CLOSE.spent, reason: "" });
  assert.equal(await f.code, "spent");
});

it("a full queue refuses the next request, and so does a tunnel in which too many wait for a turn", async (t) => {
  const { channel, requests, visit, waits } = tunnel(t, 1);
  for (let count = 0; count <= MAX_WAITING; count++) visit();
  assert.throws(visit, { code: "busy" });
  for (let count = 0; count < MAX_WAITING; count++) {
    await Promise.resolve();
    waits(requests.at(-1));
  }
  await setImmediate();
  waits(requests.at(-1));
  assert.equal(channel.size, MAX_WAITING);

  // The slot is still free for whoever has the turn.
  const extra = visit();
  await setImmediate();
  assert.equal(channel.size, MAX_WAITING + 1);
  waits(requests.at(-1));
  assert.deepEqual([await extra.code, channel.size], ["busy", MAX_WAITING]);
});

it("a hello's URL is plain, so the link ends in its own secret path and has no fragment", () => {
  const path = secretPath(true);
  for (
    const url of ["http://a", "https://relay.example.com:8443/a-b/%C3%A9/", "http://[::1]:1/", "http://a/%23/../%"]
  ) {
    const link = new URL(baseUrl(new URL(parseHello(encodeHead({ url })).url)).href + path.slice(1));
    assert.deepEqual([link.pathname.endsWith(path), link.search + link.hash, promisesToConfirm(link)], [
      true,
      "",
      true,
    ]);
  }
  const inserted = [..."'\"`$();&|<>*!?#\\{} \t\n\r\x1b\0é\u202e"];
  const others = [
    "http://user@a/",
    "http://a/#age1",
    "http://a/?",
    `http://a/${"a".repeat(300)}`,
    "file:///a",
    "//a",
    1,
  ];
  for (const url of [...inserted.flatMap((each) => [`http://a${each}b/`, `http://a/b${each}`]), ...others]) {
    assert.throws(() => parseHello(encodeHead({ url })), /no valid "url"/, String(url));
  }
});
