// When a client takes a silent request for dead: against our handlers and other servers, on a fake network and clock.
import assert from "node:assert/strict";
import { it } from "node:test";
import { once, receive, send } from "../../mod.ts";
import { TransientError } from "../../src/http/client.ts";
import { RetryingClient } from "../../src/http/retrying-client.ts";
import { WatchedClient } from "../../src/http/watched-client.ts";
import { fromStream, toStream } from "../../src/lib/chunks.ts";
import { chunksOf, collect, drain } from "../../src/lib/stages.ts";
import { deferred, pause } from "../../src/lib/timers.ts";
import { CONNECTION } from "../../src/transfer/connection.ts";
import { TusClient } from "../../src/uploader/tus-client.ts";
import { TusUpload } from "../../src/uploader/tus-upload.ts";
import { fakeClock } from "../support/clock.js";

const url = new URL("http://link/");
const [MINUTE, HOUR] = [60_000, 3_600_000];
const STEP = 1000;
const NEVER = new Promise(() => {});
const BYTE = Uint8Array.of(1);

/** Chunks of one byte, each after one of these delays. */
function dripping(...delays) {
  return { read: async () => delays.length > 0 ? (await pause(delays.shift()), BYTE) : undefined };
}

/**
 * A client whose requests go to a handler. `loses(request, nth)` counts those that are no probes, and may give where
 * the connection goes silent: `request`, `body`, `reply` or `content`. `probes` has the time of each probe.
 */
function clientOf(handler, { loses = () => {}, hasAdapter = true } = {}) {
  const probes = [];
  let count = 0;
  async function request({ url, method, headers, body, signal, monitor }) {
    const lost = headers["pipedrop-probe"] ? void probes.push(Date.now()) : loses(count++);
    const { promise: failed, reject: fail } = deferred();
    const delivered = deferred();
    const gone = new AbortController();
    failed.catch(() => (gone.abort(), delivered.resolve(false)));
    signal?.addEventListener("abort", () => fail(signal.reason));
    monitor?.begin(url, fail);
    async function read() {
      monitor.excuse(true);
      const chunk = await body.read();
      monitor.excuse(false);
      return lost === "body" ? NEVER : chunk;
    }
    const sent = new Request(url, {
      method,
      headers,
      body: body && toStream({ read }),
      duplex: "half",
      signal: gone.signal,
    });
    const connection = { address: "client", delivered: delivered.promise, confirmDelivery() {}, destroy() {} };
    const answer = lost === "request" ? NEVER : handler(sent, hasAdapter && { [CONNECTION]: connection });
    const response = await Promise.race([failed, answer]);
    const content = response.body ? fromStream(response.body) : chunksOf();
    if (lost === "reply" || lost === "content") drain(content).catch(() => {});
    if (lost === "reply") await failed;
    const next = () => Promise.race([failed, lost === "content" ? NEVER : content.read()]);
    return { url, status: response.status, headers: response.headers, body: { read: next, cancel() {} } };
  }
  const watched = new WatchedClient({ request }, 5 * MINUTE);
  const fetched = async (more) => (await collect((await watched.request({ url, ...more })).body)).length;
  return { watched, probes, fetched };
}

/** Handlers load parts of themselves at their first request, which takes real time. */
async function begin(t) {
  await (await send(new Blob(["a"]))(new Request(url))).text();
  await (await receive(() => new WritableStream())(new Request(`${url}a`, { method: "PUT", body: "a" }))).text();
  const clock = fakeClock(t);
  return { ...clock, until: (promise, limit = 2 * HOUR) => clock.until(promise, limit, STEP) };
}

const streamOf = (...delays) => ({ name: "a", stream: () => toStream(dripping(...delays)) });
const slowSink = (ms) => () => new WritableStream({ write: () => pause(ms), close: () => pause(ms) });
const upload = (body, more) => ({ url: new URL("a", url), method: "PUT", body, ...more });
/** In whole tens of seconds, since a handler may take a step or two of the clock to begin. */
const stall = ({ seconds, error }) => [error?.code, seconds < 10 ? seconds : seconds - seconds % 10];
/** Another server, which answers OPTIONS at once and anything else as `answer` does. */
const other = (answer) => (request) => request.method === "OPTIONS" ? new Response(null, { status: 405 }) : answer();

