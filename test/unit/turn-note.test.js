import assert from "node:assert/strict";
import { it } from "node:test";
import { once, send } from "../../mod.ts";
import { encryption } from "../../src/app/encrypted/keyed.ts";

it("an encrypted link gives a page its note with each turn, until it is spent", async () => {
  const handler = send(new File(["1"], "a"), { gate: once(), encrypt: await encryption() });
  async function ask() {
    const { headers } = await handler(new Request("http://host/?pipedrop-turn=whole", { method: "HEAD" }));
    return [headers.get("pipedrop-turn"), headers.has("pipedrop-note")];
  }
  assert.deepEqual(await ask(), ["free", true]);
  await (await handler(new Request("http://host/"))).arrayBuffer();
  assert.deepEqual(await ask(), ["spent", false]);
});
