/** What `put` sends, and what it needs of whoever runs it. */
import type { Entry } from "../../http/manifest.ts";
import type { RetryingClient } from "../../http/retrying-client.ts";
import type { Chunks } from "../../lib/chunks.ts";
import type { TransferEvent } from "../../transfer/events.ts";

/** Bytes that can be read again from any offset. */
export interface Rereadable {
  size: number;
  /** Reading fails rather than give a byte of another version. */
  open(start: number): Chunks;
}

export interface OutgoingFile extends Rereadable {
  /** Its path at the other end, with slashes. */
  name: string;
  /** In epoch milliseconds. */
  modified?: number;
  /** The file as a manifest lists it, but for its name. */
  entry: Entry;
  /** Identifies the file in the journal of a batch, and changes whenever the file does. */
  readonly key: string;
}

/** Something that is not sent. */
export interface LeftOut {
  path: string;
  reason: string;
}

/** What was found on disk. */
export interface OutgoingTree {
  files: OutgoingFile[];
  /** Folders and links, which only a manifest can carry. */
  others: Entry[];
  /** Sockets and the like, which have no bytes to miss. */
  skipped: LeftOut[];
  /** What could not be read, with the path that it would have had at the other end, if that is free. */
  unreadable: (LeftOut & { name?: string })[];
}

/** Bytes of unknown length that can be read once. */
export interface OutgoingStream {
  name: string;
  chunks: Chunks;
  /** Spools the whole stream, for a server that must be told the length first. */
  measure(): Promise<OutgoingFile>;
}

export type Payload = OutgoingTree | OutgoingStream;

export function onlyFile(file: OutgoingFile): OutgoingTree {
  return { files: [file], others: [], skipped: [], unreadable: [] };
}

export interface PutContext {
  http: RetryingClient;
  /** Aborted where the user stops the run. */
  signal: AbortSignal;
  event(event: TransferEvent): void;
  notice(text: string): void;
  warn(text: string): void;
  /** Takes the server's replies, one after another. */
  print(chunk: Uint8Array): Promise<void>;
}
