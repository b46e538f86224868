import { closeSync } from "node:fs";
import { toStream, toWritable } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { ActionError, sending } from "../lib/transfer-error.ts";
import { fstat } from "../system/io/descriptors.ts";
import { readRange } from "../system/io/file-reader.ts";
import { Spool } from "../system/io/spool.ts";
import { openSink, type Sink, type SinkResult, wrapSink } from "../transfer/sink.ts";
import type { Source } from "../transfer/source.ts";

/** Makes a predicate that is true only the first time that it is given each request. */
export function firstOfRequest(): (request: Request) => boolean {
  const seen = new WeakSet<Request>();
  return (request) => {
    if (seen.has(request)) return false;
    seen.add(request);
    return true;
  };
}

/** A stored upload as a reply. It owns the descriptor, so it is the same file whatever happens to the name. */
export async function echoSource(fd: number, name: string): Promise<Source> {
  const { size } = await fstat(fd);
  let users = 1;
  let closed = false;
  function release(): void {
    users--;
    if (users === 0) closeSync(fd);
  }
  return {
    name,
    size,
    stream(range = { start: 0, end: size }) {
      if (closed) throw new ActionError(410, "expired", sending(name), "it is no longer on offer");
      users++;
      return toStream(readRange(fd, range, { name, release }));
    },
    close() {
      if (!closed) release();
      closed = true;
    },
  };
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
    const writable = toWritable({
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
  return wrapSink(sink, echo);
}
