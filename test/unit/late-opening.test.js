// A sink is opened only for a file's first byte, and on an encrypted link nothing happens before the key is shown.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { readdirSync, statSync, utimesSync } from "node:fs";
import { it } from "node:test";
import { Encrypter } from "age-encryption";
import { once, receive } from "../../mod.ts";
import { createKeys } from "../../src/age/keys.ts";
import { encryption } from "../../src/app/encrypted/mod.ts";
import { directorySink, directoryStore, fileSink } from "../../src/host/mod.ts";
import { PREFIX } from "../support/age.js";
import { form, FORM_TYPE } from "../support/clients.js";
import { filesIn, scratch } from "../support/data.js";
import { scratchFifo } from "../support/folders.js";
import { metadata, TUS_BODY } from "../support/tus.js";

const LINK = "http://localhost/";
const encrypt = await encryption();
const stranger = (await createKeys()).recipient;

async function sealed(text, recipient = encrypt.recipient) {
  const encrypter = new Encrypter();
  encrypter.addRecipient(recipient);
  return Buffer.from(await encrypter.encrypt(text));
}

/** The requests of tus, made straight to a handler. `create` also gives the upload's `url`. */
function clientOf(handler) {
  function tus(method, url, headers, body, signal) {
    const all = { "tus-resumable": "1.0.0", ...body !== undefined && TUS_BODY, ...headers };
    return handler(new Request(url, { method, headers: all, body, signal, duplex: "half" }));
  }
  return {
    tus,
    patch: (url, offset, body, headers) => tus("PATCH", url, { "upload-offset": offset, ...headers }, body),
    async create(length, pairs, headers, body) {
      const size = length === undefined ? { "upload-defer-length": 1 } : { "upload-length": length };
      const reply = await tus("POST", `${LINK}.tus`, { ...size, "upload-metadata": metadata(pairs), ...headers }, body);
      return { status: reply.status, url: new URL(reply.headers.get("location"), LINK).href };
    },
  };
}

/** Has `request` send a body that stops after these bytes, and resolves with its `reply` once more are asked for. */
async function fallSilent(t, bytes, request) {
  const { promise: isRead, resolve: pull } = Promise.withResolvers();
  function start(body) {
    body.enqueue(bytes);
    t.after(() => body.error(new Error("gone")));
  }
  const reply = request(new ReadableStream({ start, pull }, { highWaterMark: 0 }));
  await isRead;
  return { reply };
}

/** A receiver whose sink lists the names that it is opened for. */
function watched(options) {
  const opened = [];
  const handler = receive(({ name }) => opened.push(name) && new WritableStream(), options);
  return { opened, handler, ...clientOf(handler) };
}

it("a sink is opened for the first byte or for an empty file, and not for an upload that brings neither", async () => {
  const { opened, create, patch, tus } = watched();
  for (const length of [undefined, 5]) {
    const { url } = await create(length, { filename: "cancelled" });
    assert.equal((await patch(url, 0, "")).status, 204);
    assert.equal((await tus("DELETE", url)).status, 204);
  }
  assert.deepEqual(opened, []);
  await patch((await create(5, { filename: "begun" })).url, 0, "a");
  await create(0, { filename: "empty" });
  await patch((await create(undefined, { filename: "deferred" })).url, 0, "", { "upload-length": 0 });
  assert.deepEqual(opened, ["begun", "empty", "deferred"]);
});

it("a folder that is held open still refuses at the POST, and has no file before the first byte", async () => {
  const inbox = scratch({ taken: "" });
  const { create } = clientOf(receive(directorySink(inbox, { ifExists: "fail" })));
  assert.equal((await create(1, { filename: "taken" })).status, 409);
  assert.equal((await create(1, { filename: "free" }, { "if-match": "*" })).status, 412);
  assert.equal((await create(1, { filename: "free" })).status, 201);
  assert.deepEqual(readdirSync(inbox), ["taken"]);
});

it("a client that goes while a FIFO has no reader gives the turn back", async () => {
  const gate = once();
  const { create, tus } = clientOf(receive(fileSink(await scratchFifo()), { gate }));
  const { url } = await create(2, {});
  await tus("PATCH", url, { "upload-offset": 0 }, "a", AbortSignal.timeout(20));
  assert.deepEqual(gate.holders, []);
});

for (const [kind, options] of Object.entries({ plain: {}, encrypted: { encrypt } })) {
  it(`a made-up upload ends a batch early on a link that is ${kind}, and opens nothing`, async () => {
    const gate = once();
    const { opened, create, tus } = watched({ ...options, gate });
    const batch = { batch: "b", batchCount: 2 };
    const content = options.encrypt ? await sealed("a") : "a";
    await create(content.length, { filename: "a", ...batch }, {}, content);
    assert.equal(gate.holders.length, 1);
    await tus("DELETE", (await create(undefined, { filename: "cancelled", ...batch })).url);
    assert.deepEqual([opened, gate.holders, gate.left], [["a"], [], 1]);
  });
}

