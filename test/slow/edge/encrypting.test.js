import assert from "node:assert/strict";
import { it } from "node:test";
import { createKeys } from "../../../src/age/keys.ts";
import { ageDecrypt, ageEncrypt } from "../../support/age.js";
import { curl } from "../../support/clients.js";
import { noise } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { startWorker } from "../../edge/workerd.js";

it("the encrypt option decrypts and encrypts on workerd", async (t) => {
  if (lacks(t, "age")) return;
  const { identity, recipient } = await createKeys();
  const { url } = await startWorker(t, "test/slow/edge/encrypting-worker.js", {
    classes: {},
    bindings: { IDENTITY: identity },
  });
  const content = noise(1_000_000);
  assert.equal((await curl(["-T", "-", `${url}in/`], { input: await ageEncrypt(recipient, content) })).status, 200);
  const { body, headers } = await curl(`${url}out/`);
  assert.equal(Number(headers["content-length"]), body.length);
  assert.ok(content.equals(await ageDecrypt(identity, body)));
});
