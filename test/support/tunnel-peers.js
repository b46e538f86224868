// Either end of a tunnel, written from docs/internals/formats.md and not from the source, so that the released wire format is held.
import { Buffer } from "node:buffer";
import { EventEmitter, once } from "node:events";
import { text } from "node:stream/consumers";
import { WebSocket, WebSocketServer } from "ws";
import { TOKEN } from "./relay.js";

export const SUBPROTOCOL = "pipedrop-relay.1";
const TYPES = [undefined, "hello", "request", "reply", "data", "end", "cut", "credit", "close", "wait"];

export function uint32(number) {
  const bytes = Buffer.alloc(4);
  bytes.writeUInt32BE(number);
  return bytes;
}

/** A frame whose payload is bytes, text, or an object as JSON. */
export function frame(type, id, payload = "") {
  const bytes = typeof payload === "string" || Buffer.isBuffer(payload) ? payload : JSON.stringify(payload);
  return Buffer.concat([Buffer.of(TYPES.indexOf(type)), uint32(id), Buffer.from(bytes)]);
}

/** `next(type)` takes the first frame of that type, `closed` gives the code and reason. A `mute` peer sends no pong. */
function peer(t, socket, { mute = false } = {}) {
  const frames = [];
  const events = new EventEmitter();
  t.after(() => socket.terminate());
  socket.on("error", () => {}).on("message", (message, isBinary) => {
    if (!isBinary) return mute || String(message) !== "ping" || socket.send("pong");
    frames.push({ type: TYPES[message[0]], id: message.readUInt32BE(1), payload: message.subarray(5) });
    events.emit("frame");
  });
  return {
    socket,
    frames,
    closed: new Promise((resolve) => socket.on("close", (code, reason) => resolve({ code, reason: String(reason) }))),
    send: (...parts) => socket.send(frame(...parts)),
    async next(type) {
      while (!frames.some((each) => each.type === type)) await once(events, "frame");
      const [found] = frames.splice(frames.findIndex((each) => each.type === type), 1);
      return { ...found, head: ["hello", "request", "reply"].includes(type) && JSON.parse(found.payload) };
    },
  };
}

/** Dials a relay as a command does. A refusal is given as `{ status, kind, text }`. */
export function dialRelay(t, relay, name, { token = TOKEN, holder = "one", protocol = SUBPROTOCOL, mute } = {}) {
  const headers = { "pipedrop-holder": holder, ...token !== null && { authorization: `Bearer ${token}` } };
  const socket = new WebSocket(`${relay.url.replace("http", "ws")}.relay/${name}`, protocol, { headers });
  const command = peer(t, socket, { mute });
  return new Promise((resolve, reject) => {
    command.next("hello").then(() => resolve(command));
    socket.on("error", reject).on("unexpected-response", async (_, reply) => {
      resolve({ status: reply.statusCode, kind: reply.headers["pipedrop-relay"], text: await text(reply) });
    });
  });
}

/** A relay that lets anyone in. `accept()` waits for the next command, which has been sent its hello. */
export async function mockRelay(t, protocol = SUBPROTOCOL, hello = {}) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, handleProtocols: () => protocol });
  t.after(() => server.close());
  const commands = [];
  server.on("connection", (socket, request) => {
    commands.push({ ...peer(t, socket), request });
    socket.send(frame("hello", 0, hello));
  });
  await once(server, "listening");
  async function accept() {
    if (commands.length === 0) await once(server, "connection");
    return commands.shift();
  }
  return { url: `http://127.0.0.1:${server.address().port}/`, accept };
}

/** The head of a request for `url`, as a relay sends it. */
export function requestFor(url, more) {
  const target = new URL(url).pathname;
  const facts = { protocol: "HTTP/1.1", headers: [], address: "192.0.2.1", body: false, confirms: true };
  return { method: "GET", url, target, ...facts, ...more };
}
