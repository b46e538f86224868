import { KeyedLock } from "../lib/keyed-lock.ts";
import { equalPartSize, MIB, MIN_PART, type PartSizes } from "../objects/part-buffer.ts";
import type { ObjectService, WriteCondition } from "../objects/service.ts";
import type { S3Client } from "./client.ts";
import { detailsOf, withRetries } from "./errors.ts";
import { etagOf, writeHeaders } from "./headers.ts";
import { MultipartUploads } from "./multipart.ts";
import { hasKeysBelow, headObject, readObject } from "./reading.ts";

/** S3 takes parts of 5 GiB, but two are held in memory. */
const MAX_PART = 128 * MIB;
/** For a file of unknown length, parts double in size after so many. */
const PARTS_OF_ONE_SIZE = 1000;
/** R2 speaks S3 at these hosts, and refuses parts that differ. */
const NEEDS_EQUAL_PARTS = /\.r2\.cloudflarestorage\.com$/;

const growingParts: PartSizes = (partNumber) => {
  const doublings = Math.floor((partNumber - 1) / PARTS_OF_ONE_SIZE);
  return Math.min(MIN_PART * 2 ** doublings, MAX_PART);
};

/** An S3 bucket as an ObjectService. `stopped` ends the sending of parts. */
export function s3Service(client: S3Client, stopped?: AbortSignal): ObjectService {
  const uploads = new MultipartUploads(client, stopped);
  const completions = new KeyedLock();

  /**
   * Writes if the condition holds, and says whether it did. A HEAD comes first, since some services ignore conditions,
   * and so that no bytes are sent to a name that is taken.
   */
  async function writeIf(key: string, onlyIf: WriteCondition | undefined, write: () => Promise<unknown>) {
    if (onlyIf && (await headObject(client, key))?.etag !== onlyIf.etagMatches) return false;
    try {
      await write();
      return true;
    } catch (error) {
      // Amazon answers 404 where the object that was to match has been deleted.
      const { status, code } = detailsOf(error);
      if (onlyIf && (status === 412 || code === "PreconditionFailed" || code === "NoSuchKey")) return false;
      throw error;
    }
  }

  return {
    bucket: {
      head: (key) => headObject(client, key),
      async put(key, body, options) {
        // A reply without an ETag does not confirm that the object is stored.
        const put = async () =>
          etagOf((await client.call({ method: "PUT", key, body, headers: writeHeaders(options) })).headers);
        return await writeIf(key, options?.onlyIf, put) ? {} : null;
      },
      async delete(key) {
        await client.call({ method: "DELETE", key });
      },
      createMultipartUpload: (key, metadata) => uploads.create(key, metadata),
      resumeMultipartUpload: (key, uploadId) => uploads.resume(key, uploadId),
    },
    withRetries,
    swapping: {
      // One at a time, so that within this process the HEAD suffices on services that ignore the condition, like Ceph.
      completeIf: (key, uploadId, parts, onlyIf) =>
        completions.hold(key, () => writeIf(key, onlyIf, () => uploads.complete(key, uploadId, parts, onlyIf))),
    },
    partSizes(name, size) {
      if (size === undefined && !NEEDS_EQUAL_PARTS.test(client.url.hostname)) return growingParts;
      const partSize = equalPartSize(name, size ?? 0, MAX_PART);
      return () => partSize;
    },
    hasKeysBelow: (prefix) => hasKeysBelow(client, prefix),
    read: (key, etag, range, changed) => readObject(client, key, etag, range, changed),
  };
}
