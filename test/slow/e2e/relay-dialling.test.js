// What stands between a command and its relay: proxies, nginx and TLS.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import https from "node:https";
import { join } from "node:path";
import { it } from "node:test";
import { curl } from "../../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../../support/data.js";
import { documentOf } from "../../support/docs.js";
import { lacks, which } from "../../support/needs.js";
import { startNginx } from "../../support/nginx.js";
import { pipedrop } from "../../support/pipedrop.js";
import { launch, Output } from "../../support/processes.js";
import { startRelay, startThrough, TOKEN, WITH_TOKEN } from "../../support/relay.js";
import { anywhere, everywhere, NODE } from "../../support/runtimes.js";
import { accepting, freePort } from "../../support/sockets.js";
import { tusUpload } from "../../support/tus.js";

/** More than nginx takes in a request by default. */
const DATA = noise(3_000_000);
const data = scratchFile("data.bin", DATA);
const OTHER_FINGERPRINT = "ab".repeat(32);

/** An authority, and a certificate from it for 127.0.0.1. Deno takes no certificate that is its own authority. */
function issueCertificate() {
  const cwd = scratch();
  const request = (flags) => {
    const common = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    execFileSync("openssl", `${common} ${flags}`.split(" "), { cwd, stdio: "ignore" });
  };
  request("-subj /CN=authority -out ca.pem -keyout ca.key");
  const extensions = "-addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
  request(`-subj /CN=relay -CA ca.pem -CAkey ca.key ${extensions} -out cert.pem -keyout key.pem`);
  const fingerprint = new X509Certificate(readFileSync(join(cwd, "cert.pem"))).fingerprint256;
  return { folder: cwd, authority: join(cwd, "ca.pem"), fingerprint };
}

const issued = issueCertificate();
const NO_PROXIES = Object.fromEntries(
  ["http_proxy", "https_proxy", "all_proxy", "no_proxy"].flatMap((name) => [[name], [name.toUpperCase()]]),
);
const TRUSTING = { ...NO_PROXIES, NODE_EXTRA_CA_CERTS: issued.authority, DENO_CERT: issued.authority };
const visit = (...args) => curl(["--cacert", issued.authority, ...args]);

/** Starts tinyproxy, which connects only to the relay's port. `connections()` is how often its log says that it has. */
async function startProxy(t, relay, settings = "") {
  const port = await freePort(t);
  const folder = scratch({
    conf: `Port ${port}\nListen 127.0.0.1\nConnectPort ${relay.port}\nLogFile "log"\nLogLevel Connect\n${settings}\n`,
  });
  launch(t, [which("tinyproxy"), "-d", "-c", "conf"], { cwd: folder });
  await accepting(port);
  const log = () => readFileSync(join(folder, "log"), "utf8");
  return { host: `127.0.0.1:${port}`, log, connections: () => log().split("Established connection").length - 1 };
}

/** Starts a relay behind the manual's nginx server, which `edit` may change. */
async function behindNginx(t, runtime, { prefix = "", edit = (directives) => directives } = {}) {
  const port = await freePort(t);
  const url = `https://127.0.0.1:${port}${prefix}`;
  const relay = await startRelay(t, runtime, ["--public-url", url]);
  const [, server] = documentOf("docs/guides/relay.md").match(/```nginx\nserver \{(.*?)\}\n```/s);
  const directives = server
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replaceAll("/etc/ssl/relay", issued.folder)
    .replace("location /", `location ${prefix}/`)
    .replace("127.0.0.1:8080", new URL(relay.listening.urls.at(-1)).host);
  await startNginx(t, edit(directives));
  return { url, port };
}

/** Sends the data through a relay, and gives the command once it has ended. */
async function assertSends(t, runtime, relay, { flags = [], env, visitor = [] }) {
  const command = await startThrough(t, runtime, relay, ["send", data, "--grace", "0", ...flags], { env });
  const { error, body } = await visit(...visitor, command.url);
  assert.deepEqual([error, sha256(body)], ["", sha256(DATA)]);
  assert.deepEqual([await command.exited, command.stderr.text], [0, ""]);
  return command;
}

/** What a command says that cannot use its relay. */
async function complaintOf(runtime, { url }, { flags = [], env }) {
  const options = { env: { ...WITH_TOKEN, ...env }, timeout: 60_000 };
  const { status, stdout, stderr } = await pipedrop(runtime, ["send", data, "--relay", url, ...flags], options);
  assert.deepEqual([status, stdout], [1, ""], stderr);
  assert.match(stderr, /^pipedrop: Cannot use the relay at [^\n]+\n$/);
  return stderr;
}

