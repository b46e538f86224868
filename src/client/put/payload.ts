/** What `put` sends, and what it needs of whoever runs it. */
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
  /** Identifies the file, and changes whenever the file does. */
  key: string;
}

/** Bytes of unknown length that can be read once. */
export interface OutgoingStream {
  name: string;
  chunks: Chunks;
  /** Spools the whole stream, for a server that must be told the length first. */
  measure(): Promise<OutgoingFile>;
}

export type Payload = OutgoingFile[] | OutgoingStream;

export interface PutContext {
  http: RetryingClient;
  /** Aborted where the user stops the run. */
  signal: AbortSignal;
  event(event: TransferEvent): void;
  notice(text: string): void;
  /** Takes the server's replies, one after another. */
  print(chunk: Uint8Array): Promise<void>;
}
