// The sink and the source on the buckets and keys that people have, each as a stand-in on loopback.
import assert from "node:assert/strict";
import { describe, it } from "node:test";
import { checkWritable } from "../../dist/src/s3/checks.js";
import { S3Client } from "../../dist/src/s3/client.js";
import { s3Sink, s3Source } from "../../dist/src/s3/mod.js";
import { readAll, refused, request } from "../support/contracts/checks.js";
import { eventually, noise, sha256 } from "../support/data.js";
import { s3Error, standIn } from "../support/s3-stand-in.js";
import { MIB } from "../support/sizes.js";

const SMALL = noise(1000);
const LARGE = noise(5 * MIB + 1000);
const [small, large, old] = [SMALL, LARGE, "old"].map((bytes) => sha256(bytes));
const RESERVATION = { "x-amz-meta-pipedrop-upload": "00", "x-amz-meta-pipedrop-reserved": "true" };
const PUT_ONLY = ["PutObject"];
const LEAST = ["PutObject", "GetObject", "ListBucket", "AbortMultipartUpload", "ListBucketMultipartUploads"];
const UNLISTED = ["PutObject", "GetObject", "ListBucket", "AbortMultipartUpload", "DeleteObject"];

/** Writes a file, and gives the function that ends it and gives its name. */
async function begin(sink, name, bytes, more) {
  const { writable, result } = await sink({ name, type: "text/plain", request: request(), ...more });
  const writer = writable.getWriter();
  await writer.write(bytes);
  return () => writer.close().then(() => result).then(({ name }) => name);
}
const save = async (...args) => await (await begin(...args))();

/** A sink that shares nothing with another, as if in another process: the bucket has any name. */
const sinkOf = ({ config }, options) => s3Sink({ ...config, name: crypto.randomUUID() }, options);
const partArrives = (bucket) => eventually(() => [...bucket.uploads.values()].some(({ parts }) => parts.length > 0));

describe("a taken name is numbered, and only whole files are ever written", () => {
  const BUCKETS = {
    "at Amazon": {},
    "in a write-once bucket": { writeOnce: true },
    "in a write-once bucket whose uploads cannot be listed": { writeOnce: true, rights: UNLISTED },
    "under a policy that demands conditional writes": { conditions: "demanded" },
    "where conditions get 501": { conditions: "unimplemented" },
    "where conditions are ignored": { conditions: "ignored" },
    "under Object Lock": { objectLock: true },
    "with a key for one prefix": { rights: LEAST, prefix: "in/" },
    "with a key that may list but not read": { rights: LEAST.filter((right) => right !== "GetObject") },
  };
  for (const [title, rules] of Object.entries(BUCKETS)) {
    it(title, async (t) => {
      const bucket = await standIn(t, rules);
      const sink = sinkOf(bucket, { prefix: "in/" });
      for (const bytes of [LARGE, SMALL, LARGE]) await save(sink, "a", bytes);
      assert.deepEqual(bucket.stored(sha256), { "in/a": large, "in/a (1)": small, "in/a (2)": large });
      assert.deepEqual(bucket.created.map(([, size]) => size), [LARGE.length, SMALL.length, LARGE.length]);
      await refused(() => save(sinkOf(bucket, { prefix: "in/", ifExists: "fail" }), "a", SMALL), 409, "exists");
    });
  }
});

describe("a file is replaced", () => {
  const BUCKETS = {
    "under a policy that demands conditional writes": { conditions: "demanded" },
    "where conditions get 501": { conditions: "unimplemented" },
    "under Object Lock": { objectLock: true },
    "with a key that may only put": { rights: PUT_ONLY },
  };
  for (const [title, rules] of Object.entries(BUCKETS)) {
    it(title, async (t) => {
      const bucket = await standIn(t, rules);
      const sink = sinkOf(bucket, { ifExists: "overwrite" });
      for (const bytes of [SMALL, LARGE, SMALL]) {
        await save(sink, "d/a", bytes);
        assert.deepEqual(bucket.stored(sha256), { "d/a": sha256(bytes) });
      }
    });
  }

  it("on If-Match, where conditions get 501", async (t) => {
    const bucket = await standIn(t, { conditions: "unimplemented" });
    const sink = sinkOf(bucket, { ifExists: "overwrite" });
    for (const bytes of [SMALL, LARGE]) {
      const conditions = { "if-match": bucket.put("a", "old") };
      await save(sink, "a", bytes, { conditions });
      await refused(() => save(sink, "a", SMALL, { conditions }), 412, "changed");
      assert.deepEqual(bucket.stored(sha256), { a: sha256(bytes) });
    }
  });
});

