/**
 * When a reply may begin before its request's body has ended.
 *
 * Proxies cannot be relied on for that. At a reply's first byte Go's HTTP/1 server, as in Caddy and Traefik, reads and
 * drops up to 256 KiB of the body and forwards the rest, which leaves no trace in a body of no declared length. nginx
 * stops forwarding the body.
 */
import { declaredLength } from "../http/request.ts";
import type { Chunks } from "../lib/chunks.ts";
import { after, deferred } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type Exchange, isBehindProxy } from "./exchange.ts";

/** The request header by which a client or a proxy says that the whole way carries both directions at once. */
export const DUPLEX_HEADER = "Pipedrop-Duplex";

/** Milliseconds without input after which a client is taken to be waiting for the reply. */
const CLIENT_PAUSE = 15_000;

interface Hold {
  /** Stays pending if the body fails. */
  released: Promise<void>;
  hasReply: boolean;
  isPaused: boolean;
}

const holds = new WeakMap<Request, Hold>();

/** A request's body, watched for {@link replyHold}. */
export function holdingReply(exchange: Exchange, body: Chunks): Chunks {
  const { request } = exchange;
  let missing = request.method === "GET" ? 0 : declaredLength(request) ?? Infinity;
  if (missing === 0 || !isBehindProxy(exchange) || request.headers.has(DUPLEX_HEADER)) return body;
  const { promise: released, resolve: release } = deferred();
  const hold = { released, hasReply: false, isPaused: false };
  holds.set(request, hold);

  function onPause(): void {
    hold.isPaused = true;
    if (hold.hasReply) release();
  }

  /** A client that stalls while its reply is ready may be waiting for that. */
  function explain(error: unknown): never {
    if (!hold.hasReply || !(error instanceof TransferError) || error.code !== "stalled") throw error;
    const reason = `behind a proxy the reply waits for the request's end, unless that has "${DUPLEX_HEADER}: 1"`;
    throw new TransferError(error.status, error.code, `${error.message}; ${reason}`);
  }

  return {
    async read() {
      // Where the length is known, bytes that are dropped fail the transfer. So a client that waits can be answered.
      const cancelPause = after(missing < Infinity ? CLIENT_PAUSE : Infinity, onPause, { background: true });
      const chunk = await body.read().catch(explain).finally(cancelPause);
      hold.isPaused = false;
      missing = chunk ? missing - chunk.length : 0;
      if (missing === 0) release();
      return chunk;
    },
    cancel: body.cancel,
  };
}

/** To be called when a reply is ready. Gives what it must wait for; nothing where it may begin at once. */
export function replyHold(request: Request): Promise<void> | undefined {
  const hold = holds.get(request);
  if (hold) hold.hasReply = true;
  return hold?.isPaused ? undefined : hold?.released;
}