everywhere("a command dials through HTTPS_PROXY, unless NO_PROXY names the relay", async (t, runtime) => {
  if (lacks(t, "tinyproxy")) return;
  const relay = await startRelay(t, NODE);
  const proxy = await startProxy(t, relay);
  const env = { ...NO_PROXIES, HTTPS_PROXY: `http://${proxy.host}` };
  await assertSends(t, runtime, relay, { env: { ...env, NO_PROXY: "other.test" } });
  assert.match(proxy.log(), new RegExp(`CONNECT 127.0.0.1:${relay.port} HTTP/1.1`));
  assert.equal(proxy.connections(), 1);
  await assertSends(t, runtime, relay, { env: { ...env, NO_PROXY: "other.test, 127.0.0.1" } });
  assert.equal(proxy.connections(), 1);
});

everywhere("a command logs in to its proxy, and speaks TLS to nginx through it", async (t, runtime) => {
  if (lacks(t, "tinyproxy", "nginx")) return;
  const relay = await behindNginx(t, NODE);
  const proxy = await startProxy(t, relay, "BasicAuth ann open-sesame");
  const as = (login) => ({ env: { ...TRUSTING, https_proxy: `http://${login}${proxy.host}` } });
  assert.match(await complaintOf(runtime, relay, as("")), /the proxy \S+ answered 407/);
  const complaint = await complaintOf(runtime, relay, as("ann:not-this@"));
  assert.match(complaint, /the proxy \S+ answered 40[17]/);
  assert.doesNotMatch(complaint, /not-this/);
  assert.equal(proxy.connections(), 0);
  await assertSends(t, runtime, relay, as("ann:open%2Dsesame@"));
  assert.equal(proxy.connections(), 1);
  assert.ok(!proxy.log().includes(TOKEN));
});

everywhere("nginx's certificate must be trusted for its name, or have the fingerprint", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  const log = scratchFile("access.log", "");
  const relay = await behindNginx(t, NODE, { edit: (text) => text.replace("access_log off", `access_log ${log}`) });
  assert.match(await complaintOf(runtime, relay, { env: NO_PROXIES }), /not trusted .*--fingerprint/);
  const misnamed = { url: relay.url.replace("127.0.0.1", "localhost") };
  assert.match(await complaintOf(runtime, misnamed, { env: TRUSTING }), /not trusted/);
  const wrongPin = { flags: ["--fingerprint", OTHER_FINGERPRINT], env: TRUSTING };
  assert.match(await complaintOf(runtime, relay, wrongPin), /another fingerprint/);
  assert.equal(readFileSync(log, "utf8"), "", "the token has not been sent");
  await assertSends(t, runtime, relay, { flags: ["--fingerprint", issued.fingerprint], env: NO_PROXIES });
  assert.match(readFileSync(log, "utf8"), /"GET /);
});

async function assertReceives(t, runtime, relay) {
  const inbox = scratch();
  const command = await startThrough(t, runtime, relay, ["receive", inbox, "--count", "3"], { env: TRUSTING });
  assert.ok(command.url.startsWith(`${relay.url}/`), command.url);
  const forged = ["--interface", "127.0.0.2", "-H", "x-forwarded-for: 127.0.0.9"];
  const page = await visit("-L", "-A", "Mozilla/5.0", "-H", "accept: text/html", command.url.slice(0, -1));
  assert.match(page.text, /<form/);
  assert.equal((await visit(...forged, "-T", data, `${command.url}a%20%25%3F%23%C3%A9`)).status, 200);
  const origin = `origin: ${new URL(relay.url).origin}`;
  assert.equal((await visit("-H", origin, "-F", `f=@${data};filename=form`, command.url)).status, 200);
  const { DefaultHttpStack } = await import("tus-js-client");
  const httpStack = new DefaultHttpStack({ ca: readFileSync(issued.authority) });
  const options = { httpStack, chunkSize: 2_000_000, metadata: { filename: "tus" }, retryDelays: [] };
  assert.ok((await tusUpload(command.url, DATA, options)).startsWith(command.url));
  assert.equal(await command.exited, 0);
  assert.deepEqual(filesIn(inbox, sha256), { "a %?#é": sha256(DATA), form: sha256(DATA), tus: sha256(DATA) });
  assert.deepEqual(command.events("start").map(({ peer }) => peer), ["127.0.0.2", "127.0.0.1", "127.0.0.1"]);
}

