import type { Frame } from "./frames.ts";

/** A WebSocket, as a tunnel needs it. No member throws, also once it is closed. */
export interface Wire {
  /** Copies the frame at once. */
  send(frame: Frame): void;
  /** False if the send queue is full; `onRoom` is then called once it has room. Absent if the platform cannot tell. */
  hasRoom?(onRoom: () => void): boolean;
  sendText(text: string): void;
  close(code: number, reason: string): void;
  /** Given the payload of a data frame that nothing uses any more. */
  free?(payload: Uint8Array): void;
}

/** The codes with which a tunnel's WebSocket is closed. */
export const CLOSE = {
  /** The command has ended. */
  done: 1000,
  /** The relay is stopping. */
  stopping: 1001,
  /** The other end has broken the protocol. */
  protocol: 1002,
  /** The command has ended, and its link is used up. */
  spent: 4000,
  /** The other end has been silent, or a new connection has taken its place. */
  dropped: 4001,
} as const;

/** The only text messages. A Durable Object can answer one without waking. */
export const PING = "ping";
export const PONG = "pong";