it("a connection that goes silent anywhere is given up after 20 s, while new ones work", async (t) => {
  const clock = await begin(t);
  for (const where of ["request", "body", "reply"]) {
    const { fetched } = clientOf(receive(slowSink(0)), { loses: () => where });
    const outcome = await clock.until(fetched(upload(chunksOf(BYTE), { mayQueue: true })));
    assert.deepEqual(stall(outcome), ["stalled", 20], where);
  }
  for (const where of ["request", "reply", "content"]) {
    const { fetched } = clientOf(send(new Blob(["abc"])), { loses: () => where });
    assert.deepEqual(stall(await clock.until(fetched({ mayQueue: true }))), ["stalled", 20], where);
  }
});

it("what cannot be repeated gets a minute: an upload without tus, and a stream whose bytes are lost", async (t) => {
  const clock = await begin(t);
  const uploading = clientOf(receive(slowSink(0)), { loses: () => "body" });
  const uploaded = await clock.until(uploading.fetched(upload(chunksOf(BYTE), { once: true })));
  assert.deepEqual(stall(uploaded), ["stalled", 60]);
  // The stream is idle for an hour before the byte that is lost, and for ever after it.
  const following = clientOf(send(streamOf(HOUR, Infinity), { stallTimeout: 0 }), { loses: () => "content" });
  const followed = await clock.until(following.fetched({ mayQueue: true }));
  assert.equal(followed.error.code, "stalled");
  assert.ok(followed.seconds > 3600 && followed.seconds < 3670, `${followed.seconds}`);
  const ended = clientOf(send(streamOf()), { loses: () => "content" });
  assert.deepEqual(
    stall(await clock.until(ended.fetched({ mayQueue: true }))),
    ["stalled", 60],
    "only its end is lost",
  );
});

it("a client waits for as long as it stands in a queue, a program is slow, or a stream is idle", async (t) => {
  const clock = await begin(t);
  const gate = once({ count: 2, jobs: 1 });
  const turn = await gate.enter({ address: "first" });
  pause(HOUR).then(() => turn.leave());
  const waits = [
    clientOf(send(new Blob(["abc"]), { gate })).fetched({ mayQueue: true }),
    clientOf(send(streamOf(20 * MINUTE, 40 * MINUTE))).fetched({ mayQueue: true }),
    clientOf(receive(slowSink(20 * MINUTE))).watched.request(upload(dripping(0, 0))).then(({ status }) => status),
  ];
  const { value, error, seconds } = await clock.until(Promise.all(waits));
  assert.deepEqual([error, value], [undefined, [3, 2, 200]]);
  assert.ok(seconds >= 3600);
});

it("a client that waits for its own input, or is slow to read, neither asks nor gives up", async (t) => {
  const clock = await begin(t);
  const { watched, probes } = clientOf(receive(slowSink(0), { stallTimeout: 0 }));
  const { value: reply } = await clock.until(watched.request(upload(dripping(HOUR))));
  await clock.pass(10 * MINUTE, STEP);
  await drain(reply.body);
  assert.deepEqual([reply.status, probes], [200, []]);
});

it("an upload whose bytes still reach the server is not given up, though the client sees none leave", async (t) => {
  const clock = await begin(t);
  const handler = receive(() => new WritableStream());
  // As behind a large buffer: it takes the body at once, and passes a byte on every 4 s.
  const buffering = (request, extra) => {
    const body = request.body && toStream(dripping(...Array(50).fill(4000)));
    return handler(new Request(request, { body, duplex: "half" }), extra);
  };
  const { value, seconds } = await clock.until(clientOf(buffering).watched.request(upload(chunksOf(BYTE))));
  assert.deepEqual([value.status, seconds >= 200], [200, true]);
});

it("a client that has slept reads what came meanwhile, however long it had waited before", async (t) => {
  const clock = await begin(t);
  for (const awake of [0, 12_000, 19_000]) {
    const reply = deferred();
    const fetching = clientOf(other(() => reply.promise)).fetched();
    await clock.pass(awake, STEP);
    // Overdue timers run first, and then the sockets are read.
    clock.sleep(HOUR);
    reply.resolve(new Response("abc"));
    assert.equal((await clock.until(fetching)).value, 3, `${awake}`);
  }
});

