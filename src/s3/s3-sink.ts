import { objectSink, type ObjectSinkOptions } from "../objects/sink.ts";
import type { Sink } from "../transfer/sink.ts";
import type { S3Bucket } from "./address.ts";
import { S3Client } from "./client.ts";
import { s3Service } from "./s3-service.ts";

/** Options of {@link s3Sink}. */
export interface S3SinkOptions extends ObjectSinkOptions {}

/**
 * A sink that stores each upload, of known length or not, as an object. It holds at most two parts in memory.
 *
 * @throws {TypeError} where the bucket's description is incomplete or malformed.
 * @example
 * ```ts
 * const bucket = { name: "inbox", region: "eu-west-1", accessKeyId, secretAccessKey };
 * const handler = receive(s3Sink(bucket, { prefix: "uploads/" }));
 * ```
 */
export function s3Sink(bucket: S3Bucket, options: S3SinkOptions = {}): Sink {
  return objectSink(s3Service(new S3Client(bucket), { prefix: options.prefix ?? "" }), options);
}
