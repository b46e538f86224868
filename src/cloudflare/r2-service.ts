import { notFound } from "../lib/transfer-error.ts";
import { markerClaims } from "../objects/claims.ts";
import { equalPartSize, MIB } from "../objects/part-buffer.ts";
import type { ObjectService } from "../objects/service.ts";
import type { Bucket } from "./bindings.ts";
import { largeChunks } from "./large-chunks.ts";
import { LONG_TIMEOUT, timed, timedBucket } from "./r2-deadlines.ts";
import { withRetries } from "./transient.ts";

/** The largest part size at which two buffered parts leave room in an isolate's 128 MB. */
const MAX_PART = 32 * MIB;
/** More than a part below R2's limit for one put, which is the only write that takes a condition. */
const MAX_PUT_BYTES = 5e9;

/** The smallest part size at which a file fits. R2 requires equal parts. */
export function partSizeFor(name: string, size = 0): number {
  return equalPartSize(name, size, MAX_PART);
}

/** An R2 binding as an ObjectService. R2 drops abandoned parts by itself. */
export function r2Service(bucket: Bucket): ObjectService {
  return {
    bucket: timedBucket(bucket),
    withRetries,
    claims: markerClaims(timedBucket(bucket), withRetries),
    swapping: {
      maxCopyBytes: MAX_PUT_BYTES,
      async copy(from, to, options) {
        const object = await timed(bucket.get(from));
        if (!object) return undefined;
        // R2 takes one of its own bodies as it takes bytes, and none of it passes through this isolate's memory.
        return await timed(bucket.put(to, object.body as Uint8Array, options), LONG_TIMEOUT) !== null;
      },
    },
    partSizes(name, size) {
      const partSize = partSizeFor(name, size);
      return () => partSize;
    },
    async hasKeysBelow(prefix) {
      const page = bucket.list && await timed(bucket.list({ prefix, limit: 1 }));
      return page && (page.objects.length > 0 || page.truncated);
    },
    async read(key, etag, { start, end }, changed) {
      const range = { offset: start, length: end - start };
      const object = await timed(bucket.get(key, { range, onlyIf: { etagMatches: etag } }));
      if (!object) throw notFound();
      if (!object.body) throw changed();
      const chunks = largeChunks(object.body as ReadableStream<Uint8Array>, range.length);
      return { read: () => timed(chunks.read()), cancel: chunks.cancel };
    },
  };
}
