// The upload engine, against a tus server in memory and on a clock of its own.
import assert from "node:assert/strict";
import { it } from "node:test";
import { setImmediate } from "node:timers/promises";
import { TransientError } from "../../src/http/client.ts";
import { RetryingClient } from "../../src/http/retrying-client.ts";
import { chunksOf } from "../../src/lib/stages.ts";
import { TusClient } from "../../src/uploader/tus-client.ts";
import { TusUpload } from "../../src/uploader/tus-upload.ts";

const MIB = 1024 * 1024;
const ENDPOINT = new URL("http://link.test/.tus");

function reply(status, headers = {}, text = "") {
  const body = { ...chunksOf(new TextEncoder().encode(text)), cancel() {} };
  return { status, url: ENDPOINT, headers: new Headers(headers), body };
}

const own = (status, code = "refused") =>
  reply(status, { "tus-resumable": "1.0.0", "content-type": "application/json" }, JSON.stringify({ error: { code } }));
const relay = (status, code) => reply(status, { "pipedrop-relay": code });

/** It counts bytes in place of keeping them. `stored` is how many files it has stored. */
class FakeServer {
  uploads = new Map();
  created = 0;
  stored = 0;

  answer({ method, url, headers }, bytes) {
    const length = headers["upload-length"] && Number(headers["upload-length"]);
    if (method === "POST") {
      const location = `/.tus/${++this.created}`;
      this.uploads.set(location, { offset: 0, length });
      return reply(201, { location });
    }
    const upload = this.uploads.get(url.pathname);
    if (!upload) return own(404);
    if (method === "PATCH") {
      if (Number(headers["upload-offset"]) !== upload.offset) return own(409, "wrong_offset");
      upload.offset += bytes;
      upload.length ??= length;
      if (upload.offset === upload.length && !upload.name) upload.name = `file-${++this.stored}`;
    }
    return reply(200, {
      "upload-offset": upload.offset,
      ...upload.length !== undefined && { "upload-length": upload.length },
      ...upload.name && { "pipedrop-name": upload.name },
    });
  }
}

// What can happen to a request. `serve(share)` gives the server that share of its body, and returns the answer.
const broken = () => Promise.reject(new TransientError("The connection broke"));
const timedOut = () => Promise.reject(new TransientError("No turn yet", { code: "queued" }));
const served = (serve) => serve(1);
const cut = (serve) => serve(0.5) && broken();
const lost = (serve) => serve(1) && broken();
const forgotten = (serve, server) => server.uploads.clear() ?? serve(1);
const lostAndForgotten = (serve, server) => lost(serve).finally(() => server.uploads.clear());
const withHeaders = (change) => (serve) => {
  const answer = serve(1);
  change(answer.headers);
  return answer;
};
const repeat = (count, ...faults) => Array(count).fill(faults).flat();

/**
 * Uploads through `faults`, which has for each method what happens to its first requests, or one fault for them all.
 * The outcome is `stored` or an error's code.
 */
async function upload(
  t,
  { size = 1000, faults = {}, isPipedrop = true, url, mayBeStored, stop = new AbortController(), ...options },
) {
  t.mock.timers.reset();
  t.mock.timers.enable({ apis: ["setTimeout", "Date"] });
  t.mock.method(performance, "now", () => Date.now());
  const server = new FakeServer();
  const requests = [];
  const transport = {
    request(request) {
      const { method, body = 0 } = request;
      const list = faults[method];
      const nth = requests.filter((earlier) => earlier.method === method).length;
      const fault = (Array.isArray(list) ? list[nth] : list) ?? served;
      requests.push(request);
      function serve(share) {
        request.onProgress?.(body * share, 0);
        return server.answer(request, body * share);
      }
      return Promise.resolve(fault(serve, server, request));
    },
  };
  const http = new RetryingClient(transport, { hasAnswered: true });
  const client = new TusClient(http, { url: ENDPOINT, isPipedrop, defersLength: true }, {
    firstPieceSize: 4 * MIB,
    maxPieceSize: 16 * MIB,
    pieceDuration: Infinity,
    cleanUpWithin: Infinity,
    repeatsRequests: false,
    ...options,
  });
  function piece(offset, most) {
    const length = Math.min(most, size - offset);
    return Promise.resolve({ length, body: length });
  }
  const running = new TusUpload(client, {
    content: { size, piece },
    metadata: () => ({}),
    url,
    mayBeStored,
    onProgress() {},
  });
  let outcome;
  running.run(stop.signal).then(() => outcome = "stored", (error) => outcome = error.code);
  for (await setImmediate(); outcome === undefined && Date.now() < 3_600_000; await setImmediate()) {
    t.mock.timers.tick(1000);
  }
  const pieces = requests.filter(({ method }) => method === "PATCH").map(({ body = 0 }) => body / MIB);
  return { outcome, server, requests, pieces, running };
}