anywhere("behind nginx plain bodies, forms and tus upload, under the visitor's address", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  await assertReceives(t, runtime, await behindNginx(t, runtime));
});

const PREFIXES = {
  "passes on": { prefix: "/drop" },
  "takes off": { prefix: "/in/here", edit: (text) => text.replace(/proxy_pass [^;]+/, "$&/") },
};
for (const [what, options] of Object.entries(PREFIXES)) {
  it(`links work under a prefix that nginx ${what}`, { timeout: 120_000 }, async (t) => {
    if (lacks(t, "nginx")) return;
    const relay = await behindNginx(t, NODE, options);
    await assertSends(t, NODE, relay, { env: TRUSTING });
    await assertReceives(t, NODE, relay);
  });
}

anywhere("behind nginx a broken download spends nothing, and a whole one leaves a grace", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  const relay = await behindNginx(t, runtime);
  const content = noise(40_000_000);
  const args = ["send", scratchFile("big.bin", content), "--grace", "1h"];
  const command = await startThrough(t, runtime, relay, args, { env: TRUSTING });
  const from = (address, ...flags) => visit("--interface", address, ...flags, command.url);

  const reader = launch(t, ["curl", "-qs", "--noproxy", "*", "--cacert", issued.authority, command.url]);
  await reader.stdout.until(({ bytes }) => bytes.length > 0);
  reader.kill("SIGKILL");
  assert.equal((await command.event("failed")).code, "disconnected");

  assert.equal(sha256((await from("127.0.0.2")).body), sha256(content));
  await command.event("done");
  assert.equal((await from("127.0.0.3", "-H", "x-forwarded-for: 127.0.0.2")).status, 410);
  assert.deepEqual((await from("127.0.0.2", "-r", "-1000")).body, content.subarray(-1000));
});

anywhere("behind nginx a program may answer while a large body is still coming", async (t, runtime) => {
  if (lacks(t, "nginx")) return;
  const relay = await behindNginx(t, NODE);
  const { url } = await startThrough(t, runtime, relay, ["exec", "--keep", "--", "cat"], { env: TRUSTING });
  const content = noise(30_000_000);
  assert.equal(sha256((await visit("-T", scratchFile("big.bin", content), url)).body), sha256(content));
  assert.equal(
    sha256((await curl(["--cacert", issued.authority, "-T", "-", url], { input: content })).body),
    sha256(content),
  );

  const ca = readFileSync(issued.authority);
  const patient = https.request(url, { method: "PUT", headers: { "pipedrop-duplex": 1 }, ca });
  t.after(() => patient.destroy());
  patient.on("error", () => {}).write("a line that waits for its answer\n");
  const [reply] = await once(patient, "response");
  await new Output(reply.on("error", () => {})).until(/its answer\n/);
});

it("behind nginx the command ends once its grace is over", { timeout: 120_000 }, async (t) => {
  if (lacks(t, "nginx")) return;
  const { url } = await assertSends(t, NODE, await behindNginx(t, NODE), { flags: ["--grace", "1s"], env: TRUSTING });
  assert.equal((await visit(url)).status, 410);
});

it("a command says so where nginx does not pass Upgrade on", { timeout: 120_000 }, async (t) => {
  if (lacks(t, "nginx")) return;
  const relay = await behindNginx(t, NODE, { edit: (text) => text.replace(/proxy_set_header Upgrade.*/, "") });
  assert.match(await complaintOf(NODE, relay, { env: TRUSTING }), /must pass Upgrade on/);
});

everywhere("a relay with --tls is known by the fingerprint that it prints", async (t, runtime) => {
  const relay = await startRelay(t, runtime, ["--tls"]);
  const { cert, fingerprint } = relay.listening;
  assert.match(await complaintOf(runtime, relay, { env: NO_PROXIES }), /not trusted/);
  const pinned = ["--fingerprint", fingerprint];
  const visitor = ["--cacert", scratchFile("cert.pem", cert)];
  const { listening } = await assertSends(t, runtime, relay, { flags: pinned, env: NO_PROXIES, visitor });
  assert.deepEqual([listening.cert.trim(), listening.fingerprint], [cert.trim(), fingerprint]);

  const inbox = scratch();
  const command = await startThrough(t, runtime, relay, ["receive", inbox, ...pinned], { env: NO_PROXIES });
  assert.equal((await curl([...visitor, "-T", data, command.url])).status, 200);
  assert.deepEqual([await command.exited, filesIn(inbox, sha256)], [0, { "data.bin": sha256(DATA) }]);
});
