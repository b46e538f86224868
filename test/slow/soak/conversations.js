// What one end of a tunnel hears from the other, as texts that fuzz.js can mutate, and what that end must make of it.
// Messages are parted by "|". One that begins with "p" is text. A data frame of digits stands for so many bytes.
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";

const TYPES = { hello: 1, request: 2, reply: 3, data: 4, end: 5, cut: 6, credit: 7, close: 8, wait: 9 };
const HEADER_SIZE = 5;
/** Beyond the largest frame. */
const MAX_DATA = 300_000;
const ZEROS = new Uint8Array(100_000);
/** Small enough for a few windows to use it up. */
const BUDGET = 600_000;
/** Bytes in a WebSocket's closing reason. */
const MAX_REASON = 123;
/** Milliseconds after which what has not ended is taken to hang. */
const PATIENCE = 20_000;
/** On either side of each limit. */
const AMOUNTS = [0, 1, 256, 257, 65_280, 65_281, 2 ** 18, 2 ** 18 + 1, 2 ** 23, 2 ** 32 - 1];

const number = (value) => String.fromCharCode(value >>> 24, value >>> 16 & 255, value >>> 8 & 255, value & 255);
const frame = (type, id, payload = "") => String.fromCharCode(TYPES[type]) + number(id) + payload;

const HELLO = '{"url":"https://relay.test/below/"}';
const request = (method, body) =>
  `{"method":"${method}","url":"http://r/a/","target":"/a/","protocol":"HTTP/1.1","headers":[["a","b"]],` +
  `"address":"::1","port":1,"body":${body},"confirms":true}`;
const reply = (status, length) =>
  `{"status":${status},"headers":[${length ? `["content-length","${length}"]` : ""}],"body":true,"confirm":0}`;

export const HEADS = [HELLO, request("PUT", true), reply(200, 5)];

const TO_COMMAND = [
  frame("hello", 0, HELLO),
  frame("request", 1, request("GET", false)),
  frame("credit", 1, number(200_000)),
  frame("request", 2, request("PUT", true)),
  frame("data", 2, "70000"),
  "ping",
  frame("data", 2, "262144"),
  frame("data", 2, "1"),
  frame("close", 1, "\0"),
  frame("end", 2),
  frame("request", 1, request("PUT", true)),
  frame("data", 1, "9"),
  frame("cut", 1),
  frame("close", 2, "\x02"),
];

/** The answers to these visits, whose ids are their places from 1 on. */
const VISITS = ["GET", "PUT", "GET", "HEAD"];
const TO_RELAY = [
  frame("reply", 1, reply(200, 322_145)),
  frame("data", 1, "60000"),
  frame("credit", 2, number(70_000)),
  frame("data", 1, "262144"),
  "pong",
  frame("wait", 3),
  frame("reply", 3, reply(206)),
  frame("data", 3, "30000"),
  frame("data", 1, "1"),
  frame("end", 1),
  frame("credit", 2, number(8_000_000)),
  frame("reply", 2, reply(201)),
  frame("data", 2, "9"),
  frame("cut", 2),
  frame("close", 3, "\x01"),
  frame("reply", 4, reply(404, 9)),
];

export const FRAMES = [...TO_COMMAND, ...TO_RELAY].filter((message) => !message.startsWith("p"));

/** Gives a conversation with a few messages lost, repeated, moved or added, and half of the time `mutate`d too. */
function varying(random, mutate) {
  const insert = (list, message) => list.splice(random(list.length), 0, message);
  const anyId = () => 1 + random(VISITS.length);
  const edits = [
    (list) => list.splice(random(list.length), 1),
    (list) => insert(list, random.pick(list)),
    (list) => insert(list, ...list.splice(random(list.length), 1)),
    (list) => insert(list, random.pick(FRAMES)),
    (list) => insert(list, frame("data", anyId(), String(random.pick(AMOUNTS)))),
    (list) => insert(list, frame("credit", anyId(), number(random.pick(AMOUNTS)))),
    (list) => insert(list, frame(random.pick(["end", "cut", "wait"]), anyId())),
    (list) => insert(list, frame("close", anyId(), String.fromCharCode(random(4)))),
  ];
  return (messages) => {
    const list = [...messages];
    for (let left = random(4); left > 0; left--) random.pick(edits)(list);
    return random(2) ? list.join("|") : mutate([list.join("|")]);
  };
}

