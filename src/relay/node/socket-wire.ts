/** A tunnel over a WebSocket of the `ws` package. */
import type { Buffer } from "node:buffer";
import type { Socket } from "node:net";
import type { WebSocket } from "ws";
import { deadline } from "../../lib/timers.ts";
import { BUFFER_SIZE, returnBuffer, takeBuffer } from "../../system/io/buffers.ts";
import { withoutEnvironment } from "../../system/runtime/deno.ts";
import { freeBuffer } from "../../system/runtime/memory.ts";
import { Channel, type ChannelOptions } from "../channel.ts";
import { encodeFrame, HEADER_SIZE, MAX_MESSAGE } from "../frames.ts";
import { CLOSE, type Wire } from "../wire.ts";

/** For both ends. Compression would cost seven times the CPU. */
export const SOCKET_OPTIONS = { perMessageDeflate: false, maxPayload: MAX_MESSAGE };

/** Milliseconds that the other end has to answer a close. */
const CLOSE_WITHIN = 2000;
/** Bodies wait while so many bytes are unsent. */
const HIGH_WATER_MARK = 512 * 1024;
/** Other frames do not wait, and a peer that reads none could have them pile up. */
const MAX_UNSENT = 16 * 1024 * 1024;
/** What a message costs to hold, on top of its bytes. */
const MESSAGE_COST = 1024;
/** Socket chunks tracked for freeing. A frame never spans this many chunks that are large enough to be worth it. */
const MAX_TRACKED = 32;
/** Smaller frames get a buffer of their own size. */
const MIN_POOLED = BUFFER_SIZE / 4;

let loading: Promise<typeof import("ws")> | undefined;

/** Loads `ws`, which reads environment variables that turn off its native addons. */
export function loadWs(): Promise<typeof import("ws")> {
  loading ??= withoutEnvironment(() => import("ws"));
  return loading;
}

/** Makes a WebSocket, which runs over `connection`, one end of a tunnel. */
export function channelOver(socket: WebSocket, connection: Socket, options: ChannelOptions): Channel {
  let unsent = 0;
  const waiting: (() => void)[] = [];

  function send(message: Uint8Array | string, pooled?: Uint8Array): void {
    const cost = message.length + MESSAGE_COST;
    unsent += cost;
    socket.send(message, () => {
      unsent -= cost;
      if (pooled) returnBuffer(pooled);
      else if (typeof message !== "string") freeBuffer(message);
      if (unsent < HIGH_WATER_MARK) waiting.splice(0).forEach((onRoom) => onRoom());
    });
    if (unsent > MAX_UNSENT) channel.close(CLOSE.protocol, "too much is left unread");
  }

  const wire: Wire = {
    send(frame) {
      const pooled = frame.payload.length >= MIN_POOLED ? takeBuffer() : undefined;
      send(encodeFrame(frame, pooled), pooled);
    },
    hasRoom(onRoom) {
      if (unsent < HIGH_WATER_MARK) return true;
      waiting.push(onRoom);
      return false;
    },
    sendText: send,
    close(code, reason) {
      socket.close(code, reason);
      socket.once("close", deadline(CLOSE_WITHIN, () => socket.terminate()));
    },
    free({ buffer, byteOffset, length }) {
      if (byteOffset === HEADER_SIZE) freeBuffer(new Uint8Array(buffer, 0, HEADER_SIZE + length));
    },
  };

  const channel = new Channel(wire, options);
  freeCopiedChunks(socket, connection);
  socket.on("message", (message: Buffer, isBinary) => channel.receive(isBinary ? message : message.toString()));
  socket.on("error", (error) => channel.close(CLOSE.protocol, error.message.slice(0, 100)));
  socket.on("close", (code, reason) => channel.lose({ code, reason: reason.toString() || "the connection broke" }));
  return channel;
}

/**
 * `ws` copies a message out of the connection's chunks as soon as it has the last, and leaves them to the garbage
 * collector, which lets 60 MiB pile up. Only the newest chunk can still hold a part of the next message.
 */
function freeCopiedChunks(socket: WebSocket, connection: Socket): void {
  let chunks: Uint8Array[] = [];
  connection.prependListener("data", (chunk: Buffer) => {
    if (chunks.push(chunk) > MAX_TRACKED) chunks.shift();
  });
  socket.on("message", (message: Buffer) => {
    const newest = chunks.at(-1);
    for (const chunk of chunks) {
      if (chunk !== newest && chunk.buffer !== message.buffer) freeBuffer(chunk);
    }
    // A message that lies within one chunk is a view of it.
    chunks = newest && newest.buffer !== message.buffer ? [newest] : [];
  });
}
