// What needs no S3 server. `fetch` is replaced, so nothing leaves the process, whichever host a URL names.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { folderLocation, objectLocation } from "../../dist/src/cli/s3/location.js";
import { configuredBucket } from "../../dist/src/cli/s3/settings.js";
import { S3Client } from "../../dist/src/s3/client.js";
import { s3Sink, s3Source } from "../../dist/src/s3/mod.js";
import { PartBuffer } from "../../dist/src/objects/part-buffer.js";
import { s3Service } from "../../dist/src/s3/s3-service.js";
import { readAll, refused, request } from "../support/contracts/checks.js";
import { noise, scratch } from "../support/data.js";
import { MIB } from "../support/sizes.js";

globalThis.fetch = () => assert.fail("A test must answer its own requests");

const BUCKET = { name: "box", accessKeyId: "id", secretAccessKey: "secret", endpoint: "http://127.0.0.1:1" };
const found = () => new Response(null, { headers: { "etag": '"1"', "content-length": "3" } });

/** Answers each request, and gives the list of them. */
function answering(t, reply) {
  const requests = [];
  t.mock.method(globalThis, "fetch", async (url, init) => {
    requests.push({ url: url.href, ...init });
    return await reply(init);
  });
  return requests;
}

/** Lets time pass until some work is over, and gives the milliseconds that took. */
async function fastForward(t, work) {
  t.mock.timers.enable({ apis: ["setTimeout"] });
  let over = false;
  const working = work().finally(() => over = true);
  working.catch(() => {});
  let passed = 0;
  for (; !over && passed < 1e7; passed += 100) {
    await new Promise(setImmediate);
    // Signing runs on other threads, in real time.
    await crypto.subtle.digest("SHA-256", new Uint8Array(0));
    t.mock.timers.tick(100);
  }
  await working;
  return passed;
}

it("a bucket is named in the host at Amazon, and in the path elsewhere", async (t) => {
  const requests = answering(t, found);
  const amazon = { endpoint: undefined };
  const cases = [
    [amazon, "https://box.s3.us-east-1.amazonaws.com/k"],
    [{ ...amazon, region: "cn-north-1" }, "https://box.s3.cn-north-1.amazonaws.com.cn/k"],
    [{ ...amazon, name: "a.b", region: "eu-west-1" }, "https://s3.eu-west-1.amazonaws.com/a.b/k"],
    [{ ...amazon, name: "Old_Name" }, "https://s3.us-east-1.amazonaws.com/Old_Name/k"],
    [{ ...amazon, addressingStyle: "path" }, "https://s3.us-east-1.amazonaws.com/box/k"],
    [{ endpoint: "https://s3.test:8443/base/" }, "https://s3.test:8443/base/box/k"],
    [{ endpoint: "https://s3.test", addressingStyle: "virtual" }, "https://box.s3.test/k"],
    [{ addressingStyle: "virtual" }, "http://127.0.0.1:1/box/k"],
  ];
  for (const [change] of cases) await s3Source({ ...BUCKET, ...change }, "k");
  assert.deepEqual(requests.map(({ url }) => url), cases.map(([, url]) => url));
});

it("a request is signed for its region, with its session token, and follows no redirect", async (t) => {
  const requests = answering(t, found);
  await s3Source({ ...BUCKET, region: "eu-west-1", sessionToken: "token" }, "a b+%(é)*//~");
  const [{ url, headers, redirect }] = requests;
  assert.equal(url, "http://127.0.0.1:1/box/a%20b%2B%25%28%C3%A9%29%2A//~");
  assert.match(headers.authorization, /Credential=id\/\d{8}\/eu-west-1\/s3\/.*SignedHeaders=\S*x-amz-security-token/);
  assert.deepEqual([headers["x-amz-security-token"], redirect], ["token", "manual"]);
});

