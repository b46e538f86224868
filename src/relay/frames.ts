/** The frames of a tunnel, as docs/internals/formats.md describes them. Each is one binary message of a WebSocket. */

/** The WebSocket subprotocol. A change that the other end could misread needs a new number. */
export const SUBPROTOCOL = "pipedrop-relay.1";

/** A frame's type, which is its first byte. */
const FRAME = { hello: 1, request: 2, reply: 3, data: 4, end: 5, cut: 6, credit: 7, close: 8, wait: 9 } as const;
export type FrameType = keyof typeof FRAME;

export interface Frame {
  type: FrameType;
  /** The request that it belongs to. */
  id: number;
  payload: Uint8Array;
}

/** The type, and the id in 32 bits. */
export const HEADER_SIZE = 5;
export const MAX_DATA = 256 * 1024;
export const MAX_MESSAGE = HEADER_SIZE + MAX_DATA;
/** Bytes in the JSON of a request's or a reply's head. */
export const MAX_HEAD = 64 * 1024;

/** The least and the most bytes in each type's payload. */
const SIZES: Record<FrameType, [number, number]> = {
  hello: [2, MAX_HEAD],
  request: [2, MAX_HEAD],
  reply: [2, MAX_HEAD],
  data: [1, MAX_DATA],
  end: [0, 0],
  cut: [0, 0],
  credit: [4, 4],
  close: [1, 1],
  wait: [0, 0],
};
const TYPES = new Map(Object.entries(FRAME).map(([name, byte]) => [byte as number, name as FrameType]));

/** The other end has broken the protocol. The message is short enough for a WebSocket's closing reason. */
export class ProtocolError extends Error {}

/** Reads a message. The payload is a view of it. */
export function parseFrame(message: Uint8Array): Frame {
  if (message.length < HEADER_SIZE) throw new ProtocolError("a frame is shorter than its header");
  const type = TYPES.get(message[0]!);
  if (!type) throw new ProtocolError(`a frame has the unknown type ${message[0]}`);
  const payload = message.subarray(HEADER_SIZE);
  const [least, most] = SIZES[type];
  if (payload.length < least || payload.length > most) {
    throw new ProtocolError(`a ${type} frame cannot hold ${payload.length} bytes`);
  }
  return { type, id: readNumber(message, 1), payload };
}

/** Writes a message into a buffer that has room for it, and gives that part of the buffer. */
export function encodeFrame(
  { type, id, payload }: Frame,
  buffer: Uint8Array = new Uint8Array(HEADER_SIZE + payload.length),
): Uint8Array {
  buffer[0] = FRAME[type];
  buffer.set(numberBytes(id), 1);
  buffer.set(payload, HEADER_SIZE);
  return buffer.subarray(0, HEADER_SIZE + payload.length);
}

/** Encodes a big-endian 32-bit number. */
export function numberBytes(number: number): Uint8Array {
  return Uint8Array.of(number >>> 24, number >>> 16, number >>> 8, number);
}

/** Decodes a big-endian 32-bit number. */
export function readNumber(bytes: Uint8Array, at = 0): number {
  return (bytes[at]! << 24 | bytes[at + 1]! << 16 | bytes[at + 2]! << 8 | bytes[at + 3]!) >>> 0;
}
