/**
 * A sink and a source on Amazon S3, or on any service that speaks its API. They need only `fetch`.
 *
 * @module
 */
export type { S3Bucket } from "./address.ts";
export type { RequestContext, StoredFile } from "../objects/sink.ts";
export { s3Sink, type S3SinkOptions } from "./s3-sink.ts";
export { s3Source } from "./s3-source.ts";