it("without the key, every name and precondition gets the same answers, and the folder is not touched", async () => {
  const inbox = scratch({ taken: "old" });
  utimesSync(inbox, 1, 1);
  const rule = { ifExists: "fail" };
  const wrong = await sealed("a", stranger);
  const conditions = [{}, { "if-none-match": "*" }, { "if-match": "*" }, {
    "if-unmodified-since": new Date(0).toUTCString(),
  }];
  for (const resumable of [directoryStore(inbox, rule), undefined]) {
    const handler = receive(directorySink(inbox, rule), { encrypt, resumable });
    const { create, patch } = clientOf(handler);
    for (const [filename, headers] of conditions.flatMap((each) => [["taken", each], ["free", each]])) {
      const { status, url } = await create(wrong.length, { filename }, headers);
      const replies = [
        await patch(url, 0, wrong.subarray(0, 30)),
        await patch(url, 30, wrong.subarray(30)),
        await create(0, { filename }, headers),
        await create(5, { filename }, headers, "plain"),
        await handler(new Request(LINK + filename, { method: "PUT", headers, body: wrong })),
      ];
      assert.deepEqual([status, ...replies.map((reply) => reply.status)], [201, 204, 400, 400, 400, 400]);
    }
    assert.equal(statSync(inbox).mtimeMs, 1000);
  }
});

it("with the key, an upload without a note gets the answer to its precondition, or is stored", async () => {
  const inbox = scratch({ taken: "old" });
  const handler = receive(directorySink(inbox), { encrypt, resumable: directoryStore(inbox) });
  const { create, patch, tus } = clientOf(handler);
  const file = await sealed("new");
  const refused = await create(file.length, { filename: "taken" }, { "if-none-match": "*" });
  assert.equal((await patch(refused.url, 0, file)).status, 412);

  const { url } = await create(undefined, { filename: "free.age" }, { "if-none-match": "*" });
  for (let offset = 0; offset < file.length; offset += 50) {
    assert.equal((await tus("HEAD", url)).headers.get("upload-offset"), String(offset));
    await patch(url, offset, file.subarray(offset, offset + 50), offset > 0 ? { "upload-length": file.length } : {});
  }
  assert.deepEqual(filesIn(inbox), { free: "new", taken: "old" });
});

for (const strict of [false, true]) {
  it(`keyless requests hold no turn and spend nothing${strict ? ", on a strict link" : ""}`, async (t) => {
    const gate = once({ strict });
    const { opened, handler, create, patch } = watched({ encrypt, gate });
    const file = await sealed("a");
    const send = (method, body, headers) => handler(new Request(LINK, { method, body, headers, duplex: "half" }));
    const { url } = await create(file.length, {});
    const noTurn = () => assert.deepEqual([opened, gate.holders, gate.left], [[], [], 1]);
    await fallSilent(t, file.subarray(0, 30), (body) => patch(url, 0, body)).then(noTurn);
    await fallSilent(t, file.subarray(0, 30), (body) => send("PUT", body)).then(noTurn);
    // A header can be copied from another's upload.
    await fallSilent(t, file.subarray(0, PREFIX), (body) => send("PUT", body)).then(noTurn);
    await fallSilent(t, Buffer.from("--XyZ\r\n"), (body) => send("POST", body, { "content-type": FORM_TYPE }));
    noTurn();
    assert.equal((await send("POST")).status, 400);
    assert.equal((await send("POST", form([]), { "content-type": FORM_TYPE })).status, 400);
    // More than are remembered.
    for (let count = 0; count < 600; count++) assert.equal((await create(1, {})).status, 201);
    noTurn();

    assert.equal((await patch((await create(file.length, { filename: "a" })).url, 0, file)).status, 204);
    assert.deepEqual([opened, (await create(1, {})).status], [["a"], 410]);
  });
}

it("a request takes over from a silent one that has shown the key", async (t) => {
  const { opened, create, patch, tus } = watched({ encrypt });
  const file = await sealed("a");
  const { url } = await create(file.length, { filename: "a" });
  const { reply } = await fallSilent(t, file.subarray(0, PREFIX), (body) => patch(url, 0, body));
  assert.equal((await tus("HEAD", url)).headers.get("upload-offset"), String(PREFIX));
  assert.deepEqual([(await reply).status, opened], [409, []]);
  assert.deepEqual([(await patch(url, PREFIX, file.subarray(PREFIX))).status, opened], [204, ["a"]]);
});
