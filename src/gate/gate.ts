import { TransferError } from "../lib/transfer-error.ts";

/** The client that asks for a turn. */
export interface Client {
  /** Tells one client from another; empty where the platform does not say. */
  readonly address: string;
  /** Aborted when the client has gone, so that it stops waiting. */
  readonly signal?: AbortSignal;
  /** Whether a range request covers part of the content or all of it. It may share its address's turn. */
  readonly range?: "part" | "all";
}

/** The bytes that one response sent of some content. */
export interface Span {
  /** The content's ETag. Spans of different versions do not add up. */
  version: string;
  size: number;
  start: number;
  /** Not included. */
  end: number;
  /** Where a response that broke would have ended. Default: `size`. */
  askedEnd?: number;
  /** False where the response broke, so that the client may hold less than was sent. */
  delivered: boolean;
}

/** How a request's use of a turn ended. An empty outcome is a failure. */
export interface Outcome {
  /** The transfer was complete. */
  whole?: boolean;
  /** Part of a download; together with the client's earlier spans it may make a whole one. */
  span?: Span;
  /** If this completes a transfer: milliseconds for which the same address may repeat it. */
  grace?: number;
  /** If this completes a transfer: the same address may go on fetching until it has been idle for this long. */
  idleGrace?: number;
  /** Like `idleGrace`, but applied only if the gate has had to guess that the client has every byte. */
  guessGrace?: number;
  /** Settles once the client has learnt the result. A gate that ends a process waits for this. */
  heard?: Promise<unknown>;
}

/** The right to transfer, held until `leave`. */
export interface Turn {
  /** For a turn that can be lost: throws a TransferError if it has been. Called before an upload is committed. */
  confirm?(): Promise<void>;
  /**
   * Ends the turn, or this request's share of it; later calls do nothing. True where that completed a transfer. May
   * throw if the turn was lost.
   */
  leave(outcome?: Outcome): boolean | Promise<boolean>;
  /**
   * Marks the holder as idle between requests. If it has been idle for `ms` and the turn is wanted, the gate ends the
   * turn and calls `onYield`. Returns the function to call when the holder is back.
   */
  rest?(ms: number, onYield: () => void): () => void;
}

/** Decides who may transfer, who waits, and when a link is spent. */
export interface Gate {
  /** Whether starting a transfer spends the link. Ranges are not served then. */
  readonly strict?: boolean;
  /** Whether the link allows unlimited transfers, so that confirming the delivery of one matters little. */
  readonly endless?: boolean;
  /** Whether many transfers are running and more are waiting. A very slow upload then loses its turn. */
  readonly crowded?: boolean;
  /** Whether the link is spent for this client. */
  spent(client: Client): boolean | Promise<boolean>;
  /**
   * Waits for a turn.
   *
   * @throws {TransferError} 410 once the link is spent, 429 where too many wait.
   */
  enter(client: Client): Promise<Turn>;
}

/** The error for a link that has no transfer left. */
export function linkSpent(): TransferError {
  return new TransferError(410, "spent", "This link has been used");
}