it("a description that cannot work is refused at once", async () => {
  const changes = [{ name: undefined }, { name: "a/b" }, { name: ".." }, { secretAccessKey: "" }, { region: "a.b/" }];
  for (const change of [...changes, { endpoint: "s3.test" }, { endpoint: "http://[" }, { sessionToken: "a\nb" }]) {
    assert.throws(() => s3Sink({ ...BUCKET, ...change }), TypeError);
  }
  await assert.rejects(s3Source(BUCKET, "../other/key"), /cannot have/);
});

it("a failure that lasts is tried eight times, with growing pauses, and becomes a 503", async (t) => {
  const requests = answering(t, () => new Response(null, { status: 503, headers: { "retry-after": "2" } }));
  const passed = await fastForward(t, () => refused(() => s3Source(BUCKET, "k"), 503, "unavailable"));
  assert.equal(requests.length, 8);
  assert.ok(passed > 7 * 2000 + 6000, `${passed}`);
});

it("a request that is never answered is given up, and made again", async (t) => {
  const silence = ({ signal }) => new Promise((_, reject) => signal.onabort = () => reject(signal.reason));
  const requests = answering(t, (init) => requests.length === 1 ? silence(init) : found());
  await fastForward(t, () => s3Source(BUCKET, "k"));
  assert.equal(requests.length, 2);
});

it("a reply of another range or version is never passed on", async (t) => {
  const replies = [
    [() => new Response("abc", { headers: { etag: '"1"' } }), /passed over the range/],
    [() => new Response("bc", { status: 206, headers: { "etag": '"2"', "content-range": "bytes 1-2/3" } }), /changed/],
    [() => new Response("bcd", { status: 206, headers: { "content-range": "bytes 1-3/4" } }), /more than the range/],
  ];
  let reply;
  answering(t, ({ method }) => method === "HEAD" ? found() : reply());
  const source = await s3Source(BUCKET, "k");
  for (const [next, reason] of replies) {
    reply = next;
    await assert.rejects(readAll(source.stream({ start: 1, end: 3 })), reason);
  }
});

it("at Amazon, which keeps both a and a/b, a file is stored without a look at its folders", async (t) => {
  const requests = answering(t, found);
  const sink = s3Sink({ ...BUCKET, endpoint: undefined }, { ifExists: "overwrite" });
  await (await sink({ name: "a/b", type: "text/plain", request: request() })).writable.close();
  assert.deepEqual(requests.map(({ method }) => method), ["PUT"]);
});

describe("parts", () => {
  const sizesFor = (size, endpoint = BUCKET.endpoint) => {
    const sizeOf = s3Service(new S3Client({ ...BUCKET, endpoint })).partSizes("a", size);
    return Array.from({ length: 10_000 }, (_, index) => sizeOf(index + 1) / MIB);
  };

  it("grow for a file of unknown length, except at R2, and are equal for a declared one", async () => {
    const growing = sizesFor(undefined);
    assert.deepEqual([...new Set(growing)], [5, 10, 20, 40, 80, 128]);
    assert.equal(growing.reduce((sum, size) => sum + size), 795_000);
    assert.deepEqual([...new Set(sizesFor(undefined, "https://account.r2.cloudflarestorage.com"))], [5]);
    assert.deepEqual([...new Set(sizesFor(50_000 * MIB + 1))], [6]);
    assert.deepEqual([...new Set(sizesFor(1_280_000 * MIB))], [128]);
    await refused(() => sizesFor(1_280_000 * MIB + 1), 413, "too_large");
  });

  it("keep every byte as they grow", async () => {
    const bytes = noise(2_000_000);
    const parts = [];
    const buffer = new PartBuffer((number) => 70_000 * 2 ** (number >> 1), async (part) => {
      await new Promise(setImmediate);
      parts.push(part.slice());
    });
    for (let start = 0; start < bytes.length; start += 90_001) {
      await buffer.write(bytes.subarray(start, start + 90_001));
    }
    const rest = await buffer.drain();
    assert.deepEqual(parts.map(({ length }) => length / 70_000), [1, 2, 2, 4, 4, 8]);
    assert.ok(Buffer.concat([...parts, rest]).equals(bytes));
  });
});