const BROWSER = { repeatsRequests: true };
const FOREIGN = { isPipedrop: false };

/** A title, the upload's options, then its outcome, the uploads created and the files stored. */
const CASES = [
  ["nothing goes wrong", {}, "stored", 1, 1],
  ["an empty file's creation is lost", { size: 0, faults: { POST: [lost] } }, "stored", 2, 1],
  ["the connection is cut again and again", { faults: { PATCH: [cut, cut, broken] } }, "stored", 1, 1],
  ["the server forgets a part", { size: 5 * MIB, faults: { PATCH: [served, forgotten] } }, "stored", 2, 1],
  ["the server forgets every upload", { faults: { PATCH: forgotten } }, "refused", 6, 0],
  ["an earlier run's upload has gone", { url: new URL("old", ENDPOINT) }, "stored", 1, 1],
  ["the server stays away before the last byte", { faults: { PATCH: [cut], HEAD: broken } }, "disconnected", 1, 0],

  ["the last reply is lost", { faults: { PATCH: [lost] } }, "stored", 1, 1],
  ["the last reply is lost, and the upload forgotten", { faults: { PATCH: [lostAndForgotten] } }, "unconfirmed", 1, 1],
  ["the same in an earlier run", { url: new URL("old", ENDPOINT), mayBeStored: true }, "unconfirmed", 0, 0],
  ["the same for an empty file", { size: 0, faults: { PATCH: [lostAndForgotten] } }, "unconfirmed", 1, 1],
  [
    "the last reply is lost, and the server stays away",
    { faults: { PATCH: [lost], HEAD: broken } },
    "unconfirmed",
    1,
    1,
  ],
  ...[() => own(410), () => own(401), () => own(500), () => relay(410, "spent"), () => reply(200)].map((refusal) => [
    `the last reply is lost, and HEAD gets ${refusal}`,
    { faults: { PATCH: [lost], HEAD: refusal } },
    ...["unconfirmed", 1, 1],
  ]),
  [
    "the last piece gets a relay's 410",
    { faults: { PATCH: [(serve) => serve(1) && relay(410, "spent")] } },
    ...["unconfirmed", 1, 1],
  ],
  [
    "a browser repeats the last piece, and the upload is forgotten by then",
    { ...BROWSER, faults: { PATCH: [(serve, server) => serve(1) && forgotten(serve, server)] } },
    ...["unconfirmed", 1, 1],
  ],
  [
    "a browser repeats the last piece, and the link is spent by then",
    { ...BROWSER, faults: { PATCH: [(serve) => serve(1) && own(410, "spent")] } },
    ...["stored", 1, 1],
  ],
  [
    "a transport has not reported the last bytes when the connection breaks",
    {
      faults: {
        PATCH: [(serve, server, { onProgress }) => lostAndForgotten(serve, server).finally(() => onProgress(400, 600))],
      },
    },
    ...["unconfirmed", 1, 1],
  ],

  [
    "a pipedrop refuses the last piece",
    { faults: { PATCH: [(serve) => serve(0) && own(507, "disk_full")] } },
    "disk_full",
    1,
    0,
  ],
  ["a pipedrop fails at an upload", { faults: { PATCH: [() => own(500, "internal")] } }, "internal", 1, 0],
  ["a proxy fails a few times", { faults: { PATCH: repeat(4, () => reply(500)) } }, "stored", 1, 1],
  ["a proxy always fails", { faults: { PATCH: () => reply(500) } }, "refused", 1, 0],
  ["a pipedrop answers 403", { faults: { PATCH: [() => own(403, "forbidden")] } }, "forbidden", 1, 0],
  ["another server answers 403 for a lost upload", { ...FOREIGN, faults: { PATCH: [() => own(403)] } }, "stored", 2, 1],
  ["another server answers 409 once", { ...FOREIGN, faults: { PATCH: [() => own(409)] } }, "stored", 1, 1],
  ["another server always answers 409", { ...FOREIGN, faults: { PATCH: () => own(409) } }, "refused", 1, 0],
  ["the link is spent before creation", { faults: { POST: [() => own(410, "spent")] } }, "spent", 0, 0],
  ["a captive portal answers", { faults: { POST: [() => reply(200)] } }, "bad_reply", 0, 0],
  ["the server takes no bytes", { faults: { PATCH: (serve) => serve(0) } }, "bad_reply", 1, 0],
  [
    "the server counts bytes that were never sent",
    { faults: { PATCH: [cut], HEAD: [withHeaders((headers) => headers.set("upload-offset", 2000))] } },
    ...["bad_reply", 1, 0],
  ],
  [
    "the server has another length",
    { faults: { PATCH: [cut], HEAD: [withHeaders((headers) => headers.set("upload-length", 999))] } },
    ...["source_changed", 1, 0],
  ],
  [
    "a pipedrop has every byte, but never names the file",
    {
      faults: {
        PATCH: withHeaders((headers) => headers.delete("pipedrop-name")),
        HEAD: withHeaders((headers) => headers.delete("pipedrop-name")),
      },
    },
    ...["bad_reply", 1, 1],
  ],
  ...[408, 423, 429, 502, 503, 504, 520, 529].map((status) => [
    `every method gets ${status} for a while`,
    { faults: Object.fromEntries(["POST", "HEAD", "PATCH"].map((method) => [method, repeat(6, () => reply(status))])) },
    ...["stored", 1, 1],
  ]),
  [
    "a relay has forgotten the link for a while",
    { faults: { PATCH: repeat(6, () => relay(404, "unknown")) } },
    "stored",
    1,
    1,
  ],
];

