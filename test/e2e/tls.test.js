import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import { join } from "node:path";
import { connect } from "node:tls";
import { pathToFileURL } from "node:url";
import { curl } from "../support/clients.js";
import { filesIn, noise, scratch, scratchFile, sha256 } from "../support/data.js";
import { oneshot } from "../support/dialects.js";
import { lacks } from "../support/needs.js";
import { LOOPBACK, pipedrop, start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere } from "../support/runtimes.js";

const UNTRUSTED = 60;
const content = noise(3_000_000);
const file = scratchFile("a.bin", content);

/** The certificate that a server presents. */
async function presented(url) {
  const { hostname, port } = new URL(url);
  const socket = connect({ host: hostname, port, rejectUnauthorized: false });
  await once(socket, "secureConnect");
  const certificate = socket.getPeerX509Certificate();
  socket.destroy();
  return certificate;
}

/** A certificate and key of the user's own. */
function ownPair() {
  const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(scratch(), name));
  const request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=own -addext subjectAltName=IP:127.0.0.1";
  execFileSync("openssl", [...request.split(" "), "-out", cert, "-keyout", key], { stdio: "ignore" });
  return { cert, key };
}

async function assertDownloads(server, cert) {
  assert.match(server.url, /^https:/);
  const reply = await curl(["--cacert", cert, server.url]);
  assert.deepEqual([reply.error, sha256(reply.body)], ["", sha256(content)]);
  assert.equal(await server.exited, 0);
}

everywhere("--tls serves to a client that trusts its certificate; others spend nothing", async (t, runtime) => {
  const server = await start(t, runtime, ["send", file, "--tls"]);
  assert.equal((await curl(server.url)).exit, UNTRUSTED);
  assert.notEqual((await curl(server.url.replace("https", "http"))).status, 200);
  await assertDownloads(server, scratchFile("cert.pem", server.listening.cert));
  assert.doesNotMatch(server.stdout.text + server.stderr.text, /PRIVATE KEY/);
});

everywhere("--tls takes an upload", async (t, runtime) => {
  const inbox = scratch();
  const server = await start(t, runtime, ["receive", inbox, "--tls"]);
  await curl(["--cacert", scratchFile("cert.pem", server.listening.cert), "-F", `f=@${file}`, server.url]);
  assert.equal(await server.exited, 0);
  assert.deepEqual(filesIn(inbox, sha256), { "a.bin": sha256(content) });
});

everywhere("--tls prints the fingerprint of the certificate that it presents", async (t, runtime) => {
  const { stderr } = launch(t, [...runtime.command, "send", file, "--tls", ...LOOPBACK]);
  const [url] = await stderr.until(/https:\S+(?=\s)/);
  const [fingerprint] = await stderr.until(/([0-9A-F]{2}:){31}[0-9A-F]{2}/);
  assert.equal((await presented(url)).fingerprint256, fingerprint);
});

everywhere("a self-signed certificate covers its hosts and no others, and leaves no globals", async (_t, runtime) => {
  const addresses = ["192.168.1.5", "::1", "2001:db8::5", "::ffff:10.0.0.1"];
  const script = scratchFile(
    "make.mjs",
    `
    import { selfSignedCertificate } from "${pathToFileURL(runtime.module("src/system/network/certificate.ts"))}";
    const globals = () => [globalThis, Reflect].flatMap(Object.keys);
    const before = globals();
    const { cert } = await selfSignedCertificate(["box.local", "bücher.test", ...${JSON.stringify(addresses)}]);
    console.log(JSON.stringify({ cert, added: globals().filter((name) => !before.includes(name)) }));
  `,
  );
  const { stdout, stderr } = await run([...runtime.argv, script]);
  assert.equal(stderr, "");
  const { cert, added } = JSON.parse(stdout);
  const certificate = new X509Certificate(cert);
  assert.deepEqual(added, []);
  assert.ok(certificate.verify(certificate.publicKey));
  assert.equal(certificate.ca, false);
  for (const address of addresses) {
    assert.ok(certificate.checkIP(address), address);
  }
  for (const name of ["box.local", "xn--bcher-kva.test"]) {
    assert.ok(certificate.checkHost(name), name);
  }
  assert.ok(!certificate.checkIP("192.168.1.6") && !certificate.checkHost("other.local"));
});

everywhere("--tls-cert and --tls-key serve the user's certificate", async (t, runtime) => {
  if (lacks(t, "openssl")) return;
  const { cert, key } = ownPair();
  await assertDownloads(await start(t, runtime, ["send", file, "--tls-cert", cert, "--tls-key", key]), cert);
  await assertDownloads(await oneshot(t, runtime, [file, "--tls-cert", cert, "--tls-key", key]), cert);
});

everywhere("a certificate that cannot be used stops the command with one line", async (t, runtime) => {
  if (lacks(t, "openssl")) return;
  const { cert, key } = ownPair();
  const pairs = {
    missing: [`${cert}.gone`, key],
    "not PEM": [scratchFile("cert.pem", "text"), key],
    "another's key": [cert, ownPair().key],
  };
  for (const [what, pair] of Object.entries(pairs)) {
    const args = ["send", file, ...LOOPBACK, "--timeout", "1s", "--tls-cert", pair[0], "--tls-key", pair[1]];
    const { status, stderr } = await pipedrop(runtime, args);
    assert.equal(status, 1, `${what}: ${stderr}`);
    assert.match(stderr, /^.*Cannot .*\n$/, what);
  }
});

for (const flags of [["-T"], ["--tls-cert", "", "--tls-key", ""]]) {
  everywhere(`oneshot ${JSON.stringify(flags)} makes a self-signed certificate`, async (t, runtime) => {
    const server = await oneshot(t, runtime, [file, ...flags]);
    await assertDownloads(server, scratchFile("cert.pem", String(await presented(server.url))));
  });
}
