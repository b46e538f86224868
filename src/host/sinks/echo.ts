import { openSink } from "../../transfer/open-sink.ts";
import type { Sink, SinkResult } from "../../transfer/sink.ts";
import { borrowingWritable } from "../../lib/lending.ts";
import { deferred } from "../../lib/timers.ts";
import { Spool } from "../io/spool.ts";

/** Makes a test that passes once for each request. */
export function firstOfRequest(): (request: Request) => boolean {
  const seen = new WeakSet<Request>();
  return (request) => !seen.has(request) && Boolean(seen.add(request));
}

/** Answers each request with its first file, for a sink that cannot be read back: a copy is spooled on the way. */
export function echoing(sink: Sink): Sink {
  const isFirst = firstOfRequest();
  const echo: Sink = async (upload) => {
    if (!isFirst(upload.request)) return await sink(upload);
    const inner = await openSink(sink, upload);
    const spool = new Spool();
    const result = deferred<SinkResult>();
    const discard = (reason: unknown) => {
      spool.close();
      return inner.discard(reason);
    };
    const fail = (error: unknown) => discard(error).then(() => Promise.reject(error));
    const writable = borrowingWritable({
      write: (chunk) => spool.write(chunk).then(() => inner.writer.write(chunk)).catch(fail),
      async close() {
        const stored = await inner.commit().catch(fail);
        spool.end();
        result.resolve({ ...stored, reply: spool.asSource(upload.name) });
      },
      abort: discard,
    });
    return { writable, result: result.promise };
  };
  return Object.assign(echo, { single: sink.single });
}