for (const [title, options, ...expected] of CASES) {
  it(`${title}: ${expected[0]}`, async (t) => {
    const { outcome, server } = await upload(t, options);
    assert.deepEqual([outcome, server.created, server.stored], expected);
  });
}

it("pieces grow while they are quick, and shrink to the time allowed", async (t) => {
  assert.deepEqual((await upload(t, { size: 50 * MIB })).pieces, [4, 8, 16, 16, 6]);
  const slow = (serve, _, { body }) => t.mock.timers.tick(body / MIB * 5000) ?? serve(1);
  const { pieces } = await upload(t, { size: 7 * MIB, pieceDuration: 5000, faults: { PATCH: slow } });
  assert.deepEqual(pieces, [4, 1, 1, 1]);
});

it("pieces stay under a proxy's limit, and shrink behind one that loses all of a cut request", async (t) => {
  const limited = (serve, _, { body }) => body > MIB ? reply(413) : serve(1);
  assert.deepEqual((await upload(t, { size: 4 * MIB, faults: { PATCH: limited } })).pieces, [4, 1, 1, 1, 1]);
  assert.deepEqual((await upload(t, { size: 4 * MIB, faults: { PATCH: [broken] } })).pieces, [4, 1, 2, 1]);
  assert.equal((await upload(t, { size: 4 * MIB, faults: { PATCH: () => reply(413) } })).outcome, "too_large");
});

it("a batch waits in the server's queue with empty requests, says so, and outlasts their timeouts", async (t) => {
  const onQueued = t.mock.fn();
  const waits = () => new Promise((resolve) => setTimeout(resolve, 90_000)).then(timedOut);
  const queued = withHeaders((headers) => headers.set("pipedrop-queue", "1"));
  const faults = { POST: repeat(5, waits), PATCH: [cut], HEAD: [queued] };
  const { outcome, pieces, requests } = await upload(t, { size: MIB, faults, onQueued });
  assert.deepEqual([outcome, pieces], ["stored", [1, 0, 0.5]]);
  assert.ok(onQueued.mock.callCount() > 0);
  assert.ok(requests.every(({ mayQueue, body }) => !(mayQueue && body)));
});

it("a stopped upload sends no more, and can ask whether it was stored", async (t) => {
  for (const [fault, name] of [[cut, undefined], [lost, "file-1"]]) {
    const stop = new AbortController();
    const faults = { PATCH: [(serve) => stop.abort({ code: "stopped" }) ?? fault(serve)] };
    const { outcome, running, pieces, requests } = await upload(t, { faults, stop });
    assert.deepEqual([outcome, pieces.length, running.mayBeStored], ["stopped", 1, Boolean(name)]);
    assert.equal((await running.inquire(new AbortController().signal))?.name, name);
    assert.equal(requests.at(-1).method, "HEAD");
  }
});
