import { type Chunks, toStream } from "../lib/chunks.ts";
import { chunksOf } from "../lib/stages.ts";
import { ActionError, notFound, sending } from "../lib/transfer-error.ts";
import type { ByteRange, Source } from "../transfer/source.ts";
import { isFile, modifiedOf } from "./metadata.ts";
import type { Retrier } from "./retries.ts";
import type { ObjectService } from "./service.ts";

/**
 * An object as a source, with its size, type and ETag, named after the last segment of its key.
 *
 * @throws {TransferError} 404 where there is no such object, or only a reservation for one.
 */
export async function objectSource(service: ObjectService, key: string): Promise<Source> {
  const { bucket, withRetries } = service;
  const head = await withRetries(() => bucket.head(key));
  if (!head || !isFile(head)) throw notFound();
  const { size, etag } = head;
  const name = key.split("/").pop() || "download";
  const type = head.httpMetadata?.contentType;
  const changed = () => new ActionError(500, "source_changed", sending(name), "it has changed");
  const open = (range: ByteRange) => service.read(key, etag, range, changed);

  return {
    name,
    // An upload without a type is stored as octet-stream, and the name gives a better guess than that.
    type: type === "application/octet-stream" ? undefined : type,
    size,
    modified: modifiedOf(head),
    version: etag,
    refresh: () => objectSource(service, key),
    async stream({ start, end } = { start: 0, end: size }) {
      // A bucket refuses an empty range.
      if (start === end) return toStream(chunksOf());
      return toStream(await resuming(open, { start, end }, withRetries));
    },
  };
}

/** Reads a range, and where the reading breaks off asks for the rest. */
async function resuming(
  open: (range: ByteRange) => Promise<Chunks>,
  { start, end }: ByteRange,
  withRetries: Retrier,
): Promise<Chunks> {
  let chunks: Chunks | undefined = await withRetries(() => open({ start, end }));
  let cancelled = false;

  async function read(): Promise<Uint8Array | undefined> {
    if (cancelled) return undefined;
    chunks ??= await open({ start, end });
    if (cancelled) return void await chunks.cancel?.(undefined);
    try {
      const chunk = await chunks.read();
      start += chunk?.length ?? 0;
      return chunk;
    } catch (error) {
      chunks = undefined;
      throw error;
    }
  }

  return {
    read: () => withRetries(read),
    cancel(reason) {
      cancelled = true;
      return chunks?.cancel?.(reason);
    },
  };
}
