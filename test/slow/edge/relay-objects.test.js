// The relay on workerd, frame by frame: the tests stand in for the command.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { on, once } from "node:events";
import { after, describe, it } from "node:test";
import { setTimeout } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { WebSocket } from "ws";
import { visitInit } from "../../../src/cloudflare/relay-visit.ts";
import { dialRequest, REMEMBER_FOR } from "../../../src/relay/admission.ts";
import { encodeFrame, MAX_MESSAGE, parseFrame, SUBPROTOCOL } from "../../../src/relay/frames.ts";
import { encodeHead, parseRequest } from "../../../src/relay/heads.ts";
import { BASE_WINDOW } from "../../../src/relay/window.ts";
import { CLOSE } from "../../../src/relay/wire.ts";
import { begin, bodyOf, curl } from "../../support/clients.js";
import { eventually, noise, scratchFile } from "../../support/data.js";
import { TOKEN } from "../../support/relay.js";
import { startWorkerRelay, untilHeard } from "./relay-worker.js";
import { bundle } from "../../edge/workerd.js";

const script = await bundle("test/slow/edge/relay-probed.js");
const relay = await startWorkerRelay({ after }, { script });
/** workerd takes an object out of memory after 10 s without a request, and tells nobody. */
const EVICTION = 13_000;

const wakings = (name) => relay.workerd.stdout.text.split(`woke ${name};`).length - 1;
const stored = async (name) => JSON.parse((await curl(`${relay.url}${name}/.stored`)).text);
const refusalAt = async (name) => (await curl(`${relay.url}${name}/`)).headers["pipedrop-relay"];
const NOTHING = { tables: 0, records: [], alarm: null };

/** Gives a tunnel's other end, or `{ refused }`. One that is `mute` answers no ping. */
async function dial(t, name, { holder = "first", token = TOKEN, protocol = SUBPROTOCOL, mute, at = relay } = {}) {
  const { path, headers } = dialRequest({ name, holder }, token);
  const socket = new WebSocket(at.url + path, protocol, { headers, perMessageDeflate: false }).on("error", () => {});
  t.after(() => socket.terminate());
  socket.on("message", (message) => String(message) === "ping" && !mute && socket.send("pong"));
  const messages = on(socket, "message");
  const closed = new Promise((resolve) => socket.on("close", (code, reason) => resolve([code, String(reason)])));
  const [, refusal] = await Promise.race([once(socket, "open"), once(socket, "unexpected-response")]);
  if (refusal) return { refused: refusal.headers["pipedrop-relay"] };

  async function next(type) {
    for (;;) {
      const [message, isBinary] = (await messages.next()).value;
      if (isBinary && parseFrame(message).type === type) return parseFrame(message);
    }
  }

  /** Waits for a visitor's request. */
  async function request() {
    const { id, payload } = await next("request");
    const send = (type, payload = "") => socket.send(encodeFrame({ type, id, payload: Buffer.from(payload) }));
    return {
      head: parseRequest(payload),
      send,
      reply: (headers = {}, more = {}) =>
        send("reply", encodeHead({ status: 200, headers: Object.entries(headers), body: true, ...more })),
      outcome: async () => ["delivered", "broken", "stalled"][(await next("close")).payload[0]],
    };
  }

  /** Runs curl, and answers it with `act`. */
  async function answer(args, act) {
    const visit = curl([...args, url]);
    const exchange = await request();
    act(exchange);
    return { ...await visit, head: exchange.head, outcome: exchange.outcome };
  }

  const url = `${at.url}${name}/`;
  return { socket, url, closed, request, answer };
}

const whole = (content, headers) => ({ reply, send }) => {
  reply(headers);
  send("data", content);
  send("end");
};

