import { contentDisposition } from "../http/content-disposition.ts";
import { borrow, pullStream } from "../lib/lending.ts";
import { type Exchange, replyHeaders } from "./exchange.ts";
import { outgoing, type Watch, withLength } from "./reply-body.ts";
import type { Source } from "./source.ts";

/** What to answer an upload with. */
export interface SinkReply extends Pick<Watch, "excused" | "onEnd"> {
  /** Sent one after another. The first gives the name and type. */
  sources: Source[];
  /** For a reply that starts while the upload runs: its end. By then `sources` may have grown. */
  finished?: Promise<unknown>;
  status?: number;
}

/** Answers an upload with what its sink gave back. A client's own bytes are never shown as a page of our origin. */
export function sinkReply(exchange: Exchange, { sources, finished, status, ...watch }: SinkReply): Response {
  const { name, type = "application/octet-stream" } = sources[0]!;
  const sized = !finished && sources.every(({ size }) => size !== undefined);
  const length = sized ? sources.reduce((sum, { size }) => sum + size!, 0) : undefined;
  const headers: Record<string, string> = { "content-type": type };
  if (!type.startsWith("text/plain")) {
    headers["content-disposition"] = contentDisposition("attachment", name.split("/").pop()!);
  }
  if (length !== undefined) headers["content-length"] = String(length);

  let index = 0;
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  const content = pullStream({
    async next(lent) {
      for (;; reader = undefined) {
        if (!reader) {
          if (index === sources.length) await finished;
          const stream = await sources[index++]?.stream();
          if (!stream) return undefined;
          reader = lent ? borrow(stream) : stream.getReader();
        }
        const { value } = await reader.read();
        if (value) return value;
      }
    },
    cancel: (reason) => reader?.cancel(reason),
  });
  const body = withLength(outgoing(exchange, content, { length, ...watch }), length);
  return new Response(body, { status, headers: replyHeaders(exchange, headers) });
}
