// Encrypted `put` behind a proxy that has no key and meddles. The receiver is a command, and `put` runs in this process.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setMaxListeners } from "node:events";
import { existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { it } from "node:test";
import { ageEncrypt, partsOf } from "../../support/age.js";
import { bufferingProxy, without } from "../../support/buffering-proxy.js";
import { curl, form, FORM_TYPE } from "../../support/clients.js";
import { filesIn, noise, scratchFile, sha256 } from "../../support/data.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { run } from "../../support/processes.js";
import { describeTree } from "../../support/random-tree.js";
import { NODE, RUNTIMES } from "../../support/runtimes.js";
import { metadata, TUS_BODY } from "../../support/tus.js";
import { OPTIONS, scaled, SEED } from "./scale.js";
import { round, tallying } from "./seeded-runs.js";

const built = (path) => import(NODE.module(path));
const { receive, TransferError } = await built("mod.ts");
const { encryption } = await built("src/app/encrypted/mod.ts");
const { NodeHttpClient } = await built("src/client/node/http-client.ts");
const { findFiles } = await built("src/client/node/put-files.ts");
const { encryptingFor } = await built("src/client/put/encrypting.ts");
const { put } = await built("src/client/put/put.ts");
const { directorySink, directoryStore, serve } = await built("src/host/mod.ts");
const { RetryingClient } = await built("src/http/retrying-client.ts");
const { inParallel } = await built("src/lib/parallel.ts");
const { chunksOf } = await built("src/lib/stages.ts");
const { within } = await built("src/lib/timers.ts");
(await built("src/system/io/chacha.ts")).preferNativeCipher();

const RUNS = scaled(500, 8);
/** Runs to one receiver, so that the proxy has earlier transfers under the same key to pass off. */
const SERIES = scaled(20, 4);
/** Of large files. */
const UPLOADS_AT_ONCE = 4;
/** In every name and content. */
const SECRET = "confidential";
const SIZES = [0, 1, 300, 5000, 70_000, 1_100_000];
/** Keeps its input under the file's name, only on reaching the end of it, and once for each time that it does. */
const KEEP = 'cat > "$0/.$$" && mv "$0/.$$" "$0/${PIPEDROP_NAME##*/} $$"';
const TUS = { "tus-resumable": "1.0.0" };

/** `put`, with hardly any wait between tries. Gives its events, what it printed, and whether its status would be 0. */
async function putHere(link, payload, journal) {
  const { url, key } = partsOf(link);
  const client = new NodeHttpClient({ link: new URL(url), userAgent: "test" });
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  const http = new RetryingClient(client, { signal, delays: [1, 20], patience: 2000 });
  const [events, printed] = [[], []];
  const event = (event) => void events.push(event);
  const context = {
    http,
    signal,
    event,
    notice() {},
    warn() {},
    print: (chunk) => void printed.push(`${Buffer.from(chunk)}`),
  };
  await put(context, new URL(url), payload, () => journal, encryptingFor(key)).catch((error) => {
    if (!(error instanceof TransferError)) throw error;
    event({ event: "failed", message: error.message });
  }).finally(() => client.close());
  return { events, printed, succeeded: !events.some(({ event }) => event === "failed") };
}

/** Gives the journals of the runs of one transfer. One that `isForNewLink` knows earlier ids only as other links'. */
function journals() {
  const others = new Set();
  let id;
  return (isForNewLink) => {
    if (id && isForNewLink) others.add(id), id = undefined;
    return {
      entries: id ? [{ transfer: id }] : [],
      append() {},
      setTransfer: (transfer) => id = transfer,
      otherTransfers: () => [...others].slice(0, 8).map((id) => ({ id, remove: () => others.delete(id) })),
      remove: () => id = undefined,
      close() {},
    };
  };
}

/** Makes a transfer's files in `from`, under names that no other has. Gives its `tops`, and its `payload()`. */
function newTransfer(random, from, number, isForProgram, isLarge) {
  const top = `${SECRET}-${number}`;
  const kind = isLarge ? "files" : random.pick(["folder", "folder", "files", "file", "stream"]);
  const count = isLarge ? UPLOADS_AT_ONCE : kind === "folder" || kind === "files" ? 2 + random(3) : 1;
  // Files of one size can be taken for each other.
  const size = random.pick(SIZES);
  if (kind === "folder") mkdirSync(join(from, top, isForProgram ? "" : "empty"), { recursive: true });
  if (kind === "folder" && !isForProgram) symlinkSync("empty", join(from, top, "link"));
  const names = Array.from({ length: count }, (_, index) => `${kind === "folder" ? `${top}/` : ""}${top}-${index}`);
  for (const name of names) {
    const bytes = isLarge ? SIZES.at(-1) : random(2) ? size : random.pick(SIZES);
    writeFileSync(join(from, name), Buffer.concat([Buffer.from(SECRET), noise(bytes, name)]).subarray(0, bytes));
  }
  const tops = kind === "folder" ? [top] : names;
  const stream = () => ({ name: names[0], chunks: chunksOf(readFileSync(join(from, names[0]))) });
  const payload = kind === "stream" ? stream : () => findFiles(tops.map((name) => join(from, name)));
  return { kind, names, tops, payload, journal: journals() };
}

/** What kind of message a request is. */
const kindOf = ({ method, path }) => `${method} ${path.match(/\/(manifest|receipt|close|leave)$/)?.[1] ?? ""}`;

/** The ways to meddle with one request. `seen` has the earlier exchanges, and `names` those that are stored or sent. */
function meddlings(random, seen, base, names) {
  const pickFrom = (exchanges) => random.pick(exchanges.length > 0 ? exchanges : seen);
  const recent = (exchanges) => random(2) ? exchanges.slice(-3) : exchanges;
  const any = () => pickFrom(recent(seen));
  const ofKind = (kind) => pickFrom(recent(seen.filter(({ request }) => kindOf(request) === kind)));
  const like = (request) => random(4) ? ofKind(kindOf(request)) : any();
  const ciphertext = () => {
    const bodies = seen.flatMap(({ request, reply }) => [request.body, reply.body]);
    return random.pick(bodies.filter((body) => body.includes("age-encryption"))) ?? Buffer.from("made up");
  };
  const name = () => random.pick(["ledger.db", ...names.slice(-3)]);
  const headerOf = ({ headers }) =>
    random.pick(Object.keys(headers).filter((name) => /^(pipedrop|upload|tus|location|content-type)/.test(name)));
  const withHeaders = (message, headers) => ({ ...message, headers: { ...message.headers, ...headers } });
  const precondition = () =>
    random.pick([{ "if-none-match": "*" }, { "if-match": "*" }, { "if-unmodified-since": new Date(0).toUTCString() }]);
  const claims = (request) => ({
    ...TUS,
    "location": `${base}.tus/${"0".repeat(32)}`,
    "upload-offset": request.headers["upload-length"] ?? 0,
    "pipedrop-name": "encrypted",
    ...random.pick([{}, { "pipedrop-spent": "1" }, { "pipedrop-reply": "1" }]),
  });

  /** Each gets a message, and another to take parts of. */
  const alterations = [
    (message) => without(message, headerOf(message)),
    (message, other) => withHeaders(message, without(other, "content-length").headers),
    (message, { body }) => ({ ...message, body }),
    (message, { body }) => withHeaders({ ...message, body }, { "upload-length": body.length }),
    (message) => ({ ...message, body: message.body.subarray(0, random(message.body.length)) }),
    (message) => ({ ...message, body: Buffer.concat([message.body, message.body]) }),
    (message) => withHeaders(message, { "upload-offset": random(400), "upload-length": random(400) }),
    (message) => withHeaders(message, { "upload-metadata": metadata({ filename: name() }) }),
    (message) => withHeaders(message, precondition()),
    (message) => {
      const body = Buffer.from(message.body);
      body[random(body.length)] ^= 1 << random(8);
      return { ...message, body };
    },
  ];

  /** Sends the body of a PATCH as an upload of its own, for the latest ticket. */
  async function uploadAgain(request, forward) {
    const latest = seen.findLast(({ request }) => request.headers["upload-metadata"])?.request.headers;
    const headers = {
      ...TUS,
      "upload-length": request.body.length,
      "upload-metadata": latest?.["upload-metadata"] ?? "",
    };
    const created = await forward({ method: "POST", path: `${base}.tus`, headers });
    if (created?.headers.location) await forward({ ...request, path: base + created.headers.location });
  }

  /** Requests of the proxy's own, which go before or after the client's. */
  const intrusions = [
    (forward) => forward(any().request),
    (forward) => forward(ofKind("POST manifest").request),
    (forward) => forward({ method: "PUT", path: base + name(), headers: precondition(), body: ciphertext() }),
    (forward) => forward({ method: "PUT", path: base + name(), headers: {}, body: ciphertext() }),
    (forward) => {
      const body = form([{ filename: name(), content: ciphertext() }]);
      return forward({ method: "POST", path: base, headers: { "content-type": FORM_TYPE }, body });
    },
    (forward) => {
      const body = ciphertext();
      const headers = { ...TUS, ...TUS_BODY, "upload-length": body.length, ...random(2) && precondition() };
      headers["upload-metadata"] = metadata({ filename: name() });
      return forward({ method: "POST", path: `${base}.tus`, headers, body });
    },
    (forward) => uploadAgain(ofKind("PATCH ").request, forward),
    (forward) => {
      const { request } = ofKind("POST receipt");
      return forward({ ...request, path: `${base}.tus/${random.pick(["close", "leave", "manifest"])}` });
    },
    (forward) => forward({ method: "DELETE", path: ofKind("PATCH ").request.path, headers: TUS }),
  ];

  const ways = [
    ...alterations.map((alter) => (request, forward) => forward(alter(request, like(request).request))),
    ...alterations.map((alter) => async (request, forward) => {
      const other = like(request).reply;
      const reply = await forward(request);
      return reply && alter(reply, other);
    }),
    ...intrusions.map((intrude) => (request, forward) => intrude(forward).then(() => forward(request))),
    ...intrusions.map((intrude) => (request, forward) => forward(request).finally(() => intrude(forward))),
    () => undefined,
    (request, forward) => forward(request).then(() => undefined),
    (request, forward) => forward(request).then(() => forward(request)),
    (request, forward) => forward(like(request).request),
    (request, forward) => forward({ ...request, path: like(request).request.path }),
    (request) => like(request).reply,
    (request) => ({ status: random.pick([200, 201, 204, 404, 409, 410, 500]), headers: claims(request) }),
  ];

  /** Plans that take several steps. Each answers every request of a run. */
  const swallow = (request) => ({
    status: request.method === "GET" ? 200 : 204,
    headers: claims(request),
    body: name(),
  });
  const swallowing = (answer) => () => (request, forward) => {
    if (["PATCH", "GET"].includes(request.method)) return swallow(request);
    return kindOf(request) === "POST receipt" ? answer(request, forward) : forward(request);
  };
  const schemes = [
    swallowing((request, forward) => forward(request)),
    swallowing((request) => like(request).reply),
    swallowing((request) => ({ status: 200, body: request.body })),
    swallowing(() => ({ status: 200, body: '{"version":1,"isWhole":true,"missing":[]}\n{"state":"stored"}\n' })),
    // It keeps the transfer from being closed, and then sends all of it again.
    (first = seen.length) => async (request, forward) => {
      if (kindOf(request) !== "POST close") return await forward(request);
      if (random(2)) await forward(request);
      for (const { request } of seen.slice(first)) await forward(request);
      return { status: 204 };
    },
    // It passes the answer off as the receipt, or a receipt as the answer.
    () => (request, forward) => kindOf(request) === "POST receipt" ? ofKind("POST manifest").reply : forward(request),
    // It hides that the server takes manifests, so that its own word might do.
    () => async (request, forward) =>
      request.method === "PATCH" ? swallow(request) : without(await forward(request), "pipedrop-manifest"),
    vouching,
    () => (request, forward) =>
      forward(request).finally(() => request.method === "PATCH" && uploadAgain(request, forward)),
  ];

  /** It lets one upload pass, and gives what the receiver says of that as the word on the next, which it swallows. */
  function vouching() {
    const asked = Array.from({ length: UPLOADS_AT_ONCE }, () => Promise.withResolvers());
    let [uploads, questions, word] = [0, 0, undefined];
    return async (request, forward) => {
      if (kindOf(request) === "POST receipt") {
        return await (word ??= forward(request)).finally(() => asked[questions++]?.resolve());
      }
      if (request.method !== "PATCH" || uploads++ === 0) return await forward(request);
      await within(5000, asked[(uploads - 2) % asked.length].promise);
      return swallow(request);
    };
  }
  return { ways, schemes, vouching };
}

/** A proxy that keeps what it passes on in `seen`. Its `answer` may be replaced between runs. */
async function recordingProxy(t, link) {
  const proxy = { seen: [], answer: (request, forward) => forward(request), pending: new Set() };
  proxy.link = await bufferingProxy(t, link, (request, forward) => {
    const answering = Promise.resolve(proxy.answer(request, async (request) => {
      const reply = await forward(request);
      if (reply) proxy.seen.push({ request: { body: Buffer.alloc(0), ...request }, reply });
      return reply;
    }));
    proxy.pending.add(answering);
    return answering.finally(() => proxy.pending.delete(answering));
  });
  return proxy;
}

/** Checks the client's own requests, and the replies to them. */
function assertSecret({ path, headers, body }, key) {
  const text = JSON.stringify([path, headers]);
  const decoded = text.match(/[\w+/]{8,}/g).map((word) => Buffer.from(word, "base64"));
  for (const bytes of [text, ...decoded, body]) {
    assert.ok(
      ![SECRET, key, "AGE-SECRET-KEY"].some((secret) => bytes.includes(secret)),
      `${text} ${body.subarray(0, 300)}`,
    );
  }
}

/** Gives the number of runs, which is less than `most` if the link is spent sooner. */
async function series(t, random, from, to, most, tally) {
  const isForProgram = random(3) === 0;
  const limit = random.pick([Infinity, Infinity, 1, 5]);
  const flags = ["--encrypt", "--stall-timeout", "2s", ...limit === Infinity ? ["--keep"] : ["--count", String(limit)]];
  const sink = isForProgram ? ["--", "sh", "-c", KEEP, to] : [to];
  const receiver = await start(t, random.pick(RUNTIMES), ["receive", ...flags, ...sink]);
  const { url, key } = partsOf(receiver.url);
  const proxy = await recordingProxy(t, receiver.url);
  const transfers = [];
  // It is as if the proxy had guessed them.
  const names = [];
  const { ways, schemes, vouching } = meddlings(random, proxy.seen, new URL(url).pathname, names);

  const keptAs = (name) => readdirSync(to).filter((kept) => kept.startsWith(`${name.split("/").at(-1)} `));
  function hasArrived(name) {
    const path = join(to, isForProgram ? keptAs(name)[0] ?? "none" : name);
    return existsSync(path) && readFileSync(path).equals(readFileSync(join(from, name)));
  }
  function isWhole({ kind, names, tops: [top] }) {
    if (!names.every(hasArrived)) return false;
    const linesIn = (folder) => String(describeTree(join(folder, top)));
    return isForProgram || kind !== "folder" || linesIn(from) === linesIn(to);
  }
  function assertOnlyWhatWasSent() {
    const stored = readdirSync(to).filter((name) => !name.startsWith("."));
    const sent = transfers.flatMap(({ names, tops }) => isForProgram ? names.flatMap((name) => keptAs(name)[0]) : tops);
    assert.deepEqual(stored.filter((name) => !sent.includes(name)), []);
    if (isForProgram) return assert.deepEqual(names.filter((name) => keptAs(name)[0] && !hasArrived(name)), []);
    const files = Object.keys(filesIn(to, () => {})).filter((name) => !name.startsWith(".pipedrop/"));
    assert.deepEqual(files.filter((name) => !names.includes(name) || !hasArrived(name)), []);
  }

  let runs = 0;
  let status;
  receiver.exited.then((exited) => status = exited);
  const counted = () => transfers.filter(({ succeeded }) => succeeded).length;
  for (let transfer; runs < most && status === undefined && counted() < limit; runs++) {
    const scheme = random(3) === 0 ? random.pick(schemes) : undefined;
    if (!transfer || scheme === vouching || transfer.succeeded || transfer.kind === "stream" || random(4) === 0) {
      transfers.push(transfer = newTransfer(random, from, runs, isForProgram, scheme === vouching));
      names.push(...transfer.names);
    }
    let nth = 0;
    const targets = Array.from({ length: 1 + random(3) }, () => random(5 + 2 * transfer.names.length));
    const atRandom = (request, forward) =>
      targets.includes(nth++) && proxy.seen.length > 0 ? random.pick(ways)(request, forward) : forward(request);
    const answer = scheme?.() ?? atRandom;
    proxy.answer = (request, forward) => {
      assertSecret(request, key);
      return answer(request, async (sent) => {
        const reply = await forward(sent);
        if (reply && sent === request) assertSecret(reply, key);
        return reply;
      });
    };

    const result = await putHere(proxy.link, await transfer.payload(), transfer.journal(random(2) === 0));
    await Promise.all(proxy.pending);
    const said = `run ${runs}: ${JSON.stringify(result.events.filter(({ event }) => event !== "progress"))}`;
    const done = result.events.filter(({ event }) => event === "done").map(({ name }) => name);
    assert.deepEqual([done.filter((name) => !hasArrived(name)), result.printed], [[], []], said);
    transfer.succeeded = result.succeeded;
    if (result.succeeded) assert.ok(isWhole(transfer), said);
    tally(result.succeeded ? "whole" : "failed");
  }

  // A receiver whose last `close` was dropped waits for no longer than its stall timeout.
  if (counted() < limit) receiver.kill("SIGTERM");
  const isSuccess = await receiver.exited === 0 && limit < Infinity;
  assertOnlyWhatWasSent();
  assert.deepEqual(transfers.filter((transfer) => transfer.succeeded && !isWhole(transfer)), []);
  const done = receiver.events("done").map(({ name }) => name);
  assert.deepEqual([done.filter((name) => !hasArrived(name)), new Set(done).size], [[], done.length]);
  if (isSuccess) assert.ok(transfers.filter(isWhole).length >= limit, "The link was spent by less than it allows");
  assert.deepEqual(receiver.events("failed").filter(({ code }) => code === "internal"), []);
  return runs;
}

it(`${RUNS} puts through a proxy that meddles store only what was sent, once, and say so truly`, OPTIONS, async (t) => {
  const tally = tallying(t);
  const shares = Array.from({ length: RUNS / SERIES }, (_, index) => SEED * 10_000 + index * 100);
  await inParallel(shares, 3, async (seed) => {
    for (let left = SERIES; left > 0; seed++) {
      left -= await round(seed, (...args) => series(...args, left, tally));
    }
  });
});

it("stock age opens no message of put with the link's identity, and can still write an upload", async (t) => {
  if (lacks(t, "age")) return;
  await round(SEED, async (t, _, from, to) => {
    const encrypt = await encryption();
    const options = { encrypt, path: "/link/", resumable: directoryStore(to) };
    const server = await serve(receive(directorySink(to), options), { host: "127.0.0.1", port: 0 });
    t.after(() => server.close({ force: true }));
    const url = `http://127.0.0.1:${server.port}/link/`;
    const { link, seen } = await recordingProxy(t, url + encrypt.uploadFragment);
    writeFileSync(join(from, "by put"), "1");
    assert.ok((await putHere(link, await findFiles([join(from, "by put")]), journals()())).succeeded);

    const bodies = seen.flatMap(({ request, reply }) => [request.body, reply.body]).filter(({ length }) => length > 0);
    // The manifest, its answer, the content, the request for the receipt, the receipt, and the closing.
    assert.ok(bodies.length >= 6);
    for (const input of bodies) {
      const { stderr } = await run(["age", "-d", "-i", scratchFile("key", encrypt.identity)], { input });
      assert.match(stderr, /no identity matched/);
    }
    await curl(["-T", scratchFile("by age", await ageEncrypt(encrypt.recipient, "2")), url]);
    assert.deepEqual(filesIn(to, sha256), { "by age": sha256("2"), "by put": sha256("1") });
  });
});
