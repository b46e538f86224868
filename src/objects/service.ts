/** The interface to R2 or S3 that their shared code uses. Its types follow those of R2's binding. */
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

export interface Multipart {
  readonly uploadId: string;
  uploadPart(partNumber: number, bytes: Uint8Array): Promise<UploadedPart>;
  complete(parts: UploadedPart[]): Promise<unknown>;
  abort(): Promise<void>;
}

/** A precondition on the object that a write would replace. */
export interface WriteCondition {
  etagDoesNotMatch?: string;
  etagMatches?: string;
}

/** The condition that a key has no object. */
export const IF_FREE: WriteCondition = { etagDoesNotMatch: "*" };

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

/** For a service where only a put takes a condition: the parts are assembled under another key, then copied. */
export interface CopiesOnCondition {
  readonly maxCopyBytes: number;
  /** Whether the condition held; nothing where there is no object to copy. */
  copy(from: string, to: string, options: PutOptions): Promise<boolean | undefined>;
}

/** For a service where completing a multipart upload takes a condition too. */
interface CompletesOnCondition {
  /** Whether the condition held. */
  completeIf(key: string, uploadId: string, parts: UploadedPart[], onlyIf?: WriteCondition): Promise<boolean>;
}

/** One upload's wish for a key. */
export interface Claim {
  key: string;
  /** The part of the key that all of a sink's objects share. */
  prefix: string;
  token: string;
}

/** How a service keeps two uploads from choosing one key. Each call does its own retries. */
export interface Claims {
  /** Makes a single put, unless another upload holds the key. Gives whether it was made, and succeeded. */
  whileHolding(claim: Claim, put: () => Promise<boolean>): Promise<boolean>;
  /** Holds the key, and gives the id of a new multipart upload at it. Nothing if another upload holds it. */
  begin(claim: Claim, metadata: ObjectMetadata): Promise<string | undefined>;
  /** Undoes `begin`, however far that came, once the multipart upload is completed or aborted. */
  release(claim: Claim): Promise<void>;
}

/** A bucket, with the ways in which its service differs from the other. */
export interface ObjectService {
  readonly bucket: ObjectBucket;
  readonly withRetries: Retrier;
  readonly claims: Claims;
  /** Present where a file and a folder cannot share a name. One try; false where the credentials may not know. */
  readonly hasFileAt?: (key: string) => Promise<boolean>;
  /** How a multipart upload replaces an object conditionally. */
  readonly swapping: CopiesOnCondition | CompletesOnCondition;
  /** The parts for a file of a declared size, or of none. Throws where it is too large. */
  partSizes(name: string, size?: number): PartSizes;
  /**
   * One try to learn whether any key begins with a prefix. A listing that is empty but not finished counts as a yes.
   * Nothing where the bucket may not be listed.
   */
  hasKeysBelow(prefix: string): Promise<boolean | undefined>;
  /** Reads a range of one version of an object. An early end is a transient error. */
  read(key: string, etag: string, range: ByteRange, changed: () => Error): Promise<Chunks>;
}
