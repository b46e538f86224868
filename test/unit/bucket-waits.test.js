// Every wait for S3 or R2 ends. The transports, the binding and the clock are fakes.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { r2Sink, r2Source } from "../../dist/src/cloudflare/mod.js";
import { deferred, pause } from "../../dist/src/lib/timers.js";
import { S3Client } from "../../dist/src/s3/client.js";
import { fakeClock } from "../support/clock.js";
import { readAll, request } from "../support/contracts/checks.js";
import { MIB } from "../support/sizes.js";

const BUCKET = { name: "box", accessKeyId: "id", secretAccessKey: "secret", endpoint: "http://127.0.0.1:1" };
const HOUR = 3600_000;

describe("a request to S3", () => {
  const silence = (signal) => new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
  const replying = (read) => Promise.resolve({ status: 200, headers: new Headers(), body: { read } });

  /** Makes a call, and gives it once it is signed, which takes real time. */
  async function sent(send, call) {
    const signed = deferred();
    const transport = { sha256: () => "0", send: ({ signal }) => (signed.resolve(), send(signal)) };
    const outcome = new S3Client(BUCKET, transport).call({ method: "POST", key: "a", ...call });
    await signed.promise;
    return { outcome };
  }

  const WAITS = {
    "that is not answered": [60, silence],
    "with a body of 1.6 MB that is not taken": [160, silence, { body: new Uint8Array(1.6e6) }],
    "whose reply stops": [60, (signal) => replying(() => silence(signal))],
    "whose reply is spaces without end": [900, () => replying(() => pause(10_000).then(() => Uint8Array.of(32)))],
  };
  for (const [title, [limit, send, call]] of Object.entries(WAITS)) {
    it(`${title} fails after ${limit} s, and may be made again`, async (t) => {
      const clock = fakeClock(t);
      const { seconds, error } = await clock.until((await sent(send, call)).outcome, HOUR, 500);
      assert.deepEqual([seconds, error.details.transient], [limit, true]);
    });
  }

  it("outlasts a sleep of the process", async (t) => {
    const clock = fakeClock(t);
    const reply = deferred();
    const { outcome } = await sent((signal) => Promise.race([reply.promise, silence(signal)]));
    clock.sleep(HOUR);
    reply.resolve(replying(() => Promise.resolve(undefined)));
    assert.equal((await outcome).xml, "");
  });
});

describe("a call to R2 that is never answered is made again", () => {
  /** A binding that keeps nothing, and leaves the first call of one name unanswered. */
  function binding(silent) {
    const called = deferred();
    let calls = 0;
    const answer = (name, value) => () =>
      name === silent && ++calls === 1 ? new Promise(() => called.resolve()) : Promise.resolve(value);
    const upload = { uploadId: "1", uploadPart: answer("uploadPart", {}), complete: answer("complete") };
    const reader = { readAtLeast: answer("read", { value: Uint8Array.of(1) }), cancel: () => Promise.resolve() };
    const bucket = {
      head: answer("head", { size: 1, etag: "1" }),
      get: answer("get", { body: { getReader: () => reader } }),
      put: answer("put", {}),
      createMultipartUpload: answer("createMultipartUpload", upload),
      resumeMultipartUpload: () => upload,
    };
    return { bucket, called: called.promise };
  }
  const download = async (bucket) => await readAll((await r2Source(bucket, "a")).stream());
  const upload = (size) => async (bucket) => {
    const { writable } = await r2Sink(bucket, { ifExists: "overwrite" })({ name: "a", request: request() });
    const writer = writable.getWriter();
    await writer.write(new Uint8Array(size));
    await writer.close();
  };

  const WAITS = {
    head: [120, download],
    get: [120, download],
    read: [120, download],
    put: [120, upload(1)],
    createMultipartUpload: [120, upload(5 * MIB)],
    uploadPart: [120, upload(5 * MIB)],
    complete: [900, upload(5 * MIB)],
  };
  for (const [name, [limit, use]] of Object.entries(WAITS)) {
    it(`${name}, after ${limit} s`, async (t) => {
      const clock = fakeClock(t);
      const { bucket, called } = binding(name);
      const using = use(bucket);
      await called;
      const { seconds, error } = await clock.until(using, HOUR, 500);
      assert.deepEqual([Math.floor(seconds), error], [limit, undefined]);
    });
  }
});
