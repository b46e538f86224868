/**
 * Uploads that are decoded as they arrive, such as encrypted ones. The store sees only the decoded file, while tus
 * offsets count the bytes sent. The decoder's state lives in this process, so such an upload cannot outlive it.
 */
import type { Chunks } from "../lib/chunks.ts";
import type { ResumableRecord, StoredUpload } from "./store.ts";

/** A new upload, as its request describes it. */
export type Draft = Omit<ResumableRecord, "expires">;

/** The decoding state of one upload. */
export interface Decoding {
  /** The upload as its client knows it. A size that was deferred is filled in. */
  readonly sent: { readonly offset: number; size?: number; readonly metadata?: string };
  /**
   * Present where the request that creates the upload does not show the key. Whether the first bytes do; false if more
   * are needed. Throws if they are not for the key, or if they are too few and no more follow.
   */
  showsKey?(start: Uint8Array, isAll: boolean): Promise<boolean>;
  /** The stage that decodes one request's bytes. If it fails, the upload cannot be resumed. */
  stage(chunks: Chunks): Chunks;
  /** Throws unless the whole file has passed. */
  checkWhole(): void;
}

/** Returns the decoded file's description and the decoding state for a new upload, or throws to refuse it. */
export type UploadDecoder = (draft: Draft) => Promise<{ file: Draft; decoding: Decoding }>;

/** An upload with the offset, size and metadata that its client sent, and not those of the decoded file. */
export function asSent(upload: StoredUpload, decoding: Decoding | undefined): StoredUpload {
  if (!decoding) return upload;
  const { offset, size, metadata } = decoding.sent;
  return { ...upload, offset, record: { ...upload.record, size, metadata } };
}
