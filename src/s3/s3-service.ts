import { BoundedMap } from "../lib/bounded-map.ts";
import { isFile } from "../objects/metadata.ts";
import { equalPartSize, MIB, MIN_PART, type PartSizes } from "../objects/part-buffer.ts";
import type { ObjectBucket, ObjectService } from "../objects/service.ts";
import { UploadClaims } from "./claims.ts";
import type { S3Client } from "./client.ts";
import { ifAllowed, withRetries } from "./errors.ts";
import { etagOf, writeHeaders } from "./headers.ts";
import { MultipartUploads } from "./multipart.ts";
import { hasKeysBelow, headObject, readObject } from "./reading.ts";
import { Rights } from "./rights.ts";
import { ConditionalWrites } from "./writes.ts";

/** S3 takes parts of 5 GiB, but two are held in memory. */
const MAX_PART = 128 * MIB;
/** For a file of unknown length, parts double in size after so many. */
const PARTS_OF_ONE_SIZE = 1000;
/** R2 speaks S3 at these hosts, and refuses parts that differ. */
const NEEDS_EQUAL_PARTS = /\.r2\.cloudflarestorage\.com$/;
/** These are known to keep both `a` and `a/b`. Some other services keep real folders, and hide one of the two. */
const HAS_NO_FOLDERS = /\.(amazonaws\.com(\.cn)?|r2\.cloudflarestorage\.com)$/;

/** Milliseconds for which a folder that has just got a file is taken to be a folder still. */
const FOLDER_KNOWN_FOR = 10_000;

/** What a service needs to know of the sink that uses it. */
interface Destination {
  /** The start of every key that is written. */
  prefix: string;
  /** Ends the sending of parts. */
  stopped?: AbortSignal;
}

const growingParts: PartSizes = (partNumber) => {
  const doublings = Math.floor((partNumber - 1) / PARTS_OF_ONE_SIZE);
  return Math.min(MIN_PART * 2 ** doublings, MAX_PART);
};

/** An S3 bucket as an ObjectService. Without a destination it is for reading. */
export function s3Service(client: S3Client, destination?: Destination): ObjectService {
  const uploads = new MultipartUploads(client, destination?.stopped);
  const rights = new Rights(client, destination?.prefix ?? "");
  const head = (key: string) => destination ? rights.lookUp(key) : headObject(client, key);
  const writes = new ConditionalWrites(head);
  /** Until when each key is known to be a folder. It saves a folder's files a request for each level. */
  const folders = new BoundedMap<string, number>(1000);
  const hasFileAt = async (key: string) =>
    (folders.get(key) ?? 0) < Date.now() && isFile(await ifAllowed(head(key)) ?? null);

  const bucket: ObjectBucket = {
    head,
    async put(key, body, options) {
      const isWritten = await writes.write("put", key, options?.onlyIf, async (onlyIf) => {
        const { headers } = await client.call({
          method: "PUT",
          key,
          body,
          headers: writeHeaders({ ...options, onlyIf }),
        });
        // A reply without an ETag does not confirm that the object is stored.
        etagOf(headers);
      });
      if (!isWritten) return null;
      folders.delete(key);
      for (const { index } of key.matchAll(/\//g)) folders.set(key.slice(0, index), Date.now() + FOLDER_KNOWN_FOR);
      return {};
    },
    async delete(key) {
      await client.call({ method: "DELETE", key });
    },
    createMultipartUpload: (key, metadata) => uploads.create(key, metadata),
    resumeMultipartUpload: (key, uploadId) => uploads.resume(key, uploadId),
  };

  return {
    bucket,
    withRetries,
    claims: new UploadClaims(client.url, bucket, uploads, rights),
    hasFileAt: HAS_NO_FOLDERS.test(client.url.hostname) ? undefined : hasFileAt,
    swapping: {
      completeIf: (key, uploadId, parts, onlyIf) =>
        writes.write("completion", key, onlyIf, (onlyIf) => uploads.complete(key, uploadId, parts, onlyIf)),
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
