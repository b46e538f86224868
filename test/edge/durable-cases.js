// What durableGate and r2Store do beyond their contracts. Runs inside workerd.
import { receive, send } from "../../dist/mod.js";
import { durableGate, r2Sink, r2Source, r2Store } from "../../dist/src/cloudflare/mod.js";
import example from "../../examples/worker/worker.js";
import { pattern, readAll, refused, request, same, sameBytes, writeAll } from "../support/contracts/checks.js";
import { MIB } from "../support/sizes.js";

const [ann, bob] = [{ address: "ann" }, { address: "bob" }];
const WHOLE = { whole: true };

const control = (namespace, id, action, init) => namespace.getByName(id).fetch(`http://localhost/${action}`, init);
const evict = (namespace, id) => control(namespace, id, "evict").catch(() => {});
const storedKeys = async (namespace, id) => await (await control(namespace, id, "keys")).json();
const seed = (namespace, id, entries) =>
  control(namespace, id, "seed", { method: "PUT", body: JSON.stringify(entries) });

/** A tus client whose every request reaches a new handler, as in a Worker. */
function tusClient({ FILES, UPLOADS, prefix }, options, storeOptions) {
  const call = (method, path, headers, body) =>
    receive(r2Sink(FILES, { prefix }), { resumable: r2Store(UPLOADS, { prefix, ...storeOptions }), ...options })(
      request(path, { method, body, headers: { "tus-resumable": "1.0.0", ...headers } }),
    );
  return {
    call,
    async create(size, headers) {
      const response = await call("POST", ".tus", {
        "upload-length": size,
        "upload-metadata": "name YQ==",
        ...headers,
      });
      return response.headers.get("location");
    },
    patch: (path, offset, body) =>
      call("PATCH", path, { "upload-offset": offset, "content-type": "application/offset+octet-stream" }, body),
    offset: async (path) => Number((await call("HEAD", path)).headers.get("upload-offset")),
  };
}

