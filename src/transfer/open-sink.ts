import { type ChunkWriter, lendTo } from "../lib/lending.ts";
import type { Sink, SinkResult, Upload } from "./sink.ts";

/** A sink's destination, in either of the shapes that a sink may return. */
export interface OpenSink {
  writer: ChunkWriter;
  result: Promise<SinkResult>;
  /** Closes the writer, and gives the result. */
  commit(): Promise<SinkResult>;
  /** Aborts the writer, and lets go of any reply. */
  discard(reason: unknown): Promise<void>;
}

/** Asks a sink for an upload's destination. */
export async function openSink(sink: Sink, upload: Upload): Promise<OpenSink> {
  const opened = await sink(upload);
  const reports = "writable" in opened;
  const writer = lendTo(reports ? opened.writable : opened);
  const result = Promise.resolve(reports ? opened.result : undefined).then((value) => value ?? {});
  // It is awaited only after a successful close.
  result.catch(() => {});
  return {
    writer,
    result,
    commit: () => writer.close().then(() => result),
    discard(reason) {
      result.then(closeReply, () => {});
      return writer.abort(reason);
    },
  };
}

/** Lets go of a result's reply. */
export function closeReply({ reply }: SinkResult): void {
  if (reply && "close" in reply) reply.close?.();
}
