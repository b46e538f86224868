import type { BundleExceptions } from "../http/bundle.ts";
import { type Capabilities, defineCapabilities } from "../lib/capabilities.ts";
import type { Conditions } from "../transfer/conditions.ts";
import type { Exchange } from "../transfer/exchange.ts";
import type { Unpacker } from "../transfer/archive.ts";
import type { Sink, SinkResult, Upload } from "../transfer/sink.ts";
import type { Transfer } from "../transfer/transfer.ts";
import type { TreeOpener } from "../transfer/tree.ts";

/** What is known of a resumable upload. Plain data, for a store to keep as it is. */
export interface ResumableRecord {
  /** 32 hex digits, unguessable. */
  id: string;
  /** The safe name. */
  name: string;
  type: string;
  /** Bytes; absent until a client that deferred the length has given it. */
  size?: number;
  /** The Upload-Metadata header as it was sent. */
  metadata?: string;
  /** Uploads with the same batch, `batchCount` of them, are one transfer. */
  batch: string;
  batchCount: number;
  /** The declared SHA-256 of the whole, in hex. */
  digest?: string;
  /** The preconditions of the request that created it, which must still hold when it is committed. */
  conditions?: Conditions;
  /** Set for a bundle of `count` files. Only a `directoryStore` is given bundles. */
  bundle?: { count: number; outcome?: BundleOutcome };
  /** When it is to be discarded, in epoch milliseconds. */
  expires: number;
}

/** What became of a bundle's files. */
export interface BundleOutcome {
  /** How many were stored, and their bytes. */
  files: number;
  bytes: number;
  exceptions: BundleExceptions;
}

/** An upload as a store has it. */
export interface StoredUpload {
  record: ResumableRecord;
  /** Bytes held. */
  offset: number;
  /** Present once it has been committed. */
  result?: SinkResult;
}

/**
 * Keeps partial uploads, and moves whole ones to their destination: for tus uploads it stands in for the sink.
 * One handler never overlaps its calls for an upload. A store that several handlers share must guard `append` itself.
 */
export interface ResumableStore {
  /** Starts an empty upload. Throws a TransferError to refuse it. */
  create(record: ResumableRecord, request: Request): Promise<void>;
  get(id: string): Promise<StoredUpload | undefined>;
  /** Every upload that has not been removed. A handler calls it once, to restore the uploads of earlier runs. */
  list(): Promise<StoredUpload[]>;
  /** Replaces a record whose size or expiry has changed. */
  update(record: ResumableRecord): Promise<void>;
  /** Takes one request's bytes from `offset` on. It is closed even if the request breaks, and must keep them then. */
  append(id: string, offset: number, request?: Request): Promise<WritableStream<Uint8Array>>;
  /** The bytes held, for a hash that could not be taken as they came. */
  read?(id: string): Promise<ReadableStream<Uint8Array>>;
  /** Moves a whole upload to its destination. `get` reports a result from then on, until `remove`. */
  commit(id: string, upload: Upload): Promise<SinkResult>;
  /** Forgets an upload, and discards its bytes unless they were committed. */
  remove(id: string, reason?: unknown): Promise<void>;
}

/** A store whose uploads can be unpacked. */
export interface ConsumableStore extends ResumableStore {
  read(id: string): Promise<ReadableStream<Uint8Array>>;
  /** In place of `commit`, for an archive whose files have been stored: drops its bytes, and reports a result. */
  consume(id: string): Promise<void>;
}

/** The transfer for which a bundle's files are stored. */
export interface BundleCommit {
  exchange: Exchange;
  transfer: Transfer;
  unpack?: Unpacker;
  /** Whether another process may have stored some of the files, and died before recording that. */
  repeated: boolean;
}

interface StoreCapabilities {
  /** Whether the store can look up existing files, and so checks an upload's preconditions itself. */
  checksConditions?: boolean;
  /** Whether it holds a sink open between requests, so that nothing outlives the process. */
  holdsOpen?: boolean;
  /** In place of `commit`: stores a whole bundle's files, and keeps the outcome in its record. */
  commitBundle?(record: ResumableRecord, commit: BundleCommit): Promise<BundleOutcome>;
  /** Opens its destination for a transfer that has a manifest. */
  trees?(): Promise<TreeOpener<Sink>>;
}

export const storeCapabilities: Capabilities<ResumableStore, StoreCapabilities> = defineCapabilities(
  "checksConditions",
  "holdsOpen",
);
