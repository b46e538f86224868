// What becomes of an upload when another tab of its browser begins one.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, receive } from "../../mod.ts";
import { randomHex } from "../../src/lib/hex.ts";
import { fakeClock } from "../support/clock.js";
import { metadata } from "../support/tus.js";

const [FIRST, SECOND] = ["1", "2"].map((digit) => digit.repeat(32));
const lines = (...values) => values.map((value) => `${JSON.stringify(value)}\n`).join("");
const slowly = () => new Promise((resolve) => setTimeout(resolve, 20_000));

/** The first tab sends `sent` of a file of two bytes, and the second offers another. Gives what is so 30 s later. */
async function race(t, sent, { write, commit, strict } = {}) {
  const clock = fakeClock(t);
  const failures = [];
  const onEvent = ({ event, code }) => event === "failed" && failures.push(code);
  const sink = () => new WritableStream({ write, close: commit });
  const handler = receive(sink, { gate: once({ strict }), onEvent });
  function request(method, path, headers, body) {
    const init = { method, headers: { "tus-resumable": "1.0.0", ...headers }, body, duplex: "half" };
    return handler(new Request(`http://localhost/${path}`, init));
  }
  function offer(path, head) {
    const manifest = lines({ version: 1, count: 1, nonce: randomHex(16), adds: true, ...head }, { path, size: 2 });
    return request("POST", ".tus/manifest", {}, manifest);
  }

  const { ticket } = JSON.parse((await (await offer("a", { id: FIRST })).text()).split("\n")[0]);
  const head = lines({ version: 1, ticket, parts: [[0, 0]] });
  const creation = { "upload-length": head.length + 2, "upload-metadata": metadata({ pipedropTicket: ticket }) };
  const location = (await request("POST", ".tus", creation)).headers.get("location");
  const body = new ReadableStream({
    start(controller) {
      controller.enqueue(new TextEncoder().encode(head + sent));
      if (sent.length === 2) controller.close();
    },
  });
  let status;
  request("PATCH", location, { "content-type": "application/offset+octet-stream", "upload-offset": 0 }, body)
    .then((reply) => status = reply.status)
    .then(() =>
      status === 204 && request("POST", ".tus/receipt", creation, lines({ version: 1, ticket, step: "receipt" }))
    );
  await clock.pass(1000);
  const second = await clock.until(offer("b", { id: SECOND, earlier: [FIRST] }), 30_000);
  await clock.pass(30_000 - second.seconds * 1000, 250);
  return { first: status, second: second.value?.status, failures };
}

it("an upload whose client is silent gives its turn to the other tab", async (t) => {
  const { second, failures } = await race(t, "x");
  assert.deepEqual([second, failures], [200, ["stalled"]]);
});

for (const step of ["write", "commit"]) {
  it(`an upload whose destination is slow to ${step} is still the one that spends the link`, async (t) => {
    assert.deepEqual(await race(t, "xy", { [step]: slowly }), { first: 204, second: 410, failures: [] });
  });
}

it("another tab does not end the only attempt of a strict link", async (t) => {
  assert.deepEqual(await race(t, "x", { strict: true }), { first: undefined, second: 410, failures: [] });
});
