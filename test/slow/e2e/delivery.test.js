// What becomes of a link when its download breaks at the very end, after the server has written the last byte.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import tls from "node:tls";
import { begin, bodyOf, connect, curl, head } from "../../support/clients.js";
import { eventually, noise, scratchFile, sha256 } from "../../support/data.js";
import { lacks, lacksIpv6 } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { Output, run } from "../../support/processes.js";
import { everywhere } from "../../support/runtimes.js";

/** More than a new client's system takes unread, and less than the server's does. */
const CONTENT = noise(1_000_000);
const file = scratchFile("a.bin", CONTENT);
const CGI_OUTPUT = scratchFile(
  "output",
  Buffer.concat([Buffer.from(`Content-Length: ${CONTENT.length}\n\n`), CONTENT]),
);

const WAYS = {
  "IPv4": { host: "127.0.0.1" },
  "IPv4 on an IPv6 socket": { host: "::ffff:127.0.0.1", to: "127.0.0.1" },
  "IPv6": { host: "::1" },
  "TLS": { host: "127.0.0.1", secure: true },
  "exec": { host: "127.0.0.1", command: ["exec", "--cgi", "--", "cat", CGI_OUTPUT] },
};

/** Bytes that the server at a port has handed to the system for a client's socket. */
async function written(port, { localPort }) {
  const { stdout } = await run(["ss", "-Htni", `sport = :${port} and dport = :${localPort}`]);
  const [, queued, acknowledged] = stdout.match(/^\S+ +\d+ +(\d+).*bytes_acked:(\d+)/s) ?? [];
  return Number(queued) + Number(acknowledged);
}

/** Starts a server, and a client that asks and does not read. Resolves once the whole file is in the buffers. */
async function unread(t, runtime, { host, to = host, secure, command = ["send", file] }, args = []) {
  const server = await start(t, runtime, command.toSpliced(1, 0, ...secure ? ["--tls"] : [], ...args), {
    listen: ["--host", host, "-p", "0"],
  });
  const url = Object.assign(new URL(server.url), { hostname: to.includes(":") ? `[${to}]` : to }).href;
  const { socket: raw } = await connect(t, url, { host: to, paused: true, collect: false, allowHalfOpen: true });
  const socket = secure ? tls.connect({ socket: raw, rejectUnauthorized: false }).on("error", () => {}) : raw;
  if (secure) await once(socket, "secureConnect");
  const received = new Output(socket.pause());
  socket.write(head("GET", url));
  await eventually(async () => await written(server.port, raw) >= CONTENT.length);
  const readRest = async () => {
    socket.resume().on("end", () => socket.destroy());
    return bodyOf(await received.all());
  };
  return { server, url, socket, readRest };
}

async function assertUnspent(server, url, code) {
  assert.equal((await server.event("failed")).code, code);
  assert.deepEqual(server.events("done"), []);
  assert.equal(sha256((await curl(["-k", url])).body), sha256(CONTENT));
  assert.equal(await server.exited, 0);
}

for (const [name, way] of Object.entries(WAYS)) {
  everywhere(
    `${name}: a silent client that lacks the last bytes spends nothing, and never gets them`,
    async (t, runtime) => {
      if (lacks(t, "ss") || way.host.includes(":") && lacksIpv6(t)) return;
      const { server, url, readRest } = await unread(t, runtime, way, ["--stall-timeout", "2s"]);
      await assertUnspent(server, url, "stalled");
      assert.ok((await readRest()).length < CONTENT.length);
    },
  );
}

for (const name of ["IPv4", "TLS", "exec"]) {
  // Over a real network, a cancelled download is a FIN, and a reset one round trip later.
  everywhere(`${name}: a client's close counts only if the last bytes then reach it`, async (t, runtime) => {
    if (lacks(t, "ss")) return;
    const [leaving, staying] = await Promise.all([0, 1].map(() => unread(t, runtime, WAYS[name])));
    for (const { socket, url } of [leaving, staying]) {
      await once(socket.end(), "finish");
      assert.equal((await curl(["-kI", url])).status, 200);
    }
    leaving.socket.destroy();
    await assertUnspent(leaving.server, leaving.url, "disconnected");
    assert.equal(sha256(await staying.readRest()), sha256(CONTENT));
    assert.equal(await staying.server.exited, 0);
    assert.equal(staying.server.events("done").length, 1);
  });
}

everywhere("a slow client may take longer than the stall timeout over the last bytes", async (t, runtime) => {
  const server = await start(t, runtime, ["send", file, "--stall-timeout", "2s"]);
  const sip = `
import socket, sys, time
s = socket.socket()
s.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16384)
s.connect(("127.0.0.1", int(sys.argv[1])))
s.sendall(sys.stdin.buffer.read())
while data := s.recv(16384):
    sys.stdout.buffer.write(data)
    time.sleep(len(data) / 300000)`;
  const { bytes } = await run(["python3", "-c", sip, server.port], { input: head("GET", server.url) });
  assert.equal(sha256(bodyOf(bytes)), sha256(CONTENT));
  assert.equal(await server.exited, 0);
  assert.deepEqual(server.events("failed"), []);
});

everywhere("a TLS client that has everything may close without a notice", async (t, runtime) => {
  const server = await start(t, runtime, ["send", file, "--tls"]);
  const fetch = `
import ssl, sys, urllib.request
sys.stdout.buffer.write(urllib.request.urlopen(sys.argv[1], context=ssl._create_unverified_context()).read())`;
  const { bytes } = await run(["python3", "-c", fetch, server.url], { env: { no_proxy: "*" } });
  assert.equal(sha256(bytes), sha256(CONTENT));
  assert.equal(await server.exited, 0);
  assert.deepEqual(server.events("failed"), []);
});

everywhere("a reset that meets the end of a chunked reply spends nothing", async (t, runtime) => {
  const server = await start(t, runtime, ["send"]);
  const client = await begin(t, "GET", server.url);
  server.stdin.write(CONTENT);
  await client.received.until(({ bytes }) => bytes.includes(CONTENT.subarray(-8)));
  // The server wakes to both at once: first the end of its input, then the reset.
  server.kill("SIGSTOP");
  await eventually(() => /\) T /.test(readFileSync(`/proc/${server.pid}/stat`, "utf8")));
  await once(server.stdin.end(), "finish");
  await once(client.socket.resetAndDestroy(), "close");
  server.kill("SIGCONT");
  await assertUnspent(server, server.url, "disconnected");
});

everywhere("a redirect that its client leaves unread spends nothing", async (t, runtime) => {
  if (lacks(t, "ss")) return;
  const server = await start(t, runtime, ["redirect", "https://example.org/"]);
  const { socket } = await begin(t, "GET", server.url, {}, "", { paused: true, collect: false });
  await eventually(async () => await written(server.port, socket) > 0);
  socket.destroy();
  assert.equal((await server.event("failed")).code, "disconnected");
  assert.deepEqual([(await curl(server.url)).headers.location, await server.exited], ["https://example.org/", 0]);
});
