// What the id of a download that ends with a receipt is good for.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, send } from "../../mod.ts";
import { serve } from "../../src/host/mod.ts";

const transfer = "ab".repeat(16);
const MARKED = { "pipedrop-transfer": transfer };
const RECEIPT = { version: 1, transfer, stored: true, missing: [], missingCount: 0, skipped: [] };

async function link(t, content) {
  const events = [];
  const onEvent = ({ event }) => event === "progress" || events.push(event);
  const server = await serve(send(new File([content], "a"), { gate: once(), onEvent }), { host: "127.0.0.1", port: 0 });
  t.after(() => server.close({ force: true }));
  const url = `http://127.0.0.1:${server.port}/`;

  async function get(headers) {
    const reply = await fetch(url, { headers });
    return [reply.status, await reply.text()];
  }
  function confirm() {
    const receipt = btoa(JSON.stringify({ ...RECEIPT, nonce: crypto.randomUUID().replaceAll("-", "") }));
    return get({ ...MARKED, "pipedrop-step": "receipt", "pipedrop-receipt": receipt });
  }
  return { get, confirm, events };
}

it("the turn that an id holds at one link does not open another, nor does its receipt count there", async (t) => {
  const [first, second] = [await link(t, "first"), await link(t, "second")];
  assert.deepEqual(await second.get(MARKED), [200, "second"]);
  assert.deepEqual(await second.confirm(), [204, ""]);
  assert.deepEqual(await first.get(MARKED), [200, "first"]);
  assert.equal((await second.get(MARKED))[0], 410);
  assert.deepEqual([await second.confirm(), await first.confirm()], [[409, ""], [204, ""]]);
});

it("the parts of a download are one item, and only its receipt spends the link", async (t) => {
  const { get, confirm, events } = await link(t, "abcdef");
  assert.deepEqual(await get({ ...MARKED, range: "bytes=0-2" }), [206, "abc"]);
  assert.deepEqual(await get({ ...MARKED, range: "bytes=3-5" }), [206, "def"]);
  assert.deepEqual(events, ["start"]);
  await confirm();
  assert.deepEqual([events, (await get())[0]], [["start", "done"], 410]);
});
