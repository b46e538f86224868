import { contentDisposition } from "../http/content-disposition.ts";
import { type Chunks, fromStream } from "../lib/chunks.ts";
import { inSequence } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { withEndMark } from "./end-mark.ts";
import { type Exchange, replyHeaders } from "./exchange.ts";
import { replyBody, type ReplyOptions } from "./reply-body.ts";
import type { Source } from "./source.ts";

/** What to answer an upload with. */
export interface SinkReply extends Pick<ReplyOptions, "excused" | "onEnd"> {
  /** Sent one after another. The first gives the name and type. */
  sources: Source[];
  /** For a reply that starts during the upload: settles at the upload's end, by when `sources` may have grown. */
  finished?: Promise<unknown>;
  status?: number;
}

/** A sink's failure that has output to send: the reply is this content, with the error's status. */
export class FailureWithReply extends TransferError {
  readonly reply: Source;

  constructor(error: TransferError, reply: Source) {
    super(error.status, error.code, error.message, { cause: error.cause });
    this.reply = reply;
  }
}

/** Answers an upload with what its sink gave back. A client's own bytes are never shown as a page of our origin. */
export function sinkReply(exchange: Exchange, { sources, finished, status, excused, onEnd }: SinkReply): Response {
  const { name, type = "application/octet-stream" } = sources[0]!;
  const sized = !finished && sources.every(({ size }) => size !== undefined);
  const length = sized ? sources.reduce((sum, { size }) => sum + size!, 0) : undefined;
  const headers: Record<string, string> = { "content-type": type };
  if (!type.startsWith("text/plain")) {
    headers["content-disposition"] = contentDisposition(
      "attachment",
      exchange.nameless ? "reply" : name.split("/").pop()!,
    );
  }
  if (length !== undefined) headers["content-length"] = String(length);
  const body = replyBody(exchange, oneAfterAnother(sources, finished), { length, excused, onEnd });
  return withEndMark(exchange, new Response(body, { status, headers: replyHeaders(exchange, headers) }));
}

function oneAfterAnother(sources: Source[], finished: Promise<unknown> | undefined): Chunks {
  let opened = 0;
  return inSequence(async () => {
    if (opened === sources.length) await finished;
    const source = sources[opened];
    if (!source) return undefined;
    opened++;
    return fromStream(await source.stream());
  });
}
