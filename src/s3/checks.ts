/** Finds out what is wrong with a bucket or its credentials before any client is kept waiting. */
import { randomHex } from "../lib/hex.ts";
import { retry } from "../lib/retry.ts";
import type { ObjectBucket } from "../objects/service.ts";
import type { S3Client } from "./client.ts";
import { detailsOf, ifAllowed, isDenied, POLICY, S3Error } from "./errors.ts";
import { MultipartUploads } from "./multipart.ts";
import { tryReading } from "./reading.ts";

/** Fewer than usual: the user is waiting, and the likeliest cause of a failure is a wrong endpoint. */
const ATTEMPTS = 5;

/**
 * Throws unless objects can be stored below a prefix, and be looked up if `lookUp` is given. It stores none, since that
 * would trigger notifications.
 */
export async function checkWritable(client: S3Client, prefix: string, lookUp?: ObjectBucket["head"]): Promise<void> {
  const key = `${prefix}.pipedrop/${randomHex(8)}`;
  const uploads = new MultipartUploads(client);
  // Unlike a write, a GET leaves nothing behind where its answer is lost. It needs no right to show a wrong endpoint.
  await checking(() =>
    ifAllowed(tryReading(client, key)).catch((error) => {
      if (detailsOf(error).code !== "NoSuchKey") throw error;
    })
  );
  if (lookUp) await checking(() => lookUp(key));
  const upload = await needing("s3:PutObject", () => uploads.create(key));
  await checking(() => ifAllowed(upload.abort()));
}

/** Throws unless an object can be read. */
export async function checkReadable(client: S3Client, key: string): Promise<void> {
  await needing("s3:GetObject, or the object may be missing", () => tryReading(client, key));
}

function checking<T>(step: () => Promise<T>): Promise<T> {
  return retry(step, { ...POLICY, attempts: ATTEMPTS });
}

/** Takes a step. If access is denied and the service does not say why, names the permission that the step needs. */
function needing<T>(permission: string, step: () => Promise<T>): Promise<T> {
  return checking(step).catch((error) => {
    if (!isDenied(error) || detailsOf(error).explained) throw error;
    throw new S3Error(`access is denied; the credentials need ${permission}`);
  });
}