it("an s3:// operand is taken as it is typed", () => {
  assert.deepEqual(["s3://b", "S3://b/", "s3://b/p", "s3://b/p/"].map((it) => folderLocation(it).key), [
    "",
    "",
    "p/",
    "p/",
  ]);
  assert.deepEqual(objectLocation("s3://b/a%20b?c#d"), { bucket: "b", key: "a%20b?c#d" });
  for (const operand of ["s3://b", "s3://b/p/"]) assert.throws(() => objectLocation(operand), /is a folder/);
  for (const operand of ["s3://", "s3://id:hid/den@b/"]) {
    assert.throws(
      () => folderLocation(operand),
      ({ message }) => /bucket's name/.test(message) && !/hid/.test(message),
    );
  }
});

describe("the command's settings", () => {
  const credentials = [
    "[default]\naws_access_key_id = default-id\naws_secret_access_key = a/b+c=",
    "[ work ] # a remark\nAWS_ACCESS_KEY_ID=work-id\n  aws_secret_access_key=s#1 ; a remark\naws_session_token = 't'",
  ].join("\n");
  const config = [
    "[default]\nregion = eu-west-1\nendpoint_url = http://127.0.0.1:1",
    "[profile work]\nservices = own\ns3 =\n  addressing_style = virtual\n  region = other\nregion = eu-north-1",
    "[services own]\nsqs =\n  endpoint_url = http://127.0.0.1:9\ns3 =\n  endpoint_url = http://127.0.0.1:2",
    "[profile sso]\nsso_session = mine",
  ].join("\n");

  function settingsWith(variables, encode = String) {
    for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
    const HOME = scratch({ ".aws/credentials": encode(credentials), ".aws/config": encode(config) });
    Object.assign(process.env, { HOME }, variables);
    return Object.values(configuredBucket("b")).slice(1);
  }

  it("come from a profile, however its files were saved", () => {
    const work = ["work-id", "s#1", "t", "eu-north-1", "http://127.0.0.1:2", "virtual"];
    const forWindows = (text) => `\ufeff${text.replaceAll("\n", "\r\n")}`;
    for (const encode of [String, forWindows, (text) => Buffer.from(forWindows(text), "utf16le")]) {
      assert.deepEqual(settingsWith({ AWS_PROFILE: "work" }, encode), work);
    }
    assert.deepEqual(settingsWith({}), [
      "default-id",
      "a/b+c=",
      undefined,
      "eu-west-1",
      "http://127.0.0.1:1",
      undefined,
    ]);
  });

  it("come from the environment first, and never mix a key with another's token", () => {
    const variables = {
      AWS_PROFILE: "work",
      AWS_ACCESS_KEY_ID: "id\r",
      AWS_SECRET_ACCESS_KEY: "secret",
      AWS_DEFAULT_REGION: "default",
      AWS_ENDPOINT_URL: "http://127.0.0.1:3",
    };
    assert.deepEqual(settingsWith(variables), ["id", "secret", undefined, "default", "http://127.0.0.1:3", "virtual"]);
    const narrower = { AWS_SESSION_TOKEN: "token", AWS_REGION: "region", AWS_ENDPOINT_URL_S3: "http://127.0.0.1:4" };
    assert.deepEqual(settingsWith({ ...variables, ...narrower }).slice(2, 5), Object.values(narrower));
  });

  it("say what is wrong with them", () => {
    assert.throws(() => settingsWith({ AWS_PROFILE: "none" }), /"none" is in neither/);
    assert.throws(() => settingsWith({ AWS_PROFILE: "sso" }), /uses sso_session/);
    assert.throws(() => settingsWith({ AWS_ACCESS_KEY_ID: "id" }), /need each other/);
    assert.throws(() => settingsWith({ AWS_CONFIG_FILE: scratch() }), /Cannot read/);
    assert.throws(() => settingsWith({ AWS_SHARED_CREDENTIALS_FILE: join(scratch(), "none") }), /no credentials/);
  });
});
