import { objectSource } from "../objects/source.ts";
import type { Source } from "../transfer/source.ts";
import type { S3Bucket } from "./address.ts";
import { S3Client } from "./client.ts";
import { s3Service } from "./s3-service.ts";

/**
 * An object as a source, with its size, type and ETag, named after the last segment of its key.
 *
 * @throws {TransferError} 404 where there is no such object, or only a reservation for one.
 * @example
 * ```ts
 * const handler = send(await s3Source(bucket, "reports/2026.pdf"), { gate: once() });
 * ```
 */
export async function s3Source(bucket: S3Bucket, key: string): Promise<Source> {
  return await objectSource(s3Service(new S3Client(bucket)), key);
}
