/** The frames that hold JSON. Unknown members are ignored, so that new ones can be added. */
import { MAX_HEAD, ProtocolError } from "./frames.ts";

export type Header = [name: string, value: string];

/** The relay's first frame. */
export interface Hello {
  /** Where visitors reach the relay, if it knows. */
  url?: string;
  /** Whether it takes `wait` frames. */
  queues?: boolean;
}

/** A visitor's request. */
export interface RequestHead {
  method: string;
  /** In its normal form, with the tunnel's name as the first segment of its path. */
  url: string;
  /** The request line's target and version, as sent. */
  target: string;
  protocol: string;
  headers: Header[];
  /** The visitor's IP address; empty where the relay cannot tell. */
  address: string;
  /** Whether a proxy or the platform has named the visitor. Otherwise `address` is its own only if `confirms`. */
  named?: boolean;
  port?: number;
  /** Whether data follows, once there is credit for it. */
  body: boolean;
  /** Whether the relay can see that the visitor has read a reply. */
  confirms: boolean;
}

/** The command's answer. */
export interface TunnelReplyHead {
  status: number;
  headers: Header[];
  /** Whether data follows. */
  body: boolean;
  /** Asks the relay to wait until the visitor has read the reply, or has stalled for so many ms; 0 for no limit. */
  confirm?: number;
  /** For a reply that needs no confirmation: for how many ms the visitor may stall over its end; 0 for no limit. */
  stall?: number;
  /** Whether the command knows the outcome `presumed`. */
  presumes?: boolean;
}

type Check = (value: unknown) => boolean;
type Shape<T> = Record<keyof T, Check>;

const isText: Check = (value) => typeof value === "string";
const isFlag: Check = (value) => typeof value === "boolean";
const isWebUrl: Check = (value) => typeof value === "string" && /^https?:\/\//.test(value) && URL.canParse(value);
const isHeader: Check = (value) => Array.isArray(value) && value.length === 2 && value.every(isText);
const areHeaders: Check = (value) => Array.isArray(value) && value.every(isHeader);
const optional = (check: Check): Check => (value) => value === undefined || check(value);
const between = (least: number, most: number): Check => (value) =>
  Number.isInteger(value) && (value as number) >= least && (value as number) <= most;

const PLAIN_URL = /^https?:\/\/([\w.-]+|\[[\da-f:.]+\])(:\d+)?(\/[\w.~%+,:=@/-]*)?$/i;
const MAX_URL_LENGTH = 300;

/**
 * Whether a URL may begin a printed link. It has no login, query or fragment, and nothing that a shell would run or that
 * would end the link early in a message, so the secret path and the key that follow it stay what they are.
 */
export function isPlainUrl(url: unknown): boolean {
  return typeof url === "string" && url.length <= MAX_URL_LENGTH && PLAIN_URL.test(url) && URL.canParse(url);
}

const encoder = new TextEncoder();
const decoder = new TextDecoder();

function parser<T>(name: string, shape: Shape<T>): (payload: Uint8Array) => T {
  return (payload) => {
    let head: Record<string, unknown> | null;
    try {
      head = JSON.parse(decoder.decode(payload));
    } catch {
      throw new ProtocolError(`a ${name} frame is not JSON`);
    }
    if (typeof head !== "object" || head === null) throw new ProtocolError(`a ${name} frame is not an object`);
    for (const [member, check] of Object.entries<Check>(shape)) {
      if (!check(head[member])) throw new ProtocolError(`a ${name} frame has no valid "${member}"`);
    }
    return head as T;
  };
}

export const parseHello: (payload: Uint8Array) => Hello = parser<Hello>("hello", {
  url: optional(isPlainUrl),
  queues: optional(isFlag),
});

export const parseRequest: (payload: Uint8Array) => RequestHead = parser<RequestHead>("request", {
  method: isText,
  url: isWebUrl,
  target: isText,
  protocol: isText,
  headers: areHeaders,
  address: isText,
  named: optional(isFlag),
  port: optional(between(0, 65535)),
  body: isFlag,
  confirms: isFlag,
});

export const parseReply: (payload: Uint8Array) => TunnelReplyHead = parser<TunnelReplyHead>("reply", {
  status: between(200, 599),
  headers: areHeaders,
  body: isFlag,
  confirm: optional(between(0, Number.MAX_SAFE_INTEGER)),
  stall: optional(between(0, Number.MAX_SAFE_INTEGER)),
  presumes: optional(isFlag),
});

/** A head as a frame's payload; nothing where it is too large for one. */
export function encodeHead(head: Hello | RequestHead | TunnelReplyHead): Uint8Array | undefined {
  const payload = encoder.encode(JSON.stringify(head));
  return payload.length <= MAX_HEAD ? payload : undefined;
}