it("another server gets one probe, and the limit that fits the request", async (t) => {
  const clock = await begin(t);
  const stopping = (headers) => () => new Response(toStream(dripping(0, Infinity)), { headers });
  const cases = [
    [() => NEVER, {}, 20],
    [() => NEVER, { mayQueue: true }, 300],
    [() => NEVER, { once: true }, 300],
    [stopping({ "content-length": "2" }), { mayQueue: true }, 60],
  ];
  for (const [answer, request, seconds] of cases) {
    const { fetched, probes } = clientOf(other(answer));
    assert.deepEqual([...stall(await clock.until(fetched(request))), probes.length], ["stalled", seconds, 1]);
  }
  const { fetched, probes } = clientOf(other(stopping()));
  assert.deepEqual([(await clock.until(fetched())).isPending, probes], [true, []], "its stream may be idle");
});

it("a server that is as slow over a probe as over the request gets only two", async (t) => {
  const clock = await begin(t);
  const { fetched, probes } = clientOf(() => pause(200_000).then(() => new Response("abc")));
  assert.deepEqual([(await clock.until(fetched({ mayQueue: true }))).value, probes.length], [3, 2]);
});

it("behind a proxy, bytes that have yet to come are not taken for lost while the source is idle", async (t) => {
  const clock = await begin(t);
  const { watched } = clientOf(send(streamOf(0, HOUR)), { loses: () => "content" });
  const { headers, body } = await watched.request({ url, headers: { via: "1.1 proxy" } });
  const { error, seconds } = await clock.until(body.read());
  assert.deepEqual([headers.get("x-accel-buffering"), error.code, seconds > 3600], ["no", "stalled", true]);
});

it("another tus server's verdict on a whole upload is waited for, and a silent one that lacks bytes is not", async (t) => {
  const clock = await begin(t);
  async function outcome(maxPieceSize, hasAll) {
    const methods = [];
    const tus = { "tus-resumable": "1.0.0", "location": "/1", "upload-length": "1" };
    const { watched } = clientOf(({ method }) => {
      const isLate = methods.includes("PATCH");
      methods.push(method);
      if (method === "PATCH" && !isLate) {
        return hasAll ? pause(100_000).then(() => new Response("", { status: 422 })) : NEVER;
      }
      const offset = isLate && (hasAll || method === "PATCH") ? 1 : 0;
      return new Response(null, {
        status: method === "POST" ? 201 : 200,
        headers: { ...tus, "upload-offset": offset },
      });
    });
    const counting = { request: (request) => (request.onProgress?.(1, 0), watched.request(request)) };
    const options = { firstPieceSize: 2 ** 20, maxPieceSize, pieceDuration: Infinity };
    const client = new TusClient(new RetryingClient(counting), { url, isPipedrop: false }, options);
    const content = { size: 1, piece: () => Promise.resolve({ length: 1, body: chunksOf(BYTE) }) };
    const sending = new TusUpload(client, { content, metadata: () => ({}), onProgress() {} });
    const { error, seconds } = await clock.until(sending.run(new AbortController().signal));
    return [error?.status, seconds - seconds % 10, methods.filter((method) => method === "HEAD").length];
  }
  assert.deepEqual(await outcome(2 ** 20, true), [422, 100, 1]);
  assert.deepEqual(await outcome(2 ** 20, false), [undefined, 20, 2]);
  assert.deepEqual(await outcome(0, true), [422, 100, 0]);
});

it("a server that has answered OPTIONS as one that takes no probes gets none", async (t) => {
  const clock = await begin(t);
  for (const [handler, asks] of [[other(() => NEVER), false], [send(new Blob([])), true]]) {
    const { fetched, probes } = clientOf(handler, { loses: (nth) => nth === 1 && "request" });
    await fetched({ method: "OPTIONS" });
    await clock.until(fetched());
    assert.equal(probes.length > 0, asks);
  }
});

it("a stream of ours ends after 5 minutes in which no probe is answered", async (t) => {
  const clock = await begin(t);
  const handler = send(streamOf(0, Infinity));
  const { fetched } = clientOf((request, extra) => request.method !== "GET" ? NEVER : handler(request, extra));
  assert.deepEqual(stall(await clock.until(fetched())), ["stalled", 300]);
});

it("an idle stream is waited for behind a proxy that passes only GET and HEAD", async (t) => {
  const clock = await begin(t);
  const handler = send(streamOf(0, HOUR));
  const { fetched } = clientOf((request, extra) => other(() => handler(request, extra))(request));
  await fetched({ method: "OPTIONS" });
  assert.equal((await clock.until(fetched())).value, 2);
});

