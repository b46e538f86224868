// Each wait of a server for a client, on fake sockets and a fake clock.
import assert from "node:assert/strict";
import { Duplex } from "node:stream";
import { it } from "node:test";
import { once, receive, send } from "../../mod.ts";
import { deferred, pause } from "../../src/lib/timers.ts";
import { adapter } from "../../src/server/adapter.ts";
import { Connections } from "../../src/server/connections.ts";
import { confirm } from "../../src/server/delivery.ts";
import { head } from "../support/clients.js";
import { fakeClock } from "../support/clock.js";

const LINK = "http://server/";
const GET = head("GET", LINK);
const STEP = 500;
const HOUR = 3_600_000;

const sink = () => new WritableStream();
const endless = () => new ReadableStream({ pull: (controller) => controller.enqueue(new Uint8Array(10)) });

/** A connection whose client takes nothing while `reads` is false. */
function fakeSocket(reads) {
  const socket = new Duplex({
    read() {},
    write(chunk, _, done) {
      socket.take = () => {
        socket.take = () => {};
        socket.received += chunk;
        done();
      };
      if (reads) socket.take();
    },
  });
  const gone = new Promise((resolve) => socket.once("close", resolve));
  return Object.assign(socket, { received: "", gone, take() {}, setTimeout() {} });
}

function server(t, handler, options = {}) {
  const clock = fakeClock(t);
  const answer = adapter(handler, assert.ifError);
  const connections = new Connections({ secure: false, inetd: false, answer, onTlsAttempt() {}, ...options });
  t.after(() => {
    connections.close(true);
    return clock.pass(1);
  });
  function connect(text, { reads = true } = {}) {
    const socket = fakeSocket(reads);
    connections.accept(socket);
    if (!options.secure) connections.parse(socket);
    if (text) socket.push(text);
    return socket;
  }
  /** The whole seconds until a promise resolves; Infinity if it takes over an hour. */
  async function seconds(promise) {
    const { isPending, seconds } = await clock.until(promise, HOUR, STEP);
    return isPending ? Infinity : Math.floor(seconds);
  }
  return { clock, connections, connect, seconds };
}

const hello = () => new Response("hello");
const bad = head("PUT", LINK, { "content-length": 10 }) + "x";
const file = { name: "a", size: 10, open: () => new Blob(["0123456789"]).stream() };
const UNREAD = { reads: false };

for (
  const [wait, expected, handler, text, client] of [
    ["a first request", 30, hello, ""],
    ["the rest of a head", 30, hello, "GET / HTTP/1.1\r\nx: "],
    ["the next request", 30, hello, GET],
    ["a body that any handler reads", 120, (request) => request.text().then(hello), bad],
    ["a body that receive reads, and then the close", 9 + 30, receive(sink, { stallTimeout: 9000 }), bad],
    ["the rest of a refused body", 30, hello, bad],
    ["the close after a last reply", 2, hello, head("GET", LINK, { connection: "close" })],
    ["an unread reply of any handler", 120, hello, GET, UNREAD],
    ["an unread stream of any handler", 120, () => new Response(endless()), GET, UNREAD],
    ["an unread refusal of a body", 120, hello, bad, UNREAD],
    ["an unread refusal of a malformed request", 2, hello, "nonsense\r\n\r\n", UNREAD],
    ["an unread refusal of an expectation", 2, hello, head("GET", LINK, { expect: "more" }), UNREAD],
    ["an unread 404", 9, send(file, { path: "/a/", stallTimeout: 9000 }), GET, UNREAD],
    ["an unread reply to HEAD", 9, send(file, { stallTimeout: 9000 }), head("HEAD", LINK), UNREAD],
    ["an unread download", 9, send(file, { gate: once(), stallTimeout: 9000 }), GET, UNREAD],
    ["an unread page", 9, receive(sink, { stallTimeout: 9000 }), head("GET", LINK, { accept: "text/html" }), UNREAD],
    ["an unread receipt", 9, receive(sink, { stallTimeout: 9000 }), `${bad}123456789`, UNREAD],
    ["an unread reply, with no stall timeout", Infinity, send(file, { stallTimeout: 0 }), GET, UNREAD],
  ]
) {
  it(`a server's wait for ${wait} ends after ${expected} s`, async (t) => {
    // Modules that are loaded on first use would let the fake clock run on.
    await handler(new Request(LINK, { headers: { accept: "text/html" }, method: "HEAD" }));
    await import("../../src/pages/mod.ts");
    const { connect, seconds } = server(t, handler);
    assert.equal(await seconds(connect(text, client).gone), expected);
  });
}

it("a TLS handshake has 30 s, and a server that closes does not wait for one", async (t) => {
  const { connect, connections, seconds } = server(t, hello, { secure: true });
  assert.equal(await seconds(connect().gone), 30);
  const late = connect();
  connections.close(false);
  assert.equal(await seconds(Promise.all([late.gone, connections.closed])), 0);
});

