// How far a sender can run ahead of a sink or a reader that has stopped, in bytes.
import assert from "node:assert/strict";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import http from "node:http";
import https from "node:https";
import { buffer } from "node:stream/consumers";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { FORM_TYPE } from "../support/clients.js";
import { noise, sha256, unlessGone } from "../support/data.js";
import { scratchFifo } from "../support/folders.js";
import { start } from "../support/pipedrop.js";
import { launch, run } from "../support/processes.js";
import { everywhere, NODE } from "../support/runtimes.js";
import { MIB } from "../support/sizes.js";
import { create, patch, TUS_BODY } from "../support/tus.js";

/** The most that the system lets a TCP socket's buffer grow to. */
function socketBuffer(setting) {
  const limits = unlessGone(() => readFileSync(`/proc/sys/net/ipv4/${setting}`, "utf8"));
  return limits ? Number(limits.split(/\s+/)[2]) : 32 * MIB;
}

const STOPPED_SINK = fileURLToPath(new URL("fixtures/stopped-sink.js", import.meta.url));
/** What pipedrop and the pipes around it may hold. */
const OWN_BUFFERS = 8 * MIB;
const MOST_AHEAD = socketBuffer("tcp_wmem") + socketBuffer("tcp_rmem") + OWN_BUFFERS;
const BLOCK = noise(MIB / 4);
/**
 * Being held up has no event. A write counts as held up once it has outlasted this many other requests to the server,
 * which take longer on a busy machine. Too few could let a fault pass, but cannot fail sound code.
 */
const IDLE_ROUNDS = 15;
const ROUND_INTERVAL = 10;

function open(url, options) {
  const client = String(url).startsWith("https:") ? https : http;
  return client.request(url, { agent: false, rejectUnauthorized: false, ...options });
}

function request(t, url, options) {
  const outgoing = open(url, options).on("error", () => {});
  t.after(() => outgoing.destroy());
  return outgoing;
}

/** Whether a write is still waiting after the server has had every chance to take it. */
async function isHeldUp(written, url) {
  for (let round = 0; round < IDLE_ROUNDS; round++) {
    if (await Promise.race([written.then(() => true), setTimeout(ROUND_INTERVAL, false)])) return false;
    const [reply] = await once(open(new URL("/elsewhere", url)).end(), "response");
    reply.resume();
  }
  return true;
}

/** Writes to a stream until the server at `url` holds it up, which must be in time. Gives the hash of what it wrote. */
async function fill(stream, url, hash = createHash("sha256")) {
  for (let ahead = 0; ahead <= MOST_AHEAD; ahead += BLOCK.length) {
    hash.update(BLOCK);
    const written = new Promise((resolve) => stream.write(BLOCK, resolve));
    if (await isHeldUp(written, url)) return hash.digest("hex");
  }
  assert.fail(`The sender ran more than ${MOST_AHEAD} bytes ahead`);
}

/** Ways to upload content of unknown length. Each gives the `body` to write to, and `finish()`. */
const UPLOADS = {
  "a PUT"(t, link) {
    const body = request(t, link, { method: "PUT" });
    return { body, finish: () => body.end() };
  },
  "a form"(t, link) {
    const body = request(t, link, { method: "POST", headers: { "content-type": FORM_TYPE } });
    body.write('--XyZ\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\n');
    return { body, finish: () => body.end("\r\n--XyZ--\r\n") };
  },
  async "a tus upload"(t, link) {
    const { url } = await create(link, undefined, { filename: "a" });
    const headers = { ...TUS_BODY, "tus-resumable": "1.0.0", "upload-offset": 0 };
    const body = request(t, url, { method: "PATCH", headers });
    async function finish() {
      const [reply] = await once(body.end(), "response");
      const offset = reply.resume().headers["upload-offset"];
      await patch(url, offset, "", { "upload-length": offset });
    }
    return { body, finish };
  },
};