describe("uploads of one name by several processes", () => {
  for (const conditions of ["on completion", "unimplemented"]) {
    it(`all survive where conditions are ${conditions.replace("on ", "ignored on ")}`, async (t) => {
      const bucket = await standIn(t, { conditions });
      const contents = Array.from({ length: 6 }, (_, index) => noise(index % 2 ? 1000 : 5 * MIB + 1, index));
      const names = await Promise.all(contents.map((bytes) => save(sinkOf(bucket), "a", bytes)));
      assert.deepEqual(
        bucket.stored(sha256),
        Object.fromEntries(names.map((name, at) => [name, sha256(contents[at])])),
      );
      assert.equal(new Set(names).size, 6);
    });
  }

  it("have one winner under fail, though each first sees the other", async (t) => {
    const bothListed = Promise.withResolvers();
    let listings = 0;
    const intercept = (operation) => {
      if (operation === "ListMultipartUploads") return ++listings === 2 ? bothListed.resolve() : bothListed.promise;
    };
    const bucket = await standIn(t, { conditions: "ignored", intercept });
    const tries = [1, 2].map(() => save(sinkOf(bucket, { ifExists: "fail" }), "a", SMALL).catch(({ code }) => code));
    assert.deepEqual([(await Promise.all(tries)).sort(), bucket.created.length], [["a", "exists"], 1]);
  });

  for (const [title, rights] of [["its open upload", LEAST], ["a marker, where none may be listed", UNLISTED]]) {
    it(`go round a large one, which holds its name by ${title}`, async (t) => {
      const bucket = await standIn(t, { conditions: "on completion", rights });
      const end = await begin(sinkOf(bucket), "a", LARGE);
      await partArrives(bucket);
      assert.equal(bucket.stored().a, undefined);
      await assert.rejects(save(sinkOf(bucket, { ifExists: "fail" }), "a", SMALL), /an unfinished upload has the name/);
      for (const bytes of [SMALL, LARGE]) await save(sinkOf(bucket), "a", bytes);
      await end();
      assert.deepEqual(bucket.stored(sha256), { "a": large, "a (1)": small, "a (2)": large });
    });
  }

  it("take the name of one that was abandoned a day ago", async (t) => {
    const bucket = await standIn(t);
    for (const [key, hours] of [["a", 25], ["b", 23]]) {
      bucket.uploads.set(key, { key, parts: [SMALL], time: new Date(Date.now() - hours * 3600_000) });
    }
    assert.deepEqual([await save(sinkOf(bucket), "a", SMALL), await save(sinkOf(bucket), "b", SMALL)], ["a", "b (1)"]);
  });
});

it("a large file moves on if its name is taken during its first part, and never replaces a later one", async (t) => {
  const intercept = (operation, key) => void (operation === "UploadPart" && key === "a" && bucket.put("a", "old"));
  const bucket = await standIn(t, { conditions: "on completion", intercept });
  assert.equal(await save(sinkOf(bucket), "a", LARGE), "a (1)");
  const end = await begin(sinkOf(bucket), "b", noise(10 * MIB));
  bucket.put("b", "old");
  await refused(end, 409, "exists");
  assert.deepEqual(bucket.stored(sha256), { "a": old, "a (1)": large, "b": old });
});

it("a file and a folder do not come to share a name during an upload", async (t) => {
  const bucket = await standIn(t);
  const sink = sinkOf(bucket);
  const ends = [await begin(sink, "a/x", SMALL), await begin(sink, "b", noise(10 * MIB))];
  for (const name of ["a", "b/x"]) await save(sink, name, SMALL);
  for (const end of ends) await refused(end, 409, "exists");
  assert.deepEqual(bucket.stored(sha256), { "a": small, "b/x": small });
});

it("the folders of a file that was just stored are not looked up again", async (t) => {
  const operations = [];
  const sink = sinkOf(await standIn(t, { intercept: (operation) => void operations.push(operation) }));
  await save(sink, "a/b/c/1", SMALL);
  operations.length = 0;
  await save(sink, "a/b/c/2", SMALL);
  assert.equal(operations.length, 7, operations.join());
});

it("a 501 that is not about the condition does not end its use", async (t) => {
  const intercept = (operation, key) => {
    if (operation === "PutObject") return key === "odd" ? s3Error(501, "NotImplemented") : void bucket.put("a", "old");
  };
  const bucket = await standIn(t, { intercept });
  const sink = sinkOf(bucket);
  await assert.rejects(save(sink, "odd", SMALL), /NotImplemented/);
  assert.equal(await save(sink, "a", SMALL), "a (1)");
});

