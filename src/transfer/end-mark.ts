import { END_MARK_HEADER, endMark } from "../http/end-mark.ts";
import { hasContentCoding } from "../http/header-value.ts";
import { fromStream, toStream } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { chunksOf } from "../lib/stages.ts";
import { type Exchange, isBehindProxy } from "./exchange.ts";

/** Ends a reply of no declared length with the mark of `http/end-mark.ts`, where a proxy could hide that it broke. */
export function withEndMark(exchange: Exchange, reply: Response): Response {
  if (!exchange.request.headers.has(END_MARK_HEADER) || !isBehindProxy(exchange)) return reply;
  const headers = new Headers(reply.headers);
  // A cache could give the mark to a client that knows of none, and a proxy that decodes would fail at it.
  const arrivesAsSent = headers.get("cache-control")?.includes("no-store") &&
    !hasContentCoding(headers);
  if (headers.has("content-length") || !arrivesAsSent) return reply;
  const token = randomHex(8);
  headers.set(END_MARK_HEADER, token);
  const content = fromStream(reply.body!);
  const mark = chunksOf(endMark(token));
  let isCancelled = false;
  const body = toStream({
    read: async () => await content.read() ?? (isCancelled ? undefined : await mark.read()),
    cancel(reason) {
      isCancelled = true;
      return content.cancel?.(reason);
    },
  });
  return new Response(body, { status: reply.status, headers });
}