export const durableCases = Object.entries({
  async "a resumable upload keeps the time that its client gave"(env) {
    const client = tusClient(env);
    const path = await client.create(1, { "upload-metadata": `name YQ==,lastModified ${btoa("1000000000000")}` });
    await client.patch(path, 0, "1");
    same((await r2Source(env.FILES, `${env.prefix}a`)).modified.getTime(), 1e12);
  },

  async "a holder that goes silent loses its turn, and one that is only slow keeps it"({ GATES, id }) {
    const url = "http://localhost/enter?id=silent&lease=50";
    const { webSocket } = await GATES.getByName(id).fetch(url, { headers: { upgrade: "websocket" } });
    webSocket.accept();
    const slow = await durableGate(GATES, id, { lease: 1500 }).enter(ann);
    const waiter = durableGate(GATES, id).enter(bob);
    waiter.catch(() => {});
    // The passing of a lease is what is being tested.
    await scheduler.wait(2000);
    same(await slow.leave(WHOLE), true);
    await refused(() => waiter, 410, "spent");
  },
  async "after an eviction, a holder finishes if nobody else has come"({ GATES, id }) {
    const gate = durableGate(GATES, id);
    const turn = await gate.enter(ann);
    await evict(GATES, id);
    same([await turn.leave(WHOLE), await gate.spent(bob)], [true, true]);
  },
  async "after an eviction, of two downloads that run only one gets its last byte"({ GATES, id }) {
    const download = () => send(new Blob([pattern(MIB)]), { gate: durableGate(GATES, id) })(request());
    const first = await download();
    await evict(GATES, id);
    const second = await download();
    same(await readAll(first.body).then(() => "whole", () => "broken"), "broken");
    sameBytes(await readAll(second.body), pattern(MIB));
    same((await download()).status, 410);
  },
  async "after an eviction, of two uploads that run only one is stored"({ GATES, FILES, id, prefix, stored }) {
    const gate = durableGate(GATES, id);
    const handler = receive(async (upload) => {
      if (upload.name === "first") {
        await evict(GATES, id);
        same((await put("second")).status, 200);
      }
      return r2Sink(FILES, { prefix })(upload);
    }, { gate });
    const put = (name) => handler(request(name, { method: "PUT", body: name }));
    same([(await put("first")).status, Object.keys(await stored())], [410, ["second"]]);
  },
  async "a turn whose answer was lost is not counted twice"({ GATES, id }) {
    const greet = async (query) => {
      const url = `http://localhost/enter?id=same&count=2${query}`;
      const { webSocket } = await GATES.getByName(id).fetch(url, { headers: { upgrade: "websocket" } });
      const next = () => new Promise((resolve) => webSocket.addEventListener("message", resolve, { once: true }));
      const greeting = next();
      webSocket.accept();
      return { webSocket, next, greeting: JSON.parse((await greeting).data) };
    };
    const first = await greet("");
    first.webSocket.send(JSON.stringify({ type: "leave", outcome: WHOLE }));
    await first.next();
    await evict(GATES, id);
    same((await greet("&again")).greeting, { type: "left", complete: true });
    same(await durableGate(GATES, id, { count: 2 }).spent(ann), false);
  },
  async "a strict link is stored as spent before its transfer starts"({ GATES, id }) {
    const gate = durableGate(GATES, id, { strict: true });
    const turn = await gate.enter(ann);
    await evict(GATES, id);
    await refused(() => gate.enter(bob), 410, "spent");
    same(await turn.leave(WHOLE), true);
  },
  async "a version 1 gate record is read, and a later one refused"({ GATES, id }) {
    const ledger = { used: 1, progress: [{ address: "ann", version: "v", held: [[0, 5]], unsure: [] }], grace: [] };
    await seed(GATES, id, { gate: { version: 1, ledger, completed: ["0011223344556677"] } });
    const gate = durableGate(GATES, id, { count: 2 });
    const span = { version: "v", size: 9, start: 5, end: 9, delivered: true };
    same([await (await gate.enter(ann)).leave({ span }), await gate.spent(bob)], [true, true]);
    await seed(GATES, id, { gate: { version: 2 } });
    await refused(() => gate.enter(ann), 500, "unknown_version");
  },
  async "a version 1 upload record is resumed, and a later one refused"(subject) {
    const { FILES, UPLOADS, id, prefix, stored } = subject;
    const multipart = await FILES.createMultipartUpload(`${prefix}a`);
    const bytes = pattern(5 * MIB + 5);
    const { etag } = await multipart.uploadPart(1, bytes.subarray(0, 5 * MIB));
    const { key, uploadId } = multipart;
    await seed(UPLOADS, id, {
      upload: {
        version: 1,
        record: { id, name: "a", type: "text/plain", size: 5242885, batch: id, batchCount: 1, expires: 4102444800000 },
        target: { token: id, prefix, name: "a", type: "text/plain", ifExists: "overwrite", key, uploadId },
        partSize: 5242880,
        offset: 5242883,
      },
      "part:1": etag,
      "tail:0": [...bytes.subarray(5 * MIB, -2)],
    });
    same((await tusClient(subject).patch(`.tus/${id}`, 5242883, bytes.slice(-2))).status, 204);
    sameBytes((await stored()).a, bytes);
    await seed(UPLOADS, `${id}2`, { upload: { version: 2 } });
    await refused(() => r2Store(UPLOADS).get(`${id}2`), 500, "unknown_version");
  },
  async "a version 1 link record of the example is served, and a later one refused"(subject) {
    const { FILES, LINKS, id, prefix } = subject;
    await FILES.put(`${prefix}a`, "kept");
    await seed(LINKS, id, { link: { version: 1, key: `${prefix}a`, spent: false, expires: 4102444800000 } });
    const env = { ...subject, PASSWORD: "secret" };
    same(await (await example.fetch(request(`d/${id}/`), env)).text(), "kept");
    await seed(LINKS, id, { link: { version: 2 } });
    same((await example.fetch(request(`d/${id}/`), env)).status, 500);
  },
  async "chunks of 7, 6 and 4 MiB become equal parts but the last"(subject) {
    const tus = tusClient(subject);
    const bytes = pattern(17 * MIB);
    const path = await tus.create(bytes.length);
    for (const [start, end] of [[0, 7], [7, 13], [13, 17]]) {
      same((await tus.patch(path, start * MIB, bytes.slice(start * MIB, end * MIB))).status, 204);
      await evict(subject.UPLOADS, path.slice(5));
    }
    // A multipart ETag is the MD5 of its parts' MD5s, so it shows where the parts were cut.
    const md5 = async (data) => new Uint8Array(await crypto.subtle.digest("MD5", data));
    const sums = await Promise.all([0, 5, 10, 15].map((at) => md5(bytes.slice(at * MIB, (at + 5) * MIB))));
    const etag = `${(await md5(await new Blob(sums).arrayBuffer())).toHex()}-4`;
    same((await subject.FILES.head(`${subject.prefix}a`)).etag, etag);
    sameBytes((await subject.stored()).a, bytes);
  },
  async "an eviction in the middle of a request leaves the upload to be resumed"(subject) {
    const tus = tusClient(subject);
    const bytes = pattern(12 * MIB);
    const path = await tus.create(bytes.length);
    const { readable, writable } = new IdentityTransformStream();
    const broken = tus.patch(path, 0, readable);
    const writer = writable.getWriter();
    await writeAll(writer, bytes.subarray(0, 11 * MIB));
    await evict(subject.UPLOADS, path.slice(5));
    writer.close();
    same((await broken).status, 503);
    const offset = await tus.offset(path);
    same([offset >= 5 * MIB, (await tus.patch(path, offset, bytes.slice(offset))).status], [true, 204]);
    sameBytes((await subject.stored()).a, bytes);
  },
  async "a client whose last reply was lost gets the result and its reply, and no second file"(subject) {
    let calls = 0;
    const onStored = () => ({ reply: new Blob([`link ${++calls}`], { type: "text/uri-list" }) });
    const tus = tusClient(subject, {}, { onStored });
    const path = await tus.create(3);
    await tus.patch(path, 0, "abc");
    await evict(subject.UPLOADS, path.slice(5));
    same([await tus.offset(path), (await tus.patch(path, 3, "")).headers.get("pipedrop-reply")], [3, "1"]);
    const reply = await tus.call("GET", path);
    same([reply.headers.get("content-type"), await reply.text()], ["text/uri-list", "link 1"]);
    same(Object.keys(await subject.stored()), ["a"]);
  },
  async "a digest is checked across handlers, and a wrong one leaves nothing"(subject) {
    const tus = tusClient(subject);
    const bytes = pattern(5 * MIB + 9);
    const digest = new Uint8Array(await crypto.subtle.digest("SHA-256", bytes)).toBase64();
    for (const [end, status, names] of [[pattern(9, 2), 400, []], [bytes.slice(-9), 204, ["a"]]]) {
      const path = await tus.create(bytes.length, { "repr-digest": `sha-256=:${digest}:` });
      await tus.patch(path, 0, bytes.slice(0, -9));
      same([(await tus.patch(path, 5 * MIB, end)).status, Object.keys(await subject.stored())], [status, names]);
    }
  },
  async "an alarm discards an expired upload"({ UPLOADS, id, prefix, stored }) {
    const store = r2Store(UPLOADS, { prefix });
    const record = { id, name: "a", type: "text/plain", batch: id, batchCount: 1, expires: Date.now() + 600_000 };
    await store.create(record);
    const writer = (await store.append(id, 0)).getWriter();
    await writeAll(writer, pattern(5 * MIB + 1));
    await writer.close();
    same(await storedKeys(UPLOADS, id), ["part:1", "tail:0", "upload"]);
    same(Object.keys(await stored()).map((key) => key.endsWith(".claim")), [true]);
    await store.update({ ...record, expires: Date.now() });
    while (await store.get(id)) await scheduler.wait(10);
    same([await storedKeys(UPLOADS, id), Object.keys(await stored())], [[], []]);
  },
  async "a gate admits one resumable file, with a new handler for each request"(subject) {
    const tus = tusClient(subject, { gate: durableGate(subject.GATES, subject.id), maxFiles: 1 });
    const [first, second] = [await tus.create(2), await tus.create(2)];
    const statuses = [];
    for (const [path, offset] of [[first, 0], [second, 0], [first, 1], [second, 1]]) {
      statuses.push((await tus.patch(path, offset, "x")).status);
    }
    same([statuses, Object.keys(await subject.stored())], [[204, 204, 204, 410], ["a"]]);
  },
}).map(([title, run]) => ({ title, run }));
