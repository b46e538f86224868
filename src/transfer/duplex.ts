/**
 * When a reply may begin before its request's body has ended.
 *
 * Proxies cannot be relied on for that. At a reply's first byte Go's HTTP/1 server, as in Caddy and Traefik, reads and
 * drops up to 256 KiB of the body and forwards the rest, which leaves no trace in a body of no declared length. nginx
 * stops forwarding the body.
 */
import { declaredLength } from "../http/request.ts";
import type { Chunks } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type Exchange, isBehindProxy } from "./exchange.ts";

/** The request header by which a client or a proxy says that the whole way carries both directions at once. */
export const DUPLEX_HEADER = "Pipedrop-Duplex";

interface Hold {
  /** Stays pending if the body fails. */
  bodyEnded: Promise<void>;
  hasReply: boolean;
}

const holds = new WeakMap<Request, Hold>();

/** A request's body, watched for {@link replyHold}. */
export function holdingReply(exchange: Exchange, body: Chunks): Chunks {
  const { request } = exchange;
  let missing = request.method === "GET" ? 0 : declaredLength(request) ?? Infinity;
  if (missing === 0 || !isBehindProxy(exchange) || request.headers.has(DUPLEX_HEADER)) return body;
  const ended = deferred();
  const hold = { bodyEnded: ended.promise, hasReply: false };
  holds.set(request, hold);

  /** A client that stalls while its reply is ready may be waiting for that. */
  function explain(error: unknown): never {
    if (!hold.hasReply || !(error instanceof TransferError) || error.code !== "stalled") throw error;
    const reason = `behind a proxy the reply waits for the request's end, unless that has "${DUPLEX_HEADER}: 1"`;
    throw new TransferError(error.status, error.code, `${error.message}; ${reason}`);
  }

  return {
    async read() {
      const chunk = await body.read().catch(explain);
      missing = chunk ? missing - chunk.length : 0;
      if (missing === 0) ended.resolve();
      return chunk;
    },
    cancel: body.cancel,
  };
}

/** To be called when a reply is ready. Gives what it must wait for; nothing where it may begin at once. */
export function replyHold(request: Request): Promise<void> | undefined {
  const hold = holds.get(request);
  if (hold) hold.hasReply = true;
  return hold?.bodyEnded;
}