describe("the relay on Workers", { concurrency: true, timeout: 120_000 }, () => {
  it("refuses a wrong token and another version without waking an object", async (t) => {
    assert.equal((await dial(t, "guarded", { token: `${TOKEN}x` })).refused, "token");
    assert.equal((await dial(t, "guarded", { protocol: "pipedrop-relay.2" })).refused, "version");
    assert.equal(await refusalAt(".relay/guarded"), "upgrade");
    assert.equal((await curl(["-X", "TRACE", `${relay.url}guarded/`])).headers["pipedrop-relay"], "malformed");
    assert.equal(await refusalAt("sentinel"), "unknown");
    await relay.workerd.stdout.until(() => wakings("sentinel"));
    assert.equal(wakings("guarded"), 0);
  });

  it("lets nobody in while its token is missing or empty", async (t) => {
    for (const secret of [null, ""]) {
      const at = await startWorkerRelay(t, { token: secret, script });
      for (const token of ["", "undefined"]) assert.equal((await dial(t, "a", { token, at })).refused, "token");
    }
  });

  it("names the visitor itself, and passes on only the headers that it should", async (t) => {
    const tunnel = await dial(t, "headers");
    const forged = ["x-forwarded-for", "cf-connecting-ip", "cf-pipedrop-address", "x-real-ip", "upgrade"];
    const sent = [...forged.map((name) => `${name}: websocket`), "x-name: 汉"].flatMap((line) => ["-H", line]);
    const name = Buffer.from("汉").toString("latin1");
    const headers = { "set-cookie": "a=b", "service-worker-allowed": "/", "cache-control": "no-store", "x-name": name };
    const got = await tunnel.answer(["-i", "--interface", "127.0.0.9", ...sent], whole("hello", headers));
    assert.deepEqual([got.head.address, got.head.confirms], ["127.0.0.9", false]);
    assert.deepEqual(got.head.headers.map(([name]) => name), ["accept", "host", "user-agent", "x-name"]);
    assert.equal(got.head.headers.at(-1)[1], name);
    assert.deepEqual(Object.keys(got.headers).sort(), ["cache-control", "transfer-encoding", "x-name"]);
    assert.equal(got.headers["cache-control"], "no-store, no-transform");
    assert.match(got.text, /x-name: 汉\r\n/i);
    assert.equal(await got.outcome(), "delivered");
  });

  it("gives the visitor's own Accept-Encoding, where Cloudflare has replaced it", () => {
    for (const [clientAcceptEncoding, expected] of [["identity", "identity"], [null, "gzip, br"]]) {
      const request = new Request(relay.url, { headers: { "accept-encoding": "gzip, br" } });
      const { headers } = visitInit(Object.assign(request, { cf: { clientAcceptEncoding } }));
      assert.equal(headers.get("accept-encoding"), expected);
    }
  });

  it("leaves encodings, lengths and redirects as they are", async (t) => {
    const tunnel = await dial(t, "untouched");
    const packed = gzipSync("text ".repeat(1000), { level: 1 });
    const headers = { "content-encoding": "gzip", "content-length": String(packed.length) };
    for (const args of [[], ["-H", "accept-encoding: gzip"], ["-X", "GET", "-d", "a body"]]) {
      const got = await tunnel.answer(args, whole(packed, headers));
      assert.deepEqual([got.body, got.headers["content-length"]], [packed, headers["content-length"]]);
    }
    const head = await tunnel.answer(["-I"], ({ reply }) => reply(headers, { body: false }));
    assert.equal(head.headers["content-length"], headers["content-length"]);
    const moved = await tunnel.answer([], ({ reply }) => reply({ location: "/x/" }, { status: 307, body: false }));
    assert.deepEqual([moved.status, moved.headers.location], [307, "/x/"]);
  });

  it("lets curl hear a refusal without content while it is still uploading", async (t) => {
    const tunnel = await dial(t, "refusing");
    const upload = ["-H", "expect:", "-T", scratchFile("large", noise(20_000_000))];
    const got = await untilHeard(() => tunnel.answer(upload, ({ reply }) => reply({}, { status: 413, body: false })));
    assert.deepEqual([got.exit, got.status], [0, 413]);
  });

  it("never passes a reply that is cut, short or long for a whole one", async (t) => {
    const tunnel = await dial(t, "cut");
    const cases = [[undefined, "cut"], ["9", "cut"], ["9", "end"], ["4", "end"]];
    for (const [length, ending] of cases) {
      const got = await tunnel.answer([], ({ reply, send }) => {
        reply(length && { "content-length": length });
        send("data", "hello");
        send(ending);
      });
      assert.ok(got.exit !== 0 || got.status >= 500, `${length} ${ending}`);
      assert.equal(await got.outcome(), "broken");
    }
    const invalid = await tunnel.answer([], whole("hello", { "no name": "a" }));
    assert.deepEqual([invalid.headers["pipedrop-relay"], await invalid.outcome()], ["failed", "broken"]);

    const visitor = await begin(t, "GET", tunnel.url);
    const { reply, send } = await tunnel.request();
    reply();
    send("data", "hello");
    await visitor.received.until(/hello/);
    tunnel.socket.terminate();
    assert.equal(String(bodyOf(await visitor.received.all())), "5\r\nhello\r\n");
  });

  it("holds back the last bytes of a declared length until the command calls the reply whole", async (t) => {
    const tunnel = await dial(t, "last");
    const visitor = await begin(t, "GET", tunnel.url);
    const { reply, send } = await tunnel.request();
    reply({ "content-length": "9" });
    send("data", "first");
    await visitor.received.until(/first/);
    send("data", "last");
    await tunnel.answer([], whole("a reply that follows those bytes"));
    send("cut");
    assert.equal(String(bodyOf(await visitor.received.all())), "first");
  });

  it("tells the command of a visitor that leaves before the reply, or in a pause of it", async (t) => {
    const tunnel = await dial(t, "left");
    for (const replies of [false, true]) {
      const visitor = await begin(t, "GET", tunnel.url);
      const { reply, send, outcome } = await tunnel.request();
      if (replies) {
        reply();
        send("data", "hello");
        await visitor.received.until(/hello/);
      }
      visitor.socket.resetAndDestroy();
      assert.equal(await outcome(), "broken");
    }
  });

  it("ends only the connection that breaks the protocol, with the reason", async (t) => {
    const bystander = await dial(t, "bystander");
    const oversized = Buffer.alloc(MAX_MESSAGE + 1, 4);
    const cases = [["hello", /text message/], [oversized, /cannot hold/], [Buffer.alloc(9, 99), /unknown type/]];
    for (const [message, reason] of cases) {
      const tunnel = await dial(t, "rude");
      tunnel.socket.send(message);
      const [code, given] = await tunnel.closed;
      assert.equal(code, CLOSE.protocol);
      assert.match(given, reason);
    }
    const greedy = await dial(t, "rude");
    const got = await greedy.answer([], ({ send }) => send("data", Buffer.alloc(BASE_WINDOW + 1)));
    assert.equal(got.headers["pipedrop-relay"], "away");
    assert.match((await greedy.closed)[1], /overruns its window/);
    assert.equal((await bystander.answer([], whole("hello"))).text, "hello");
  });

  it("gives a path to its holder again, and to another only if the holder is silent", async (t) => {
    const first = await dial(t, "claimed");
    assert.equal((await dial(t, "claimed", { holder: "second" })).refused, "taken");
    const again = await dial(t, "claimed", { mute: true });
    assert.equal((await first.closed)[0], CLOSE.dropped);
    const rivals = await Promise.all(["second", "third"].map((holder) => dial(t, "claimed", { holder })));
    assert.equal((await again.closed)[0], CLOSE.dropped);
    assert.deepEqual(rivals.map(({ refused }) => refused).sort(), ["taken", undefined]);
    assert.equal((await rivals.find(({ refused }) => !refused).answer([], whole("hello"))).text, "hello");
  });

  it("remembers a tunnel's end until its alarm, and stores nothing else", async (t) => {
    assert.equal(await refusalAt("guessed"), "unknown");
    assert.deepEqual(await stored("guessed"), NOTHING);
    for (const [code, kind] of [[CLOSE.spent, "spent"], [CLOSE.done, "unknown"], [undefined, "away"]]) {
      const { socket, closed } = await dial(t, "ending");
      assert.deepEqual(await stored("ending"), NOTHING);
      socket.close(code);
      await closed;
      assert.equal(await refusalAt("ending"), kind);
    }
    const { records, alarm } = await stored("ending");
    assert.deepEqual(records, [["ended", { version: 1, kind: "away", until: alarm }]]);
    assert.ok(alarm > Date.now() + REMEMBER_FOR / 2 && alarm <= Date.now() + REMEMBER_FOR);
    await curl(`${relay.url}ending/.ring`);
    await eventually(async () => await refusalAt("ending") === "unknown");
    assert.deepEqual(await stored("ending"), NOTHING);
  });

  describe("after hibernating", { concurrency: true }, () => {
    /** A tunnel that has served a request, and has then only pinged until its object was out of memory. */
    async function sleeper(t, name, options) {
      const tunnel = await dial(t, name, options);
      await tunnel.answer([], whole("hello"));
      await setTimeout(EVICTION / 2);
      tunnel.socket.send("ping");
      assert.equal(String((await once(tunnel.socket, "message"))[0]), "pong");
      await setTimeout(EVICTION / 2);
      assert.equal(wakings(name), 1);
      return tunnel;
    }
    const wokeAgain = (name) => eventually(() => wakings(name) === 2);

    it("serves a visitor", async (t) => {
      const tunnel = await sleeper(t, "serving");
      assert.equal((await tunnel.answer([], whole("again"))).text, "again");
      await wokeAgain("serving");
    });

    it("knows who holds the path", async (t) => {
      const tunnel = await sleeper(t, "holding");
      assert.equal((await dial(t, "holding", { holder: "second" })).refused, "taken");
      await dial(t, "holding");
      assert.equal((await tunnel.closed)[0], CLOSE.dropped);
      await wokeAgain("holding");
    });

    it("hears that the link is spent", async (t) => {
      const { socket, closed } = await sleeper(t, "leaving");
      socket.close(CLOSE.spent);
      await closed;
      assert.equal(await refusalAt("leaving"), "spent");
      await wokeAgain("leaving");
    });

    it("finds out that the command has gone silent", async (t) => {
      const tunnel = await sleeper(t, "silent", { mute: true });
      assert.equal((await curl(["-m", "40", tunnel.url])).headers["pipedrop-relay"], "away");
      assert.equal((await tunnel.closed)[0], CLOSE.dropped);
    });
  });
});