/** A server whose program reads nothing, since it cannot open its FIFO before `release()` does. */
async function stoppedProgram(t, runtime, command) {
  const fifo = await scratchFifo();
  const { url } = await start(t, runtime, [command, "--", "sh", "-c", 'exec cat > "$0"', fifo]);
  return { url, release: async () => sha256((await run(["cat", fifo])).bytes) };
}

/** A command whose stdout is not read before `release()`. */
function stoppedStdout({ url, child, stdout }) {
  child.stdout.pause();
  async function release() {
    child.stdout.resume();
    return sha256(await stdout.all());
  }
  return { url, release };
}

/** Servers that take no byte of an upload until `release()`, which gives the hash of all that then arrives. */
const SINKS = {
  "a stdout that nobody reads": async (t, runtime) => stoppedStdout(await start(t, runtime, ["receive", "-"])),
  "a stdout behind TLS": async (t, runtime) => stoppedStdout(await start(t, runtime, ["receive", "--tls", "-"])),
  "a program that reads nothing": (t, runtime) => stoppedProgram(t, runtime, "receive"),
  "a program of exec that reads nothing": (t, runtime) => stoppedProgram(t, runtime, "exec"),
  async "a WritableStream that takes nothing"(t, { argv, module }) {
    const server = launch(t, [...argv, STOPPED_SINK, module("mod.ts"), module("src/host/mod.ts")]);
    const [url] = await server.stdout.until(/\S+(?=\n)/);
    async function release() {
      server.stdin.end();
      const [, hash] = await server.stdout.until(/hash (\w+)\n/);
      return hash;
    }
    return { url, release };
  },
};

const PAIRS = [
  ["a stdout that nobody reads", "a PUT"],
  ["a stdout behind TLS", "a PUT"],
  ["a program that reads nothing", "a form"],
  ["a program of exec that reads nothing", "a PUT"],
  ["a WritableStream that takes nothing", "a tus upload"],
];

for (const [sink, upload] of PAIRS) {
  everywhere(`${sink} holds up ${upload}`, async (t, runtime) => {
    const { url, release } = await SINKS[sink](t, runtime);
    const { body, finish } = await UPLOADS[upload](t, url);
    const sent = await fill(body, url);
    const [arrived] = await Promise.all([release(), finish()]);
    assert.equal(arrived, sent);
  });
}

/** Asserts that a client which reads nothing holds up whoever writes to `input`, and then gets all of it. */
async function assertReaderHoldsUp(t, url, input) {
  const replied = once(request(t, url).end(), "response");
  const hash = createHash("sha256").update(BLOCK);
  // Until the reply has begun, the input may be waiting for something else.
  input.write(BLOCK);
  const [reply] = await replied;
  const sent = await fill(input, url, hash);
  input.end();
  assert.equal(sha256(await buffer(reply)), sent);
}

for (const args of [["send"], ["send", "--strict"]]) {
  everywhere(`a client that reads nothing holds up the stdin of ${args.join(" ")}`, async (t, runtime) => {
    const server = await start(t, runtime, args);
    await assertReaderHoldsUp(t, server.url, server.stdin);
  });
}

everywhere("a client that reads nothing holds up a program's output", async (t, runtime) => {
  const fifo = await scratchFifo();
  const server = await start(t, runtime, ["exec", "--", "cat", fifo]);
  const feeder = launch(t, ["sh", "-c", 'exec cat > "$0"', fifo]);
  await assertReaderHoldsUp(t, server.url, feeder.stdin);
});

everywhere("a stdout of get that nobody reads holds up a sender behind TLS", async (t, runtime) => {
  const server = await start(t, NODE, ["send", "--tls"]);
  const get = launch(t, [...runtime.command, "get", "--fingerprint", server.listening.fingerprint, server.url, "-"]);
  const hash = createHash("sha256").update(BLOCK);
  server.stdin.write(BLOCK);
  await get.stdout.until(({ bytes }) => bytes.length > 0);
  const { release } = stoppedStdout(get);
  const sent = await fill(server.stdin, server.url, hash);
  server.stdin.end();
  assert.equal(await release(), sent);
});
