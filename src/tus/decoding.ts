/**
 * Uploads whose bytes as sent are not the file's. A store gets only the file's bytes and record, while the protocol
 * counts what was sent. What connects the two lives in this process, so such an upload ends with it.
 */
import type { Chunks } from "../lib/chunks.ts";
import type { ResumableRecord, StoredUpload } from "./store.ts";

/** A new upload, as its request describes it. */
export type Draft = Omit<ResumableRecord, "expires">;

/** One such upload. */
export interface Decoding {
  /** The upload as its client knows it. A size that was deferred is filled in. */
  readonly sent: { readonly offset: number; size?: number; readonly metadata?: string };
  /** The file's bytes that a request's bytes add. It fails where the upload cannot go on. */
  stage(chunks: Chunks): Chunks;
  /** Throws unless the whole file has passed. */
  checkWhole(): void;
}

/** Gives the file that a new upload stands for, or refuses it. */
export type UploadDecoder = (draft: Draft) => Promise<{ file: Draft; decoding: Decoding }>;

/** An upload as its client knows it. */
export function asSent(upload: StoredUpload, decoding: Decoding | undefined): StoredUpload {
  if (!decoding) return upload;
  const { offset, size, metadata } = decoding.sent;
  return { ...upload, offset, record: { ...upload.record, size, metadata } };
}