it("one process keeps its own uploads apart with a key that can hold no name", async (t) => {
  const bucket = await standIn(t, { rights: ["PutObject", "GetObject", "ListBucket", "AbortMultipartUpload"] });
  const names = await Promise.all([LARGE, LARGE, SMALL].map((bytes) => save(s3Sink(bucket.config), "a", bytes)));
  assert.deepEqual(names.sort(), ["a", "a (1)", "a (2)"]);
});

it("a key that may not list takes a denied name for free only if it can read", async (t) => {
  for (const rights of [["GetObject", "DeleteObject"], ["DeleteObject"], []]) {
    const bucket = await standIn(t, {
      conditions: "ignored",
      rights: [...rights, "PutObject", "AbortMultipartUpload"],
    });
    bucket.put("a", "old");
    const mayRead = rights.includes("GetObject");
    const saving = save(sinkOf(bucket), "a", LARGE);
    await (mayRead ? saving : assert.rejects(saving, /need s3:ListBucket/));
    assert.deepEqual(bucket.stored(sha256), { a: old, ...mayRead && { "a (1)": large } });
  }
});

it("an earlier release's reservation is no file", async (t) => {
  const bucket = await standIn(t);
  for (const name of ["a", "b", "c"]) bucket.put(name, "", RESERVATION);
  const sink = sinkOf(bucket);
  await refused(() => s3Source(bucket.config, "a"), 404, "not_found");
  await refused(() => save(sink, "a", SMALL, { conditions: { "if-match": "*" } }), 412, "changed");
  await save(sink, "a", SMALL, { conditions: { "if-none-match": "*" } });
  await save(sinkOf(bucket, { ifExists: "fail" }), "b", LARGE);
  await save(sink, "c", SMALL);
  assert.deepEqual(bucket.stored(sha256), { "a": small, "b": large, "c": sha256(""), "c (1)": small });
});

it("a denial by KMS is given in the service's words", async (t) => {
  const reason = `User: arn:aws:sts::111122223333:assumed-role/${"role".repeat(16)}/${"session".repeat(9)} is not ` +
    "authorized to perform: kms:GenerateDataKey on resource: arn:aws:kms:us-east-1:111122223333:key/1234abcd";
  const denying = (denied) =>
    standIn(t, { intercept: (operation) => operation === denied && s3Error(403, "AccessDenied", reason) });
  const message = `access is denied: "${reason}" (AccessDenied)`;
  await assert.rejects(checkWritable(new S3Client((await denying("CreateMultipartUpload")).config), ""), { message });
  for (const [denied, bytes] of [["PutObject", SMALL], ["UploadPart", LARGE]]) {
    const bucket = await denying(denied);
    await assert.rejects(save(sinkOf(bucket), "a", bytes), { message });
    assert.deepEqual(bucket.stored(), {});
  }
});

describe("on Workers, whose cache rewrites the requests for a .pdf", () => {
  async function assertWorks(bucket) {
    const sink = sinkOf(bucket);
    for (const bytes of [new Uint8Array(0), SMALL]) await save(sink, "a.pdf", bytes);
    assert.equal((await s3Source(bucket.config, "a.pdf")).size, 0);
    assert.equal(sha256(await readAll((await s3Source(bucket.config, "a (1).pdf")).stream())), small);
    await refused(() => s3Source(bucket.config, "b.pdf"), 404, "not_found");
  }

  it("every request goes round the cache", async (t) => {
    const { mock } = t.mock.method(globalThis, "fetch");
    await assertWorks(await standIn(t));
    assert.deepEqual([...new Set(mock.calls.map(({ arguments: [, init] }) => init.cache))], ["no-store"]);
  });

  it("a GET takes the place of a HEAD, where the runtime is too old for that", async (t) => {
    const intercept = (operation, key) =>
      operation === "HeadObject" && key.endsWith(".pdf") && s3Error(403, "SignatureDoesNotMatch");
    const { Request } = globalThis;
    t.after(() => globalThis.Request = Request);
    globalThis.Request = class extends Request {
      constructor(url, init) {
        if (init?.cache) throw new TypeError("The 'cache' field on 'RequestInitializerDict' is not implemented.");
        super(url, init);
      }
    };
    await assertWorks(await standIn(t, { intercept }));
  });
});
