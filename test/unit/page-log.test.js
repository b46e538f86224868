// What a page is told of its downloads.
import assert from "node:assert/strict";
import { it } from "node:test";
import { fakeClock } from "../support/clock.js";
import { NODE } from "../support/runtimes.js";

const { LocalGate } = await import(NODE.module("src/gate/local-gate.ts"));
const { followPage } = await import(NODE.module("src/transfer/page-log.ts"));
const [MINE, OTHER] = ["a", "b"].map((digit) => digit.repeat(32));

function setUp(t) {
  const clock = fakeClock(t);
  const gate = new LocalGate();
  function exchangeOf(name, { headers, proxied = false, ...connection } = {}) {
    const url = new URL(`http://host/?pipedrop-page=${name}`);
    connection = { delivered: new Promise(() => {}), confirmDelivery() {}, ...connection };
    return {
      url,
      request: new Request(url, { headers }),
      gate,
      proxied,
      connection,
      options: {},
      stallTimeout: 120_000,
    };
  }

  /** Gives the function that emits the request's events. The reply comes with `start`, or as a refusal. */
  function request(name, options) {
    const reply = Promise.withResolvers();
    let emit;
    followPage(exchangeOf(name, options), ({ options }) => (emit = options.onEvent, reply.promise));
    return (event, code) => {
      if (event !== "refused") emit({ event, code });
      reply.resolve({ status: event === "refused" ? 410 : 200 });
      return clock.pass(0);
    };
  }

  async function watch(page = MINE) {
    const { body } = await followPage(exchangeOf(page, { headers: { "pipedrop-probe": "page" } }));
    const lines = [];
    const write = (text) => void lines.push(...text.split("\n").filter(Boolean));
    body.pipeThrough(new TextDecoderStream()).pipeTo(new WritableStream({ write, close: () => write("(end)") }));
    await clock.pass(0);
    return lines;
  }
  return { clock, gate, request, watch };
}

it("a page hears each step of its own download, and another page nothing", async (t) => {
  const { clock, gate, request, watch } = setUp(t);
  const [mine, other] = [await watch(), await watch(OTHER)];
  const emit = request(`${MINE}.1`);
  await clock.pass(0);
  await emit("start");
  await emit("done");
  (await gate.enter({ address: "" })).leave({ whole: true });
  await clock.pass(0);
  assert.deepEqual([mine, other], [["waiting 1", "moving 1", "whole 1", "spent", "(end)"], ["spent", "(end)"]]);
});

it("a download is whole only where the client itself was seen to take it", async (t) => {
  const { request, watch } = setUp(t);
  const cases = [
    [{}, "done", "whole"],
    [{ proxied: true }, "done", "sent"],
    [{ relay: { confirms: false } }, "done", "sent"],
    [{ presumed: true }, "done", "sent"],
    [{ delivered: Promise.resolve(true) }, "failed partial", "sent"],
    [{ delivered: Promise.resolve(false) }, "failed partial", "broken"],
    [{}, "failed stalled", "broken"],
  ];
  for (const [index, [options, ending]] of cases.entries()) {
    const emit = request(`${MINE}.${index}`, options);
    await emit("start");
    await emit(...ending.split(" "));
  }
  await request(`${MINE}.late`)("refused");
  assert.deepEqual(await watch(), [...cases.map(([, , fate], index) => `${fate} ${index}`), "broken late"]);
});

it("a download in several requests moves until the last has ended, and stays whole", async (t) => {
  const { request, watch } = setUp(t);
  const [first, second, third] = [1, 2, 3].map(() => request(`${MINE}.1`));
  for (const emit of [first, second, third]) await emit("start");
  await first("failed", "disconnected");
  const lines = await watch();
  await second("done");
  await third("failed", "disconnected");
  assert.deepEqual([lines[0], lines.at(-1)], ["moving 1", "whole 1"]);
});

it("a watch lasts while a download runs, and ends soon after, or when its page opens another", async (t) => {
  const { clock, gate, request, watch } = setUp(t);
  const emit = request(`${MINE}.1`);
  await emit("start");
  const [old, lines] = [await watch(), await watch()];
  await clock.pass(60_000, 1000);
  assert.deepEqual([old, lines], [["moving 1", "(end)"], ["moving 1"]]);
  await emit("failed", "stalled");
  await clock.pass(14_000, 1000);
  assert.deepEqual(lines.slice(1), ["broken 1", "idle", "(end)"]);
  const last = await watch();
  gate.close();
  await clock.pass(0);
  assert.deepEqual(last, ["broken 1", "stopped", "(end)"]);
});