/** Tries until it succeeds or patience is over. Gives the outcome, and the seconds at which each retry was reported. */
async function persist(clock, { watched }, request, options) {
  const began = Date.now();
  const retries = [];
  const http = new RetryingClient(watched, { delays: [0, 0], ...options });
  const onRetry = () => retries.push(Math.floor((Date.now() - began) / 10_000) * 10);
  return { ...await clock.until(http.retry(() => http.request({ url, ...request }), { onRetry })), retries };
}

it("each stall doubles the next limit, so a server that is only slow gets through", async (t) => {
  const clock = await begin(t);
  const slow = clientOf(other(() => pause(70_000).then(() => new Response("abc"))));
  const { value, retries } = await persist(clock, slow, {}, { hasAnswered: true });
  assert.deepEqual([value.status, retries], [200, [20, 60]]);
});

it("a server that takes connections and never answers is given up, with the cause", async (t) => {
  const clock = await begin(t);
  for (const [request, hasAnswered, minutes] of [[{}, false, 1], [{}, true, 10], [{ mayQueue: true }, false, 10]]) {
    const { error, seconds } = await persist(clock, clientOf(() => NEVER), request, { hasAnswered });
    assert.deepEqual([error.message, Math.round(seconds / 60)], ["The connection to link stalled", minutes]);
  }
});

it("where a probe may reach another process, a client in the queue asks anew and is never given up", async (t) => {
  const clock = await begin(t);
  const gate = once({ count: 2, jobs: 1 });
  const turn = await gate.enter({ address: "first" });
  pause(HOUR).then(() => turn.leave());
  const edge = clientOf(receive(slowSink(0), { gate }), { hasAdapter: false });
  const { value, retries } = await persist(clock, edge, { ...upload(), mayQueue: true });
  assert.deepEqual([value?.status, retries], [200, []]);
  let runs = 0;
  const slow = send({ name: "a", stream: () => (runs++, pause(HOUR).then(() => toStream(dripping(0)))) });
  await persist(clock, clientOf(slow, { hasAdapter: false }), { mayQueue: true });
  assert.equal(runs, 1, "a GET may run a program, and so is not asked anew");
  const program = clientOf(receive(slowSink(20 * MINUTE)), { hasAdapter: false });
  assert.equal((await clock.until(program.watched.request(upload(dripping(0), { once: true })))).value.status, 200);
});

it("neither sleep nor a wait in a queue uses up a client's patience", async (t) => {
  const clock = await begin(t);
  for (const spend of [() => clock.sleep(HOUR), () => pause(HOUR)]) {
    let tries = 0;
    const http = new RetryingClient({}, { hasAnswered: true });
    const { value } = await clock.until(http.retry(async () => {
      if (++tries === 2) await spend();
      if (tries < 4) throw new TransientError("broke");
      return "through";
    }));
    assert.equal(value, "through");
  }
});

it("a page that comes back gives up a dead request within 3 s, and keeps one that the server holds", async (t) => {
  const clock = await begin(t);
  for (const [lost, outcome] of [["request", ["stalled", 3]], [undefined, [undefined, 120]]]) {
    const { watched } = clientOf(receive(slowSink(HOUR)), { loses: () => lost });
    const sending = watched.request(upload(chunksOf(BYTE)));
    await clock.pass(2000, STEP);
    watched.hurry();
    assert.deepEqual(stall(await clock.until(sending, 2 * MINUTE)), outcome);
  }
});

it("a probe needs the link's path and password, and spends nothing", async () => {
  const gate = once({ strict: true });
  const handler = send(new Blob(["abc"]), { gate, path: "/secret/", password: "word" });
  const ask = (path, password) => {
    const headers = { "pipedrop-probe": "id 0", "authorization": `Basic ${btoa(`:${password}`)}` };
    return handler(new Request(new URL(path, url), { method: "OPTIONS", headers }));
  };
  const replies = [await ask("/other/", "word"), await ask("/secret/", "wrong"), await ask("/secret/", "word")];
  const answers = replies.map(({ status, headers }) => [status, headers.get("pipedrop-probe")]);
  assert.deepEqual([answers, gate.left], [[[404, null], [401, null], [204, "unsure"]], 1]);
});
