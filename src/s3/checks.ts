/** Finds out what is wrong with a bucket or its credentials before any client is kept waiting. */
import { randomHex } from "../lib/hex.ts";
import { retry } from "../lib/retry.ts";
import type { S3Client } from "./client.ts";
import { detailsOf, POLICY, S3Error } from "./errors.ts";
import { MultipartUploads } from "./multipart.ts";
import { tryReading } from "./reading.ts";

/** Fewer than usual: the user is waiting, and the likeliest cause of a failure is a wrong endpoint. */
const ATTEMPTS = 5;

/** Throws unless objects can be stored below a prefix. It stores none, since that would trigger notifications. */
export async function checkWritable(client: S3Client, prefix: string): Promise<void> {
  const key = `${prefix}.pipedrop/${randomHex(8)}`;
  const uploads = new MultipartUploads(client);
  // Only a GET says why it is refused, and unlike a write it leaves nothing behind where its answer is lost.
  await needing("s3:GetObject and s3:ListBucket", () =>
    tryReading(client, key).catch((error) => {
      if (detailsOf(error).code !== "NoSuchKey") throw error;
    }));
  const upload = await needing("s3:PutObject", () => uploads.create(key));
  await needing("s3:AbortMultipartUpload", () => upload.abort());
}

/** Throws unless an object can be read. */
export async function checkReadable(client: S3Client, key: string): Promise<void> {
  await needing("s3:GetObject, or the object may be missing", () => tryReading(client, key));
}

/** Takes a step, and names the permission that it needs if access is denied. */
async function needing<T>(permission: string, step: () => Promise<T>): Promise<T> {
  try {
    return await retry(step, { ...POLICY, attempts: ATTEMPTS });
  } catch (error) {
    if (detailsOf(error).code !== "AccessDenied") throw error;
    throw new S3Error(`access is denied; the credentials need ${permission}`);
  }
}