it("a head that dribbles gets no more time", async (t) => {
  const { connect, seconds } = server(t, hello);
  const socket = connect("GET / HTTP/1.1\r\nx: ");
  setInterval(() => socket.push("x"), 1000);
  assert.equal(await seconds(socket.gone), 30);
});

it("an upgrade has 30 s to be accepted, and is then left alone", async (t) => {
  const take = ({ url }, _socket, _head, keep) => url === "/right" && keep();
  const { connect, seconds } = server(t, hello, { upgrades: { wanted: () => true, take } });
  const dial = (path) => connect(head("GET", LINK + path, { connection: "upgrade", upgrade: "websocket" })).gone;
  assert.deepEqual([await seconds(dial("wrong")), await seconds(dial("right"))], [30, Infinity]);
});

it("a server that closes waits for an unread reply only until it stalls, and for a refused client 2 s", async (t) => {
  const { clock, connect, connections, seconds } = server(t, hello);
  connect(GET, UNREAD);
  const refused = connect(bad);
  await clock.pass(STEP, STEP);
  connections.close(false);
  assert.deepEqual([await seconds(refused.gone), await seconds(connections.closed)], [2, 117]);
});

it("a client is not dropped while the handler is slow, to read, to answer or to go on", async (t) => {
  const { clock, connect } = server(t, async (request) => {
    await pause(HOUR / 4);
    const text = await request.text();
    await pause(HOUR / 4);
    const parts = [text, "-end"];
    const pull = (controller) =>
      pause(HOUR / 4).then(() => controller.enqueue(new TextEncoder().encode(parts.shift())));
    return new Response(new ReadableStream({ pull }, { highWaterMark: 0 }));
  });
  const socket = connect(`${bad}123456789`);
  await clock.pass(HOUR + 20_000, 5000);
  assert.match(socket.received, /x123456789.*-end/s);
});

it("a client that reads slowly, or sends all before it reads, is not dropped", async (t) => {
  const { clock, connect } = server(t, (request) => {
    request.body?.pipeTo(sink()).catch(() => {});
    return new Response(endless());
  });
  const reader = connect(GET, UNREAD);
  const sender = connect(head("PUT", LINK, { "content-length": 1000 }), UNREAD);
  for (let round = 0; round < 10; round++) {
    await clock.pass(100_000, 5000);
    for (let piece = 0; piece < 8; piece++) reader.take();
    sender.push("x");
  }
  assert.deepEqual([reader.destroyed, sender.destroyed], [false, false]);
});

it("a client that stands in the queue is not dropped", async (t) => {
  const gate = once();
  const turn = await gate.enter({ address: "another" });
  const { clock, connect } = server(t, receive(sink, { gate }));
  const socket = connect(`${bad}123456789`);
  await clock.pass(HOUR, 5000);
  turn.leave();
  await clock.pass(1000);
  assert.match(socket.received, /^HTTP\/1.1 20/);
});

for (
  const [wait, unacknowledged, expected] of [
    ["acknowledges nothing more", 1, ["stalled", 9]],
    ["has everything, and does not close", 0, ["presumed", 4]],
  ]
) {
  it(`the wait for delivery to a client that ${wait} ends`, async (t) => {
    const clock = fakeClock(t);
    const terms = { queue: () => Promise.resolve(unacknowledged), stallTimeout: 9000, closeAfter: 0, patience: 4000 };
    const { value, seconds } = await clock.until(confirm({ end: (done) => done() }, fakeSocket(true), terms), HOUR);
    assert.deepEqual([value, Math.floor(seconds)], expected);
  });
}

it("pipelined requests are answered one at a time and in order, and a 17th ends the connection", async (t) => {
  const seen = [];
  const first = deferred();
  const { clock, connect } = server(t, ({ url }) => {
    seen.push(url);
    return first.promise.then(() => new Response(`<${url.slice(LINK.length)}>`));
  });
  const requests = (count) => Array.from({ length: count }, (_, index) => head("GET", LINK + index)).join("");
  const [within, beyond] = [connect(requests(16)), connect(requests(17))];
  await clock.pass(100);
  assert.deepEqual([seen.length, within.destroyed, beyond.destroyed], [2, false, true]);
  first.resolve();
  await clock.pass(2000);
  assert.deepEqual(within.received.match(/(?<=<)\d+/g).map(Number), [...Array(16).keys()]);
  assert.equal(seen.length, 17);
});

it("a request behind a connection's last reply is not carried out", async (t) => {
  const handler = t.mock.fn(() => new Response("bye", { headers: { connection: "close" } }));
  const { clock, connect } = server(t, handler);
  const socket = connect(GET + GET);
  await clock.pass(100);
  socket.push(GET);
  await clock.pass(100);
  assert.equal(handler.mock.callCount(), 1);
});
