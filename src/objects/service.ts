/** What the code that R2 and S3 share needs of either. Its shapes are those of R2's binding. */
import type { Chunks } from "../lib/chunks.ts";
import type { ByteRange } from "../transfer/source.ts";
import type { PartSizes } from "./part-buffer.ts";
import type { Retrier } from "./retries.ts";

/** What a bucket says of an object. */
export interface ObjectHead {
  readonly size: number;
  readonly etag: string;
  readonly uploaded: Date;
  readonly httpMetadata?: { contentType?: string };
  readonly customMetadata?: Record<string, string>;
}

/** What is stored beside an object's bytes. */
export interface ObjectMetadata {
  httpMetadata?: { contentType?: string };
  customMetadata?: Record<string, string>;
}

/** One part of a multipart upload. */
export interface UploadedPart {
  partNumber: number;
  etag: string;
}

/** A multipart upload. */
export interface Multipart {
  readonly uploadId: string;
  uploadPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart>;
  complete(parts: UploadedPart[]): Promise<unknown>;
  abort(): Promise<void>;
}

/** What must hold of the object that a write replaces. */
export interface WriteCondition {
  etagDoesNotMatch?: string;
  etagMatches?: string;
}

/** The metadata of a write, and its condition. */
export interface PutOptions extends ObjectMetadata {
  onlyIf?: WriteCondition;
}

/** The calls to a bucket. Each is one try. */
export interface ObjectBucket {
  head(key: string): Promise<ObjectHead | null>;
  /** Null where the condition did not hold. */
  put(key: string, bytes: Uint8Array, options?: PutOptions): Promise<object | null>;
  delete(key: string): Promise<void>;
  createMultipartUpload(key: string, options?: ObjectMetadata): Promise<Multipart>;
  resumeMultipartUpload(key: string, uploadId: string): Multipart;
}

/** For a service where only a put takes a condition. */
export interface CopiesOnCondition {
  readonly maxCopyBytes: number;
  /** Whether the condition held; nothing where there is no object to copy. */
  copy(from: string, to: string, options: PutOptions): Promise<boolean | undefined>;
}

/** For a service where the end of a multipart upload takes one too. */
export interface CompletesOnCondition {
  /** Whether the condition held. */
  completeIf(key: string, uploadId: string, parts: UploadedPart[], onlyIf: WriteCondition): Promise<boolean>;
}

/** A bucket, with the ways in which its service differs from the other. */
export interface ObjectService {
  readonly bucket: ObjectBucket;
  readonly withRetries: Retrier;
  /** How a file of several parts replaces only a certain object. */
  readonly swapping: CopiesOnCondition | CompletesOnCondition;
  /** The parts for a file of a declared size, or of none. Throws where it is too large. */
  partSizes(name: string, size?: number): PartSizes;
  /** A range of one version of an object. An early end is an error that may pass. */
  read(key: string, etag: string, range: ByteRange, changed: () => Error): Promise<Chunks>;
}
