// The command against a stand-in for a bucket, on loopback.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { curl } from "../support/clients.js";
import { noise, scratch, sha256 } from "../support/data.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK, pipedrop, start } from "../support/pipedrop.js";
import { put } from "../support/put.js";
import { s3Environment } from "../support/radosgw.js";
import { anywhere, everywhere } from "../support/runtimes.js";
import { standIn } from "../support/s3-stand-in.js";
import { MIB } from "../support/sizes.js";

const LARGE = noise(5 * MIB + 1);

everywhere("a private authority is trusted by AWS_CA_BUNDLE, and only then", async (t, runtime) => {
  if (lacks(t, "openssl")) return;
  const cwd = scratch({ "empty.pem": "" });
  const issue = (name, flags) => {
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=${name} ${flags}`;
    execFileSync("openssl", `${request} -out ${name}.pem -keyout ${name}.key`.split(/ +/), { cwd, stdio: "ignore" });
  };
  issue("ca", "");
  issue("s3", "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE");
  const [cert, key] = ["s3.pem", "s3.key"].map((name) => readFileSync(join(cwd, name)));
  const bucket = await standIn(t, { tls: { cert, key }, objectLock: true });
  const trusting = (AWS_CA_BUNDLE) => ({ cwd, env: s3Environment(bucket.endpoint, { AWS_CA_BUNDLE }) });

  const refusals = [[undefined, /not trusted .*AWS_CA_BUNDLE/], ["empty.pem", /"empty.pem" holds no certificate/]];
  for (const [bundle, reason] of refusals) {
    const { status, stderr } = await pipedrop(runtime, ["receive", "s3://box", ...LOOPBACK], trusting(bundle));
    assert.match(stderr, reason);
    assert.deepEqual([status, stderr.includes("--fingerprint")], [1, false]);
  }
  const { url } = await start(t, runtime, ["receive", "s3://box"], trusting("ca.pem"));
  assert.equal((await curl(["-T", "-", `${url}a`], { input: LARGE })).status, 200);
  assert.deepEqual(bucket.stored(sha256), { a: sha256(LARGE) });
});

anywhere("a key that may only put takes a folder under overwrite, and is refused otherwise", async (t, runtime) => {
  const bucket = await standIn(t, { rights: ["PutObject"], prefix: "in/" });
  const env = s3Environment(bucket.endpoint);
  const { status, stderr } = await pipedrop(runtime, ["receive", "s3://box/in", ...LOOPBACK], { env });
  assert.match(stderr, /need s3:ListBucket; overwriting does without/);
  assert.deepEqual([status, bucket.stored()], [1, {}]);

  const server = await start(t, runtime, ["receive", "--if-exists", "overwrite", "s3://box/in"], { env });
  const cwd = scratch({ "d/large": LARGE, "d/e/small": "small" });
  mkdirSync(join(cwd, "d/empty"));
  const sent = await put(t, runtime, ["d", server.url], { cwd });
  assert.deepEqual([sent.status, await server.exited], [0, 0], sent.stderr);
  assert.deepEqual(bucket.created.sort(), [["in/d/e/small", 5], ["in/d/empty/", 0], ["in/d/large", LARGE.length]]);
});
