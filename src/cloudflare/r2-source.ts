import type { Source } from "../transfer/source.ts";
import { toStream } from "../lib/chunks.ts";
import { chunksOf } from "../lib/stages.ts";
import { notFound, TransferError } from "../lib/transfer-error.ts";
import type { Bucket } from "./bindings.ts";
import { largeChunks } from "./large-chunks.ts";
import { isReservation } from "./r2-upload.ts";

/**
 * An object as a source, with its size, type and ETag, named after the last segment of its key.
 *
 * @throws {TransferError} 404 where there is no such object, or only a reservation for one.
 */
export async function r2Source(bucket: Bucket, key: string): Promise<Source> {
  const head = await bucket.head(key);
  if (!head || isReservation(head)) throw notFound();
  const { size, etag } = head;
  const name = key.split("/").pop() || "download";
  const type = head.httpMetadata?.contentType;
  return {
    name,
    // That is what an upload without a type is given, and the name makes a better guess.
    type: type === "application/octet-stream" ? undefined : type,
    size,
    modified: head.uploaded,
    version: etag,
    refresh: () => r2Source(bucket, key),
    async stream({ start, end } = { start: 0, end: size }) {
      // R2 refuses an empty range.
      if (start === end) return toStream(chunksOf());
      const range = { offset: start, length: end - start };
      const object = await bucket.get(key, { range, onlyIf: { etagMatches: etag } });
      if (!object) throw notFound();
      if (!object.body) throw new TransferError(500, "source_changed", `Cannot send "${name}": it has changed`);
      return toStream(largeChunks(object.body as ReadableStream<Uint8Array>, range.length));
    },
  };
}
