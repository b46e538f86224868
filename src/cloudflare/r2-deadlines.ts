/** A binding's calls have no time limit of their own, and a Worker runs for as long as its client waits. */
import { within } from "../lib/timers.ts";
import type { Multipart, ObjectBucket } from "../objects/service.ts";

/** Milliseconds for a call that moves at most one part. */
const CALL_TIMEOUT = 2 * 60_000;
/** Milliseconds for a call that works on a whole object. */
export const LONG_TIMEOUT: number = 15 * 60_000;

/** Fails a call that is late, as the runtime fails one whose connection has broken. */
export async function timed<T>(call: Promise<T>, ms: number = CALL_TIMEOUT): Promise<T> {
  const outcome = await within(ms, call.then((value) => ({ value })));
  if (outcome) return outcome.value;
  throw Object.assign(new Error("R2 did not answer"), { retryable: true });
}

/** One for each binding, since the names of folders are remembered by bucket. */
const timedBuckets = new WeakMap<ObjectBucket, ObjectBucket>();

/** A bucket whose every call is {@link timed}. */
export function timedBucket(bucket: ObjectBucket): ObjectBucket {
  const wrapper: ObjectBucket = timedBuckets.get(bucket) ?? {
    head: (key) => timed(bucket.head(key)),
    put: (key, bytes, options) => timed(bucket.put(key, bytes, options)),
    delete: (key) => timed(bucket.delete(key)),
    createMultipartUpload: (key, metadata) => timed(bucket.createMultipartUpload(key, metadata)).then(timedUpload),
    resumeMultipartUpload: (key, uploadId) => timedUpload(bucket.resumeMultipartUpload(key, uploadId)),
  };
  timedBuckets.set(bucket, wrapper);
  return wrapper;
}

function timedUpload(upload: Multipart): Multipart {
  return {
    uploadId: upload.uploadId,
    uploadPart: (partNumber, bytes) => timed(upload.uploadPart(partNumber, bytes)),
    complete: (parts) => timed(upload.complete(parts), LONG_TIMEOUT),
    abort: () => timed(upload.abort()),
  };
}
