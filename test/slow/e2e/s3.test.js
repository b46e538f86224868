// Everything that needs a real S3 server, in one file so that it is started once.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { describe, it } from "node:test";
import { receive } from "../../../dist/mod.js";
import { s3Sink, s3Source } from "../../../dist/src/s3/mod.js";
import { sinkCapabilities } from "../../../dist/src/transfer/sink.js";
import { ageEncrypt, partsOf } from "../../support/age.js";
import { CREDENTIALS, newBucket } from "../../support/bucket.js";
import { begin, curl } from "../../support/clients.js";
import { readAll, refused, request } from "../../support/contracts/checks.js";
import { eventually, filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { get } from "../../support/get.js";
import { moveIntoNamespace } from "../../support/namespace.js";
import { lacks } from "../../support/needs.js";
import { binary, ROOT } from "../../support/paths.js";
import { LOOPBACK, pipedrop, start } from "../../support/pipedrop.js";
import { launch, run } from "../../support/processes.js";
import { put } from "../../support/put.js";
import { GUEST, s3Environment, sharedRadosgw } from "../../support/radosgw.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { assertKeepsContracts, assertTwentySurvive } from "../../support/s3-cases.js";
import { answer, cutReply, damage, dropReply, dropRequest, oneInFive, s3Proxy } from "../../support/s3-proxy.js";
import { MIB } from "../../support/sizes.js";
import { create, patch, tus, tusUpload } from "../../support/tus.js";
import { scaled } from "../soak/scale.js";

// Where that is allowed, not even a mistake can reach Amazon.
moveIntoNamespace("s3.test");

const PART = 5 * MIB;
const SMALL = noise(1000);
const LARGE = noise(PART + 1000);
const gateway = sharedRadosgw();
const fixture = (name) => join(ROOT, "test/slow/e2e/fixtures", name);

/** A test's body, which also gets a new bucket with its `endpoint`, and the `env` of a command that uses it. */
const withBucket = (body) => async (t, runtime) => {
  const endpoint = await gateway(t);
  if (endpoint) await body(t, { ...await newBucket(endpoint), endpoint, env: s3Environment(endpoint) }, runtime);
};

/** A test for what does not depend on the runtime. */
const test = (title, body) => it(title, (t) => withBucket(body)(t, NODE));

anywhere("the sink and the source keep their contracts", async (t, runtime) => {
  const endpoint = await gateway(t);
  if (endpoint) await assertKeepsContracts(runtime, endpoint);
});

everywhere(
  "a large upload of unknown length arrives though one request in five fails, with at most three parts held",
  withBucket(async (t, bucket, runtime) => {
    const proxy = await s3Proxy(t, bucket.endpoint, oneInFive());
    const size = scaled(200e6, 40e6);
    const config = JSON.stringify({ ...bucket.config, endpoint: proxy.url });
    const { stdout, stderr } = await run([...runtime.argv, fixture("s3-parts.js"), config, String(size)], bucket);
    assert.ok(stdout, stderr);
    const report = JSON.parse(stdout);
    assert.deepEqual([report.status, await bucket.stored("", sha256)], [200, { "large.bin": report.sha256 }]);
    assert.ok(proxy.faults >= size / 20e6);
    // The third is the copy that `fetch` makes of the one on its way.
    assert.equal(report.bufferBytes, 2 * PART);
    assert.ok(report.mostUnstored < 2 * PART + MIB, `${report.mostUnstored}`);
    await bucket.remove("large.bin");
  }),
);

test("a folder is named through failing listings, and merged where none is allowed", async (t, bucket) => {
  await bucket.put("album/a", "1");
  async function nameThrough(faults, ifExists) {
    const proxy = await s3Proxy(t, bucket.endpoint, (operation) => operation === "ListObjectsV2" && faults.shift());
    return sinkCapabilities.of(s3Sink({ ...bucket.config, endpoint: proxy.url }, { ifExists })).nameFolder("album");
  }
  const empty = ({ response }) => response.end();
  assert.equal(await nameThrough([answer(503, "SlowDown"), cutReply, empty]), "album (1)");
  assert.equal(await nameThrough([answer(403, "AccessDenied")]), "album");
  assert.equal(await nameThrough([answer(501, "NotImplemented")], "fail"), "album");
});

test("the command replaces a file under --if-exists update", async (t, { name, env, put, stored }) => {
  await put("a", "old");
  const { url } = await start(t, NODE, ["receive", `s3://${name}`, "--if-exists", "update"], { env });
  assert.equal((await curl(["-T", "-", `${url}a`], { input: SMALL })).status, 200);
  assert.deepEqual(await stored("", sha256), { a: sha256(SMALL) });
});

test("two processes take 20 uploads of one name at once", assertTwentySurvive);

test("rclone move, during a large upload, takes nothing but the whole file", async (t, bucket) => {
  if (lacks(t, "rclone")) return;
  const { name, env, endpoint, unfinished } = bucket;
  const moved = scratch();
  async function move() {
    const remote = {
      RCLONE_CONFIG: "",
      RCLONE_S3_PROVIDER: "Ceph",
      RCLONE_S3_ENDPOINT: endpoint,
      RCLONE_S3_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
      RCLONE_S3_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
      AWS_EC2_METADATA_DISABLED: "true",
    };
    const { status, stderr } = await run(["rclone", "move", `:s3:${name}`, moved], { env: { ...env, ...remote } });
    assert.equal(status, 0, stderr);
    return filesIn(moved, sha256);
  }
  const server = await start(t, NODE, ["receive", `s3://${name}`], { env });
  const bytes = noise(12e6);
  const { socket } = await begin(t, "PUT", `${server.url}a`, { "content-length": 12e6 }, bytes.subarray(0, 11e6));
  await eventually(async () => (await unfinished()).length === 1);
  assert.deepEqual(await move(), {});
  socket.end(bytes.subarray(11e6));
  assert.deepEqual([await server.exited, await move()], [0, { a: sha256(bytes) }]);
});

describe("a key for one prefix is enough", () => {
  const KEYS = {
    "to number files, if it may list there": ["rename", ["PutObject", "ListBucket"]],
    "to number files, if it may read and delete": ["rename", ["PutObject", "GetObject", "DeleteObject"]],
    "to overwrite, if it may only put": ["overwrite", ["PutObject"]],
  };
  for (const [title, [ifExists, rights]] of Object.entries(KEYS)) {
    test(title, async (t, { name, env, grant, keys }) => {
      await grant(rights, "in/");
      const argv = ["receive", "--keep", "--if-exists", ifExists, `s3://${name}/in/`];
      const { url } = await start(t, NODE, argv, { env: { ...env, ...GUEST } });
      for (const input of [SMALL, LARGE]) assert.equal((await curl(["-T", "-", `${url}a`], { input })).status, 200);
      assert.deepEqual(await keys(), ifExists === "rename" ? ["in/a", "in/a (1)"] : ["in/a"]);
    });
  }

  test("for two processes to take 20 uploads of one name", async (t, bucket) => {
    await bucket.grant(
      ["PutObject", "GetObject", "AbortMultipartUpload", "ListBucket", "ListBucketMultipartUploads"],
      "race/",
    );
    await assertTwentySurvive(t, { ...bucket, env: { ...bucket.env, ...GUEST } });
  });
});

anywhere(
  "the command receives and sends through a failing network",
  withBucket(async (t, { name, endpoint, stored }, runtime) => {
    const proxy = await s3Proxy(t, endpoint, oneInFive());
    const env = s3Environment(proxy.url);
    const receiver = await start(t, runtime, ["receive", "--count", "2", `s3://${name}/in box+%`], { env });
    assert.equal((await curl(["-T", "-", `${receiver.url}%5B%C3%A9%5D.bin`], { input: LARGE })).status, 200);
    await tusUpload(receiver.url, LARGE, { chunkSize: 2e6, metadata: { filename: "[é].bin" }, retryDelays: [] });
    assert.equal(await receiver.exited, 0);
    const paths = receiver.events("done").map(({ path }) => path);
    assert.deepEqual(paths, [`s3://${name}/in box+%/[é].bin`, `s3://${name}/in box+%/[é] (1).bin`]);
    const hash = sha256(LARGE);
    assert.deepEqual(await stored("", sha256), { "in box+%/[é].bin": hash, "in box+%/[é] (1).bin": hash });

    let reads = 0;
    const cutting = await s3Proxy(t, endpoint, (operation) => operation === "GetObject" && reads++ % 2 && cutReply);
    const sender = await start(t, runtime, ["send", paths[0]], { env: s3Environment(cutting.url) });
    const first = await curl(["-r", "0-99999", sender.url]);
    const rest = await curl(["-r", "100000-", sender.url]);
    assert.deepEqual([first.status, rest.status, sha256(Buffer.concat([first.body, rest.body]))], [206, 206, hash]);
    assert.deepEqual([cutting.faults, await sender.exited], [2, 0]);
  }),
);

anywhere(
  "--unpack stores an archive's files, and any other upload as it is, by a plain request and by tus",
  withBucket(async (t, { name, env, stored }, runtime) => {
    const folder = scratch({ "d/large.bin": LARGE, "d/e/small.bin": SMALL });
    mkdirSync(join(folder, "d/empty"));
    const tar = (flags, path) => execFileSync("tar", [flags, "-", "-C", folder, path], { maxBuffer: Infinity });
    const uploads = { "a.tgz": tar("czf", "d"), "b.tar": tar("cf", "d/e"), "large": LARGE, "small": SMALL };
    const server = await start(t, runtime, ["receive", "--keep", "--unpack", `s3://${name}/`], { env });
    for (const [file, input] of Object.entries(uploads)) {
      assert.equal((await curl(["-T", "-", `${server.url}plain/${file}`], { input })).status, 200);
      await tusUpload(server.url, input, { chunkSize: 2e6, metadata: { filename: `tus/${file}` }, retryDelays: [] });
    }
    const [large, small] = [sha256(LARGE), sha256(SMALL)];
    const expected = { "d/large.bin": large, "d/e/small.bin": small, "d/empty/": sha256(""), large, small };
    for (const way of ["plain", "tus"]) {
      assert.deepEqual(await stored(`${way}/`, sha256), expected);
      assert.deepEqual(await stored(`${way} (1)/`, sha256), { "d/e/small.bin": small }, "the second archive, whole");
    }
    const cutOff = uploads["a.tgz"].subarray(0, -5000);
    const { url } = await create(server.url, cutOff.length, { filename: "cut/a.tgz" });
    assert.equal((await patch(url, 0, cutOff)).status, 400);
    assert.deepEqual(Object.keys(await stored("cut/")).filter((key) => /unfinished/.test(key)), []);
  }),
);

test("--if-exists, --echo and preconditions work as for a folder", async (t, { name, env, put, stored }) => {
  await put("a", "old");
  const serve = (...flags) => start(t, NODE, ["receive", "--keep", ...flags, `s3://${name}/`], { env });
  const [failing, replacing] = await Promise.all([
    serve("--if-exists", "fail"),
    serve("--if-exists", "overwrite", "--echo"),
  ]);
  const upload = ({ url }, ...args) => curl(["-T", "-", ...args, `${url}a`], { input: "new" });
  assert.equal((await upload(failing)).status, 409);
  assert.equal((await upload(replacing, "-H", 'If-Match: "other"')).status, 412);
  assert.deepEqual(await stored("", sha256), { a: sha256("old") });
  assert.equal((await upload(replacing, "-H", "If-Match: *")).text, "new");
  assert.deepEqual(await stored("", sha256), { a: sha256("new") });
});

everywhere(
  "a broken upload, a cancelled one and Ctrl-C leave nothing",
  withBucket(async (t, { name, endpoint, unfinished, stored }, runtime) => {
    // The second part of one upload is never answered, and must not hold up the exit.
    const isStuck = (_, { url }) => url.includes("/stuck?partNumber=2") && (() => {});
    const proxy = await s3Proxy(t, endpoint, isStuck);
    const server = await start(t, runtime, ["receive", "--keep", `s3://${name}/`], { env: s3Environment(proxy.url) });
    const beginPut = (file, body) => begin(t, "PUT", server.url + file, { "content-length": 3 * PART }, body);
    async function beginTus(filename) {
      const { url } = await create(server.url, 3 * PART, { filename });
      assert.equal((await patch(url, 0, LARGE)).status, 204);
      return url;
    }
    const [broken, cancelled] = await Promise.all([beginPut("broken", noise(PART + MIB)), beginTus("cancelled")]);
    await Promise.all([beginPut("stuck", noise(2 * PART + MIB)), beginTus("held")]);
    await eventually(async () => (await unfinished()).length === 4 && proxy.faults === 1);

    broken.socket.resetAndDestroy();
    assert.equal((await tus("DELETE", cancelled)).status, 204);
    await eventually(async () => Object.keys(await stored()).join() === "unfinished: held,unfinished: stuck");
    server.kill("SIGINT");
    await eventually(() => server.kill("SIGINT") === false);
    assert.deepEqual([await server.exited, await stored()], [130, {}]);
  }),
);

describe("an upload through the library", () => {
  /** Uploads through a proxy that has a list of faults for each operation. Gives the status. */
  async function upload(t, bucket, body, faults, options) {
    const proxy = await s3Proxy(t, bucket.endpoint, (operation) => faults[operation]?.shift());
    const handler = receive(s3Sink({ ...bucket.config, endpoint: proxy.url }, options));
    const { status } = await handler(request("a", { method: "PUT", body }));
    assert.deepEqual(Object.values(faults).flat(), [], "every fault was met");
    return status;
  }

  const SURVIVED = {
    "the answer to its put is lost": [SMALL, () => ({ PutObject: [dropReply] })],
    "its put meets another, and is damaged": [SMALL, () => ({
      PutObject: [answer(409, "ConditionalRequestConflict"), damage, answer(429, "TooManyRequests")],
    })],
    "an answer is lost at each step": [LARGE, () => ({
      CreateMultipartUpload: [dropReply, cutReply],
      UploadPart: [dropReply],
      CompleteMultipartUpload: [dropReply],
    })],
    "a 200 holds an error, or nothing": [LARGE, () => ({
      UploadPart: [answer(400, "RequestTimeout")],
      CompleteMultipartUpload: [answer(200, "InternalError"), ({ response }) => response.end("  ")],
    })],
  };
  for (const [title, [body, faults]] of Object.entries(SURVIVED)) {
    test(`is stored once where ${title}`, async (t, bucket) => {
      for (const ifExists of ["rename", "overwrite"]) {
        assert.equal(await upload(t, bucket, body, faults(), { ifExists, prefix: `${ifExists}/` }), 200);
      }
      assert.deepEqual(await bucket.stored("", sha256), { "overwrite/a": sha256(body), "rename/a": sha256(body) });
    });
  }

  test("fails, and leaves nothing, where a step is refused", async (t, bucket) => {
    const refusals = [
      { CreateMultipartUpload: [dropReply, answer(403, "ExpiredToken")] },
      { UploadPart: [answer(403, "AccessDenied")], AbortMultipartUpload: [answer(503, "SlowDown")] },
      { CompleteMultipartUpload: [answer(200, "InvalidPart")], AbortMultipartUpload: [dropReply] },
    ];
    for (const faults of refusals) {
      assert.deepEqual([await upload(t, bucket, LARGE, faults), await bucket.stored()], [500, {}]);
    }
  });

  test("takes the next name where another write wins between its look and its put", async (t, bucket) => {
    await bucket.put("a", "old");
    assert.equal(await upload(t, bucket, SMALL, { HeadObject: Array(2).fill(answer(404, "NoSuchKey")) }), 200);
    assert.deepEqual(await bucket.stored("", sha256), { "a": sha256("old"), "a (1)": sha256(SMALL) });
  });
});

test("an object that changes during a download breaks it", async (t, { name, config, endpoint, put, remove }) => {
  await put("a", LARGE);
  const source = await s3Source(config, "a");
  const begun = await source.stream();
  await put("a", noise(LARGE.length, 2));
  // The server may go on with the old version, or break off.
  await refused(() => readAll(begun), 500, "source_changed");
  await refused(() => source.stream({ start: 5, end: 9 }), 500, "source_changed");
  const replaced = await source.refresh();
  await remove("a");
  await refused(() => replaced.stream(), 500, "source_changed");

  await put("a", LARGE);
  let reads = 0;
  const replaceAndCut = (exchange) =>
    cutReply({ ...exchange, forward: () => exchange.forward().finally(() => put("a", SMALL)) });
  const proxy = await s3Proxy(t, endpoint, (operation) => operation === "GetObject" && ++reads === 2 && replaceAndCut);
  const sender = await start(t, NODE, ["send", `s3://${name}/a`], { env: s3Environment(proxy.url) });
  assert.notEqual((await curl(sender.url)).exit, 0);
  assert.equal((await sender.event("failed")).code, "source_changed");
  assert.deepEqual([sha256((await curl(sender.url)).body), await sender.exited], [sha256(SMALL), 0]);
});

test("a fault stops the command before it listens, with one line and no secret", async (t, bucket) => {
  const { name, endpoint } = bucket;
  const [secret, token] = ["s3cr3t-of-mine", "t0ken-of-mine"];
  const keys = { AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId, AWS_SECRET_ACCESS_KEY: secret, AWS_SESSION_TOKEN: token };
  const through = async (choose) => ({ AWS_ENDPOINT_URL: (await s3Proxy(t, endpoint, choose)).url });
  let followed = 0;
  const elsewhere = await s3Proxy(t, endpoint, () => void followed++);
  const moved = answer(301, "PermanentRedirect", {
    headers: { "x-amz-bucket-region": "eu-west-1", "location": elsewhere.url },
  });
  const misdirected = answer(400, "AuthorizationHeaderMalformed", { more: "<Region>eu-west-1</Region>" });
  const quoting = answer(400, "Odd", { more: `<Message>Got ${token}\nand ${secret}</Message>` });
  const denying = (denied) => through((operation) => operation === denied && answer(403, "AccessDenied"));
  await bucket.put("reserved", "", { "x-amz-meta-pipedrop-reserved": "true" });

  const [into, from] = [["receive", `s3://${name}/in/`], ["send", `s3://${name}/a`]];
  const faults = [
    [into, { AWS_SHARED_CREDENTIALS_FILE: join(scratch(), "none") }, "there are no credentials"],
    [into, keys, "the secret access key is wrong"],
    [from, keys, "the secret access key is wrong"],
    [into, { ...keys, AWS_ACCESS_KEY_ID: secret }, "the access key ID is not known"],
    [into, { ...keys, AWS_SESSION_TOKEN: `${token}\n${token}` }, "a line break"],
    [into, { AWS_ENDPOINT_URL: endpoint.replace("//", `//me:${secret}@`) }, "without a login"],
    [["receive", "s3://missing/"], {}, "there is no such bucket"],
    [["send", "s3://missing/a"], {}, "there is no such bucket"],
    [from, {}, "there is no such object"],
    [["send", `s3://${name}/reserved`], {}, "it is still being uploaded"],
    [["send", `s3://${name}/x/../reserved`], {}, 'cannot have "." or ".."'],
    [into, await through(() => moved), "the bucket is in the region eu-west-1, not in us-east-1"],
    [from, await through(() => misdirected), "the bucket is in the region eu-west-1, not in us-east-1"],
    [into, { ...keys, ...await through(() => quoting) }, 'the service answered "Got ...and ..." (Odd)'],
    [into, GUEST, "need s3:ListBucket"],
    [from, GUEST, "need s3:GetObject"],
    [into, await denying("CreateMultipartUpload"), "need s3:PutObject"],
    [into, await through(() => ({ response }) => response.end("<html>")), "not that of an S3 service"],
    [from, await through(() => dropRequest), "the connection to 127.0.0.1"],
    [from, await through(() => answer(503, "SlowDown")), "the service answered 503 (SlowDown)"],
  ];
  await Promise.all(faults.map(async ([argv, variables, reason]) => {
    const env = s3Environment(endpoint, variables);
    const { status, stdout, stderr } = await pipedrop(NODE, [...argv, ...LOOPBACK], { env, timeout: 60_000 });
    assert.deepEqual([status, stdout, stderr.split("\n").length], [1, "", 2], stderr);
    assert.ok(stderr.includes(`"${argv[1]}": `) && stderr.includes(reason), stderr);
    for (const hidden of [secret, token, CREDENTIALS.secretAccessKey]) assert.ok(!stderr.includes(hidden), stderr);
  }));
  assert.deepEqual([followed, Object.keys(await bucket.stored())], [0, ["reserved"]]);
});

describe("the example takes uploads into a bucket", () => {
  /** edge-runtime is one of the tests' packages, so the example runs from a folder that has both it and pipedrop. */
  function project() {
    const folder = scratch({ "package.json": '{ "type": "module" }', "node_modules/.keep": "" });
    cpSync(join(ROOT, "examples/s3"), folder, { recursive: true });
    symlinkSync(ROOT, join(folder, "node_modules/pipedrop"));
    for (const name of ["edge-runtime", "esbuild"]) {
      symlinkSync(join(ROOT, "test/node_modules", name), join(folder, "node_modules", name));
    }
    return folder;
  }
  const COMMANDS = {
    "Deno.serve": () => [binary("deno"), "run", "--allow-net=127.0.0.1", "--allow-env", `${ROOT}examples/s3/deno.js`],
    "edge-runtime": () => [binary("node"), join(project(), "edge-runtime.js")],
  };
  for (const [platform, command] of Object.entries(COMMANDS)) {
    test(`under ${platform}`, async (t, { name, endpoint, stored }) => {
      const env = s3Environment(endpoint, {
        AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
        AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
        BUCKET: name,
        PASSWORD: "open",
        PORT: "0",
      });
      const [, url] = await launch(t, command(), { env }).stdout.until(/^(http\S+)\n/);
      const login = ["-u", "me:open"];
      assert.equal((await curl(["-T", scratchFile("a.bin", SMALL), url])).status, 401);
      assert.match((await curl([...login, "-H", "accept: text/html", url])).text, /<form/);
      assert.equal((await curl([...login, "-T", scratchFile("a.bin", LARGE), url])).status, 200);
      assert.equal((await curl([...login, "-F", `f=@${scratchFile("a.bin", SMALL)}`, url])).status, 200);
      const headers = { authorization: `Basic ${btoa("me:open")}` };
      await tusUpload(url, LARGE, { headers, chunkSize: 2e6, metadata: { filename: "tus.bin" }, retryDelays: [] });
      const expected = { "a.bin": sha256(LARGE), "a (1).bin": sha256(SMALL), "tus.bin": sha256(LARGE) };
      assert.deepEqual(await stored("inbox/", sha256), expected);
    });
  }
});

test("--encrypt decrypts into a bucket, also an archive, and encrypts from one", async (t, { name, env, stored }) => {
  if (lacks(t, "age")) return;
  const cwd = scratch({ large: LARGE, small: SMALL });
  execFileSync("tar", ["cf", "both.tar", "small"], { cwd });
  const receiver = await start(t, NODE, ["receive", "--encrypt", "--unpack", `s3://${name}/in/`], { env });
  const { url, key } = partsOf(receiver.url);
  const cut = (await ageEncrypt(key, LARGE)).subarray(0, -1);
  assert.equal((await curl(["-T", "-", `${url}cut`], { input: cut })).status, 400);
  const { stderr } = await put(t, NODE, ["large", "both.tar", receiver.url], { cwd });
  assert.equal(await receiver.exited, 0, stderr);
  assert.deepEqual(await stored("in/", sha256), { large: sha256(LARGE), small: sha256(SMALL) });

  const sender = await start(t, NODE, ["send", "--encrypt", `s3://${name}/in/large`], { env });
  assert.deepEqual(filesIn((await get(NODE, [sender.url])).cwd, sha256), { large: sha256(LARGE) });
});
