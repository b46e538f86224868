import type { Sink, SinkResult } from "../transfer/sink.ts";
import { randomHex } from "../lib/hex.ts";
import { borrowingWritable } from "../lib/lending.ts";
import { deferred } from "../lib/timers.ts";
import type { Bucket, RequestContext, UploadedPart } from "./bindings.ts";
import { PartBuffer, partSizeFor } from "./part-buffer.ts";
import type { R2Options } from "./r2-options.ts";
import { R2Upload } from "./r2-upload.ts";

/** Options of {@link r2Sink}. */
export interface R2SinkOptions extends R2Options {
  /** The Worker's `ctx`. Without it the runtime may stop a request whose client has gone before it has cleaned up. */
  context?: RequestContext;
}

/** A sink that stores each upload, of known length or not, as an object. It holds at most two parts in memory. */
export function r2Sink(bucket: Bucket, options: R2SinkOptions = {}): Sink {
  const { prefix = "", ifExists = "rename", onStored, context } = options;
  return async ({ name, type, size: declared, request }) => {
    const partSize = partSizeFor(name, declared);
    const upload = new R2Upload(bucket, { token: randomHex(16), prefix, name, type, ifExists });
    await upload.check();
    const parts: UploadedPart[] = [];
    const buffer = new PartBuffer(partSize, async (part) => {
      parts.push(await upload.addPart(parts.length + 1, part));
    });
    const result = deferred<SinkResult>();
    const over = deferred();
    context?.waitUntil(over.promise);

    async function discard(): Promise<void> {
      await buffer.drain().catch(() => {});
      await upload.discard().finally(over.resolve);
    }
    async function fail(error: unknown): Promise<never> {
      await discard().catch(() => {});
      throw error;
    }
    async function commit(): Promise<void> {
      const rest = await buffer.drain();
      const key = await upload.finish(parts, rest);
      const file = { key, name: key.slice(prefix.length), type, size: parts.length * partSize + rest.length, request };
      result.resolve({ name: file.name, path: key, ...await onStored?.(file) });
      over.resolve();
    }

    const writable = borrowingWritable({
      write: (chunk) => buffer.write(chunk).catch(fail),
      close: () => commit().catch(fail),
      abort: discard,
    });
    return { writable, result: result.promise };
  };
}
