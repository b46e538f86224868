// What handlers do differently for a request that has come through a proxy.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { it } from "node:test";
import { receive, send } from "../../mod.ts";
import { checkingEndMarks } from "../../src/http/end-mark.ts";
import { collect } from "../../src/lib/stages.ts";
import { fakeClock } from "../support/clock.js";

const LINK = "http://localhost/";
const VIA = { via: "1.1 proxy" };
const streamOf = (content) => new Response(content).body;

/** Begins an upload to a sink that has its reply at once. */
function beginUpload(headers) {
  const sink = () => ({
    writable: new WritableStream(),
    result: { reply: { name: "r", stream: () => streamOf("r") } },
  });
  const { readable: body, writable } = new TransformStream();
  const writer = writable.getWriter();
  writer.write(Buffer.from("half"));
  return { writer, reply: receive(sink)(new Request(`${LINK}a`, { method: "PUT", body, headers, duplex: "half" })) };
}

it("a sink's reply begins during the upload on a direct link, or with Pipedrop-Duplex", async () => {
  for (const headers of [{}, { ...VIA, "pipedrop-duplex": "1" }]) {
    const { writer, reply } = beginUpload(headers);
    const begun = await reply;
    writer.close();
    assert.equal(await begun.text(), "r");
  }
});

it("behind a proxy it waits for the body's end, though the client pauses", async (t) => {
  const clock = fakeClock(t);
  for (const [length, pause] of [[{}, 100_000], [{ "content-length": 8 }, 14_000]]) {
    const { writer, reply } = beginUpload({ ...VIA, ...length });
    assert.ok((await clock.until(reply, pause, 1000)).isPending);
    writer.write(Buffer.from("rest"));
    writer.close();
    assert.equal(await (await reply).text(), "r");
  }
});

it("a client that has declared its length, and waits for that reply, gets it after 15 s", async (t) => {
  const { writer, reply } = beginUpload({ ...VIA, "content-length": 8 });
  const { value, seconds } = await fakeClock(t).until(reply, 100_000, 1000);
  writer.write(Buffer.from("rest"));
  writer.close();
  assert.deepEqual([await value.text(), seconds >= 15], ["r", true]);
});

it("any other client that waits for that reply is told why at the stall timeout", async (t) => {
  const { value, seconds } = await fakeClock(t).until(beginUpload(VIA).reply, 200_000, 1000);
  assert.deepEqual([value.status, Math.round(seconds / 10)], [408, 12]);
  assert.match(await value.text(), /behind a proxy the reply waits .*Pipedrop-Duplex: 1/);
});

it("content forbids transforming, and behind a proxy names its encoding if it could be compressed", async () => {
  async function headersOf(name, headers) {
    const reply = await send(new File(["x"], name))(new Request(LINK, { method: "HEAD", headers }));
    return [reply.headers.get("cache-control"), reply.headers.get("content-encoding")];
  }
  assert.deepEqual(await headersOf("a.txt"), ["no-store, no-transform", null]);
  assert.deepEqual(await headersOf("a.txt", VIA), ["no-store, no-transform", "identity"]);
  assert.deepEqual(await headersOf("a.bin", VIA), ["no-store, no-transform", null]);
});

/** Fetches content of no length as `get` does, over a way that may cut the body and brings it in chunks of `size`. */
async function fetchMarked(content, { headers = VIA, size = Infinity, cut = 0, options } = {}) {
  const handler = send({ name: "a", stream: () => streamOf(content) }, options);
  let sent;
  const client = checkingEndMarks({
    async request(request) {
      const reply = await handler(new Request(LINK, { headers: { ...headers, ...request.headers } }));
      sent = Buffer.from(await reply.arrayBuffer());
      let rest = sent.subarray(0, sent.length - cut);
      function read() {
        const chunk = rest.subarray(0, size);
        rest = rest.subarray(size);
        return Promise.resolve(chunk.length > 0 ? chunk : undefined);
      }
      return { headers: reply.headers, body: { read, cancel() {} } };
    },
  });
  const got = Buffer.from(await collect((await client.request({})).body));
  return { got, sent };
}

it("a marked reply gives its content however it is split, and fails wherever it is cut", async () => {
  for (const content of ["", "text", "\xff", "\xff\xff0a\xff".repeat(9)].map((text) => Buffer.from(text, "latin1"))) {
    for (const size of [1, 2, 16, 17, 18, 1000]) {
      const { got, sent } = await fetchMarked(content, { size });
      assert.deepEqual(got, content);
      for (let cut = 1; cut <= sent.length; cut++) {
        await assert.rejects(fetchMarked(content, { size, cut }), /broke off/);
      }
    }
  }
});

it("there is no mark on a direct link, for other clients, or where a cache or a decoder would meet it", async () => {
  const ways = [
    { headers: {} },
    { options: { headers: { "cache-control": "max-age=60" } } },
    { options: { headers: { "content-encoding": "gzip" } } },
  ];
  for (const way of ways) assert.equal(String((await fetchMarked("text", way)).sent), "text");
  const handler = send({ name: "a", stream: () => streamOf("text") });
  assert.equal(await (await handler(new Request(LINK, { headers: VIA }))).text(), "text");
});