function bytesOf(text) {
  const isData = text.charCodeAt(0) === TYPES.data && /^\d+$/.test(text.slice(HEADER_SIZE));
  if (!isData) return Buffer.from(text, "latin1");
  const bytes = Buffer.allocUnsafe(HEADER_SIZE + Math.min(Number(text.slice(HEADER_SIZE)), MAX_DATA));
  bytes.write(text.slice(0, HEADER_SIZE), "latin1");
  return bytes;
}

async function lengthOf(chunks) {
  let length = 0;
  for (let chunk; (chunk = await chunks.read());) length += chunk.length;
  return length;
}

/** Gives each end as a parser of fuzz.js, which throws a ProtocolError where that end has closed the tunnel. */
export async function conversations(load, random, mutate) {
  const { fromStream } = await load("lib/chunks");
  const { chunksOf } = await load("lib/stages");
  const { within } = await load("lib/timers");
  const { TransferError } = await load("lib/transfer-error");
  const { Channel } = await load("relay/channel");
  const { forward } = await load("relay/forward");
  const { encodeFrame, parseFrame, ProtocolError, readNumber } = await load("relay/frames");
  const { parseHello, parseRequest } = await load("relay/heads");
  const { BASE_WINDOW, Budget, FRAME_COST } = await load("relay/window");
  const { CLOSE } = await load("relay/wire");
  const { RelayedRequest } = await load("relay/node/relayed-request");

  /** The other end. It keeps its own account of each request, to which it holds the channel. */
  class Peer {
    /** By id: the credit that each end has left, what has been given of our body, and whether theirs has ended. */
    accounts = new Map();
    /** Ids in the order of the channel's requests. */
    ids = [];
    /** What must end when the channel does. */
    work = [];
    /** Kept for later, since the channel would take a throw for a body's failure. */
    faults = [];
    #budget = new Budget(BUDGET);
    #waiting = [];
    #closing;

    constructor(side, onOpening) {
      const wire = {
        send: (sent) => this.#check(() => this.#hear(side, parseFrame(encodeFrame(sent)))),
        hasRoom: (onRoom) => {
          const isFull = random(8) === 0;
          if (isFull) this.#waiting.push(onRoom);
          return !isFull;
        },
        sendText: (text) => this.#check(() => assert.equal(text, "pong")),
        close: (code, reason) => this.#closing = { code, reason },
      };
      this.channel = new Channel(wire, { side, budget: this.#budget, onOpening });
    }

    open(id, side) {
      const [ours, theirs] = side === "relay" ? [BASE_WINDOW, 0] : [0, BASE_WINDOW];
      const account = { ours, theirs, bytes: 0, ending: undefined, heardEnd: false };
      this.accounts.set(id, account);
      return account;
    }

    async play(text) {
      for (const message of text.split("|")) {
        // Now and then two messages come in one packet.
        if (random(8) > 0) await this.#letRun();
        if (!this.channel.isOpen) break;
        if (message.startsWith("p")) this.channel.receive(message);
        else this.#say(bytesOf(message));
        assert.ok(this.#budget.left >= 0, "The budget is overdrawn");
      }
      await this.#letRun();
      assert.equal(this.channel.isOpen, this.#closing === undefined);
      this.channel.lose({ code: 1006, reason: "the connection broke" });
      assert.ok(await within(PATIENCE, Promise.all([this.channel.closed, ...this.work])), "A request hangs");
      assert.deepEqual([this.faults, this.channel.size, this.#budget.left], [[], 0, BUDGET]);
      if (!this.#closing) return;
      const { code, reason } = this.#closing;
      assert.equal(code, CLOSE.protocol);
      assert.ok(reason && Buffer.byteLength(reason) <= MAX_REASON, reason);
      throw new ProtocolError(reason);
    }

    /** Reads a body of ours, which may be taken for whole only if it was. */
    async read(chunks, account) {
      try {
        const length = await lengthOf(chunks);
        this.#check(() => assert.deepEqual([account.ending, account.bytes], [TYPES.end, length]));
      } catch (error) {
        if (!(error instanceof TransferError)) this.faults.push(error);
      }
    }

    #say(bytes) {
      const place = bytes.length >= HEADER_SIZE ? bytes.readUInt32BE(1) : undefined;
      const id = this.ids[place - 1] ?? place;
      if (id !== place) bytes.writeUInt32BE(id, 1);
      const account = this.channel.has(id) && this.accounts.get(id);
      const [type, length] = [bytes[0], bytes.length - HEADER_SIZE];
      if (account && type === TYPES.credit && length === 4) account.theirs += bytes.readUInt32BE(HEADER_SIZE);
      if (account && (type === TYPES.end || type === TYPES.cut)) account.ending ??= type;
      if (account && type === TYPES.data && !account.ending) {
        account.bytes += length;
        account.ours -= length + FRAME_COST;
      }
      this.channel.receive(bytes);
      if (account?.ours < 0) assert.ok(!this.channel.isOpen, "An overrun went unnoticed");
    }

    #hear(side, { type, id, payload }) {
      assert.equal(this.#closing, undefined);
      if (type === "request") {
        this.ids.push(id);
        this.open(id, side);
      }
      const account = this.accounts.get(id);
      if (type === "credit") account.ours += readNumber(payload);
      if (type === "end") account.heardEnd = true;
      if (type === "data") account.theirs -= payload.length + FRAME_COST;
      assert.ok(account.theirs >= 0, "It has sent more than its credit");
    }

    #check(assertion) {
      try {
        assertion();
      } catch (error) {
        this.faults.push(error);
      }
    }

    /** Nothing at either end waits for a timer, so turns of the microtask queue move everything on. */
    async #letRun() {
      for (const onRoom of this.#waiting.splice(0)) onRoom();
      for (let turn = 0; turn < 30; turn++) await undefined;
    }
  }

  async function toRelay(text) {
    const peer = new Peer("relay");
    async function visit(method, index) {
      const head = { ...JSON.parse(request(method, false)), onAbort() {} };
      const { reply, close } = forward(peer.channel, { ...head, body: method === "PUT" ? chunksOf(ZEROS) : undefined });
      try {
        const { content } = await reply;
        const account = peer.accounts.get(peer.ids[index]);
        if (index === 2) await peer.channel.closed;
        // A reply may declare a length and have no body, which the server then breaks off.
        if (content && account.bytes > 0) await peer.read(content, account);
        else if (content) await lengthOf(content);
        close("delivered");
      } catch (error) {
        if (!(error instanceof TransferError)) throw error;
        close("broken");
      }
    }
    peer.work.push(...VISITS.map(visit));
    // The requests go out once they have their slots.
    await Promise.resolve();
    return peer.play(text);
  }

  function toCommand(text) {
    const peer = new Peer("command", ({ type, id, payload }) => {
      if (type === "hello") return parseHello(payload);
      const head = parseRequest(payload);
      const relayed = new RelayedRequest(peer.channel.openStream(id), head, { prefix: "", queues: true });
      const account = peer.open(id, "command");
      async function handler({ body }) {
        if (body) await peer.read(fromStream(body), account);
        return new Response(ZEROS);
      }
      // A method or a header that Fetch refuses gets a 500.
      const onError = (error) => error instanceof TypeError || peer.faults.push(error);
      const onOutcome = (delivered) => assert.ok(!delivered || account.heardEnd || head.method === "HEAD");
      peer.work.push(relayed.answer(handler, onError), relayed.delivered.then(onOutcome));
    });
    return peer.play(text);
  }

  const vary = varying(random, mutate);
  return { relay: [TO_RELAY, toRelay, vary], command: [TO_COMMAND, toCommand, vary] };
}
