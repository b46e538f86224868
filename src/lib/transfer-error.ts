/** A refused or failed transfer. A sink may throw one to choose the reply; its message is shown to the client. */
export class TransferError extends Error {
  override readonly name = "TransferError";
  /** The HTTP status of the reply. */
  readonly status: number;
  /** A stable word for programs, such as `too_large`. */
  readonly code: string;
  /** Headers that belong to the reply, such as `Allow`. */
  readonly headers: Record<string, string>;

  constructor(
    status: number,
    code: string,
    message: string,
    options: { cause?: unknown; headers?: Record<string, string> } = {},
  ) {
    super(message, options);
    this.status = status;
    this.code = code;
    this.headers = options.headers ?? {};
  }
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Keeps a TransferError. Any other error may hold paths or secrets, so it becomes the cause of a plain 500. */
export function asTransferError(error: unknown, action = "Cannot finish the transfer"): TransferError {
  if (error instanceof TransferError) return error;
  return new TransferError(500, "internal", `${action}: the server failed`, { cause: error });
}

/** The error for a client that went away. */
export function disconnected(cause?: unknown): TransferError {
  return new TransferError(400, "disconnected", "The connection broke before the transfer was complete", { cause });
}

/** The error for a client that kept the server waiting for longer than the stall timeout. */
export function stalled(): TransferError {
  return new TransferError(408, "stalled", "The client stalled before the transfer was complete");
}

/** The error for a server that is shutting down. */
export function stopped(): TransferError {
  return new TransferError(503, "stopped", "The server was stopped");
}

/** The error for a path that serves nothing. */
export function notFound(): TransferError {
  return new TransferError(404, "not_found", "There is nothing at this address; check the link");
}
