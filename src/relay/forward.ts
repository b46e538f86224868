/** The relay's end of a request: passes a visitor's request into a tunnel, and takes the reply out. */
import { PROBE_HEADER } from "../http/probe.ts";
import { RELAY_HEADER } from "../http/relay.ts";
import { type Chunks, likeStream } from "../lib/chunks.ts";
import { networkOf } from "../lib/shares.ts";
import { chunksOf, limit } from "../lib/stages.ts";
import { deferred } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { isRetry, RETRY } from "../pages/retry.ts";
import { DEFAULT_STALL_TIMEOUT } from "../transfer/connection.ts";
import { afterClosing } from "./admission.ts";
import type { Channel } from "./channel.ts";
import { encodeHead, type Header, parseReply, type RequestHead, type TunnelReplyHead } from "./heads.ts";
import { refusal } from "./refusals.ts";
import type { Stream, StreamOutcome } from "./stream.ts";

/** A visitor's request, as a platform has it. Header names are in lower case. */
export interface VisitorRequest extends Omit<RequestHead, "body"> {
  body?: Chunks;
  /** Told if the reply has begun and cannot be finished, so that the visitor's connection is to be broken. */
  onAbort(): void;
  /** Told that the reply is to be broken off, unless the visitor has all of it. */
  onAbandon(): void;
}

/** What to answer a visitor with. */
export interface VisitorReply {
  status: number;
  headers: Header[];
  /** It fails where the command cuts it, and where it outruns the declared length. */
  content?: Chunks;
  /** The Content-Length. */
  length?: number;
  /** Whether delivery is to be confirmed. */
  confirm: boolean;
  /** For how many milliseconds the visitor may stall, once the command has sent everything. */
  stallTimeout: number;
}

/** A request that is in a tunnel, or waits to go in. */
export interface Forwarded {
  /** Rejects with a refusal if no reply comes. */
  reply: Promise<VisitorReply>;
  /** Must be called in the end, whatever has happened. Later calls do nothing. */
  close(outcome: StreamOutcome): void;
}

/** Request headers with which a visitor could forge an address, or that are meant for a proxy. */
const NOT_FORWARDED = /^(x-forwarded-.*|x-real-ip|forwarded|via|cf-.*|true-client-ip|proxy-.*)$/;
/** Reply headers that are hop-by-hop, control a proxy in front of the relay, or affect other links on its origin. */
const NOT_RETURNED = new RegExp(
  "^(connection|keep-alive|transfer-encoding|trailer|upgrade|proxy-.*|x-accel-.*|" +
    `set-cookie2?|service-worker-allowed|clear-site-data|alt-svc|strict-transport-security|${RELAY_HEADER})$`,
);

/** Throws a refusal where the request cannot go into the tunnel. Where the tunnel is full, it waits for a slot. */
export function forward(channel: Channel, visit: VisitorRequest): Forwarded {
  const { body, onAbort, onAbandon, ...head } = visit;
  if (!channel.isOpen) throw refusal("away");
  if (wantsWideWorker(visit)) throw refusal("scope");
  const headers = head.headers.filter(([name]) => !NOT_FORWARDED.test(name));
  // A command of an earlier release does not know a problem page's retry, but starts no transfer for a prefetch.
  if (isPageRetry(visit)) headers.push(["purpose", "prefetch"]);
  const payload = encodeHead({ ...head, headers, body: body !== undefined });
  if (!payload) throw refusal("oversized");

  const network = networkOf(head.address);
  // The request that a probe asks about is then probably waiting for a slot too.
  if (isProbe(visit) && !channel.slots.hasFree(network)) return { reply: Promise.resolve(held()), close() {} };

  const slot = channel.slots.claim(network, () => {
    reply.reject(refusal("busy"));
    close("broken");
  });
  const reply = deferred<VisitorReply>();
  let stream: Stream | undefined;
  let replied = false;
  let presumes: boolean | undefined;
  let isClosed = false;

  function open(stream: Stream): void {
    stream.onWait = () => replied || slot.stepAside();
    stream.onReply = (payload) => {
      const replyHead = parseReply(payload);
      const answer = replyOf(replyHead, stream.inflow, head.method);
      presumes = replyHead.presumes;
      if (!answer) return close("broken");
      replied = true;
      slot.onReply();
      stream.inflow.limitStall(answer.stallTimeout, () => {
        close("stalled");
        onAbort();
      });
      reply.resolve(answer);
    };
    stream.onAbandon = onAbandon;
    stream.onClose = onClose;
    stream.send("request", payload);
    if (body) stream.sendBody(likeStream(body));
  }
  function onClose(outcome: StreamOutcome | "lost"): void {
    slot.leave();
    stream?.inflow.cancel();
    if (replied) onAbort();
    else if (outcome !== "lost") reply.reject(refusal("failed"));
    // A request may be on its way to a command that is just ending, and is told what a later one would be.
    else channel.closed.then((closing) => reply.reject(refusal(afterClosing(closing))));
  }
  function close(outcome: StreamOutcome): void {
    isClosed = true;
    slot.leave();
    stream?.close(outcome === "presumed" && !presumes ? "delivered" : outcome);
    stream?.inflow.cancel();
    reply.reject(refusal("failed"));
  }
  slot.ready.then(() => {
    if (!channel.isOpen) onClose("lost");
    else if (!isClosed) open(stream = channel.openStream(freeId(channel)));
  });
  return { reply: reply.promise, close };
}

function isPageRetry({ method, url, headers }: VisitorRequest): boolean {
  return method === "GET" && url.includes(RETRY) && isRetry(new URL(url)) &&
    headers.some(([name, value]) => name === "accept" && value.includes("text/html"));
}

function isProbe({ headers }: VisitorRequest): boolean {
  return headers.some(([name]) => name === PROBE_HEADER);
}

function held(): VisitorReply {
  return { status: 204, headers: [[PROBE_HEADER, "held"]], confirm: false, stallTimeout: DEFAULT_STALL_TIMEOUT };
}

/** A service worker's scope is its script's folder, which for `/NAME` would hold every link of the relay. */
function wantsWideWorker({ url, headers }: VisitorRequest): boolean {
  return headers.some(([name]) => name === "service-worker") && new URL(url).pathname.lastIndexOf("/") === 0;
}

/** Ids are random, since a Durable Object that has slept does not know which it has used. */
function freeId(channel: Channel): number {
  for (;;) {
    const id = Math.floor(Math.random() * 2 ** 32);
    if (!channel.has(id)) return id;
  }
}

/** Nothing for a reply whose length is in doubt, since a proxy before the relay might read it as two. */
function replyOf(
  { status, body, confirm, stall = DEFAULT_STALL_TIMEOUT, ...head }: TunnelReplyHead,
  inflow: Chunks,
  method: string,
): VisitorReply | undefined {
  const headers = head.headers
    .map(([name, value]): Header => [name.toLowerCase(), value])
    .filter(([name]) => !NOT_RETURNED.test(name));
  const lengths = headers.filter(([name]) => name === "content-length").map(([, value]) => value);
  if (lengths.length > 0 && !/^\d{1,15}$/.test(lengths.join())) return undefined;
  const length = lengths.length > 0 ? Number(lengths[0]) : undefined;

  const mayHaveBody = method !== "HEAD" && ![204, 205, 304].includes(status);
  const content = limit(body ? inflow : chunksOf(), (total) => {
    if (length !== undefined && total > length) throw disconnected();
  });
  return {
    status,
    headers,
    content: mayHaveBody && (body || length) ? content : undefined,
    length,
    confirm: confirm !== undefined,
    stallTimeout: (confirm ?? stall) || Infinity,
  };
}
