// How the command reads Amazon's shared files. Only the resolver is called, so nothing is dialled.
import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { describe, it } from "node:test";
import { configuredBucket } from "../../dist/src/cli/s3/settings.js";
import { bucketUrl } from "../../dist/src/s3/address.js";
import { scratch } from "../support/data.js";

const OWN = "http://127.0.0.1:1";
const KEYS = "aws_access_key_id = id\naws_secret_access_key = secret\n";

function resolve(config, variables = {}, credentials = `[default]\n${KEYS}[work]\n${KEYS}`) {
  for (const name of Object.keys(process.env)) if (name.startsWith("AWS_")) delete process.env[name];
  const HOME = scratch({
    ".aws/credentials": credentials,
    ".aws/config": config,
    "other": `[default]\nregion = other`,
  });
  Object.assign(process.env, { HOME }, variables);
  return configuredBucket("box");
}

describe("the endpoint is found", () => {
  const FILES = {
    "after a colon": [`[default]\nendpoint_url: ${OWN}`],
    "in [DEFAULT], which every section inherits": [`[DEFAULT]\nendpoint_url = ${OWN}\n[default]\nregion = a`],
    "in the later of [profile default] and [default]": [
      `[profile default]\nregion = a\n[default]\nendpoint_url=${OWN}`,
    ],
    "under a quoted name": [`[profile 'my work']\nendpoint_url = ${OWN}\n${KEYS}`, { AWS_PROFILE: "my work" }],
    "after a value of several lines": [`[default]\nnote = a\n  --b=c\n  [d]\nendpoint_url = ${OWN}`],
    "below s3, past a blank line and a remark": [
      `[default]\nservices=m\n[services m]\ns3=\n\n#\n\tendpoint_url=${OWN}`,
    ],
    "in a variable, whatever the services are": ["[default]\nservices = minio", { AWS_ENDPOINT_URL: OWN }],
  };
  for (const [title, files] of Object.entries(FILES)) it(title, () => assert.equal(resolve(...files).endpoint, OWN));
});

describe("Amazon is not chosen past", () => {
  const FILES = {
    "services without their section": ["[default]\nservices = minio", /names \[services minio\], which is missing/],
    "services whose section is empty": ["[default]\nservices = m\n[services m]", /\[services m\]/],
    "services whose section lacks the word": [
      `[default]\nservices=m\n[m]\ns3=\n endpoint_url=${OWN}`,
      /\[services m\]/,
    ],
    "an endpoint that is not indented": [
      `[default]\nservices=m\n[services m]\ns3=\nendpoint_url=${OWN}`,
      /no endpoint/,
    ],
    "an endpoint for s3api": [`[default]\ns3api =\n  endpoint_url = ${OWN}`, /"s3api.endpoint_url" gives no/],
    "a misspelt name": [`[default]\nendpoint-url = ${OWN}`, /"endpoint-url" gives no/],
    "a name taken from the variable": [`[default]\nAWS_ENDPOINT_URL = ${OWN}`, /"aws_endpoint_url" gives no/],
    "an empty endpoint": ["[default]\nendpoint_url =", /"endpoint_url" gives no/],
    "an endpoint that has become part of a value": [`[default]\noutput = json\n  endpoint_url ${OWN}`, /"output"/],
    "a value on the next line": [`[default]\nendpoint_url =\n  ${OWN}`, /line 3 of ".*config" is indented/],
    "a line without a value": ["[default]\nservices minio", /line 2 .* is neither/],
    "a title that is not closed": [`[default\nendpoint_url = ${OWN}`, /line 1 .* is neither/],
    "a setting before any title": [`endpoint_url = ${OWN}\n[default]`, /line 1 .* comes before/],
    "a repeated section": ["[default]\n[default]", /line 2 .* repeats a section/],
    "a repeated setting": ["[default]\nregion = a\nREGION = b", /line 3 .* repeats a setting/],
    "a title in capitals": [`[Default]\nendpoint_url = ${OWN}`, /\[Default\] is not read/],
    "a title without its word": [`[work]\nendpoint_url = ${OWN}`, /\[profile work\]/, { AWS_PROFILE: "work" }],
    "a config file that is not there": ["", /AWS_CONFIG_FILE names no file/, { AWS_CONFIG_FILE: "~/missing" }],
  };
  for (const [title, [config, reason, variables]] of Object.entries(FILES)) {
    it(title, () => assert.throws(() => resolve(config, variables), reason));
  }
});

it("Amazon is chosen past settings that are not about S3's address", () => {
  const config = [
    "[default]\nservices = m\nsts_regional_endpoints = regional\nuse_fips_endpoint = false",
    `ec2_metadata_service_endpoint = ${OWN}\n[services m]\nsqs =\n  endpoint_url = ${OWN}`,
    `[profile other]\nendpoint_url = ${OWN}`,
  ];
  assert.equal(resolve(config.join("\n")).endpoint, undefined);
  assert.equal(resolve("[default]\nservices = m", { AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: "true" }).endpoint, undefined);
});

it("Amazon's FIPS and dual-stack endpoints are used where they are asked for", () => {
  const hostOf = (...files) => bucketUrl(resolve(...files)).host;
  assert.equal(hostOf("[default]\nuse_fips_endpoint = True"), "box.s3-fips.us-east-1.amazonaws.com");
  assert.equal(
    hostOf("[default]\ns3 =\n  use_dualstack_endpoint = true", { AWS_USE_FIPS_ENDPOINT: "true" }),
    "box.s3-fips.dualstack.us-east-1.amazonaws.com",
  );
});

it("paths are expanded", () => {
  for (const path of ["~/other", "$HOME/other", "${HOME}/other"]) {
    assert.equal(resolve("", { AWS_CONFIG_FILE: path }).region, "other");
  }
  assert.equal(resolve("[default]\nca_bundle = ~/a.pem").caBundle, join(process.env.HOME, "a.pem"));
  assert.equal(resolve("[default]\nca_bundle = a.pem", { AWS_CA_BUNDLE: "b.pem" }).caBundle, "b.pem");
});

it("a key, its secret and its token come from one file", () => {
  assert.equal(resolve(`[default]\n${KEYS}aws_session_token = stale`).sessionToken, undefined);
  assert.equal(resolve("", {}, `[default]\n${KEYS}aws_security_token = token`).sessionToken, "token");
  assert.throws(
    () => resolve(`[default]\n${KEYS}`, {}, "[default]\naws_access_key_id = other"),
    /no aws_secret_access_key/,
  );
  assert.throws(() => resolve("", {}, "[default]\naws_secret_access_key = secret"), /no aws_access_key_id/);
});

it("a line that is not understood is never shown", () => {
  assert.throws(() => resolve("", {}, "[default]\nhidden"), ({ message }) => !message.includes("hidden"));
});
