import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createHash } from "node:crypto";
import { test } from "node:test";
import { once, receive, send, TransferError } from "../../mod.ts";
import { directorySink, directoryStore } from "../../src/host/mod.ts";
import { form, FORM_TYPE } from "../support/clients.js";
import { eventually, filesIn, scratch } from "../support/data.js";

const LINK = "http://localhost/";
const put = (name, body, headers) => new Request(LINK + name, { method: "PUT", body, headers });
const tus = (length) =>
  new Request(`${LINK}.tus`, {
    method: "POST",
    body: "ab",
    headers: { "tus-resumable": "1.0.0", "upload-length": length, "content-type": "application/offset+octet-stream" },
  });

test("without an adapter, a download is whole once its body has been read to the end", async () => {
  const gate = once();
  const handler = send(new File(["hello"], "hi.txt"), { gate });
  const reader = (await handler(new Request(LINK))).body.getReader();
  await reader.read();
  await reader.cancel();
  assert.equal(await (await handler(new Request(`${LINK}hi.txt`))).text(), "hello");
  await gate.done;
  assert.equal((await handler(new Request(LINK))).status, 410);
});

test("a reply to HEAD has its headers and no body, with CORS or without", async () => {
  for (const cors of [undefined, "*"]) {
    const reply = await receive(() => new WritableStream(), { cors })(new Request(LINK, { method: "HEAD" }));
    assert.deepEqual([reply.status, reply.body], [200, null]);
    assert.match(reply.headers.get("content-type"), /^text\/html/);
    assert.equal(reply.headers.get("access-control-allow-origin"), cors ?? null);
  }
});

test("a source that gives more or less than its size never looks whole", async () => {
  for (const content of [["ab"], ["abc", "d"]]) {
    const stream = () => ReadableStream.from(content.map((text) => Buffer.from(text)));
    const gate = once();
    let received = 0;
    const { body } = await send({ name: "x", size: 3, stream }, { gate })(new Request(LINK));
    await assert.rejects(body.pipeTo(new WritableStream({ write: (chunk) => void (received += chunk.length) })));
    assert.deepEqual([received < 3, gate.spent({ address: "" })], [true, false]);
  }
});

test("a sink's TransferError chooses the reply, and any other error is kept from the client", async () => {
  const events = [];
  const handler = receive(({ name }) => {
    throw name === "a" ? new TransferError(422, "no_thanks", "Not that one") : new Error("/private/path");
  }, { onEvent: (event) => events.push(event) });
  const chosen = await handler(put("a", "x", { accept: "application/json" }));
  assert.deepEqual([chosen.status, (await chosen.json()).error], [422, { code: "no_thanks", message: "Not that one" }]);
  const hidden = await handler(put("b", "x"));
  assert.deepEqual([hidden.status, await hidden.text()], [500, "Cannot save the upload: the server failed\n"]);
  assert.match(events.at(-1).message, /\/private\/path/);
});

test("a digest is checked before the commit without an adapter too", async () => {
  const calls = [];
  const handler = receive(
    () => new WritableStream({ close: () => void calls.push("close"), abort: () => void calls.push("abort") }),
  );
  const digest = {
    "content-digest": `sha-512=:AA==:, sha-256=:${createHash("sha256").update("abc").digest("base64")}:`,
  };
  assert.equal((await handler(put("a", "abd", digest))).status, 400);
  assert.equal((await handler(put("a", "abc", digest))).status, 200);
  assert.deepEqual(calls, ["abort", "close"]);
});

test("under Windows' rules every name becomes an ordinary one, and the reply gives it", async () => {
  const folder = scratch();
  const body = form(["shot 08:10:25.png", "nul", "AUX.txt", "a.", "com1/x?"].map((filename) => ({ filename })));
  const headers = { "content-type": FORM_TYPE, accept: "application/json" };
  const reply = await receive(directorySink(folder, { windowsNames: true }))(
    new Request(LINK, { method: "POST", body, headers }),
  );
  const names = (await reply.json()).files.map(({ name }) => name);
  assert.deepEqual(names, ["shot 08_10_25.png", "_nul", "_AUX.txt", "a_", "_com1/x_"]);
  assert.deepEqual(Object.keys(filesIn(folder)), names.sort());
});

test("an abandoned upload expires, aborts its sink and gives the link back", async () => {
  const folder = scratch();
  const reasons = [];
  const held = () => new WritableStream({ abort: (reason) => void reasons.push(reason.code) });
  for (const [sink, resumable] of [[held], [directorySink(folder), directoryStore(folder)]]) {
    const gate = once();
    const handler = receive(sink, { gate, resumable, expiry: 200, stallTimeout: 0 });
    assert.equal((await handler(tus(9))).status, 201);
    const waiting = handler(put("next", "x"));
    await eventually(() => gate.spent({ address: "" }));
    assert.equal((await waiting).status, 200);
  }
  assert.deepEqual([reasons, filesIn(folder)], [["expired"], { next: "x" }]);
});

test("a broken download followed by a probe is not a whole one", async () => {
  const gate = once();
  const leave = async (start, end, delivered) =>
    (await gate.enter({ address: "a" })).leave({ span: { version: "v", size: 100, start, end, delivered } });
  assert.deepEqual(
    [await leave(0, 100, false), await leave(0, 2, true), await leave(40, 70, false)],
    [false, false, false],
  );
  assert.equal(await leave(60, 100, true), true);
});
