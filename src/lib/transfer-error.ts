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

/** An operation on a file. */
interface FileAction {
  verb: "save" | "send" | "read" | "unpack";
  fileName: string;
  /** The faulty entry of an archive. It is printed before the reason, as in `"a.img" is a sparse file`. */
  member?: string;
}

/** The operation that failed. A string is a phrase that names no file, such as `Cannot save the upload`. */
export type Action = FileAction | string;

export const saving = (fileName: string): Action => ({ verb: "save", fileName });
export const sending = (fileName: string): Action => ({ verb: "send", fileName });
export const unpacking = (fileName: string, member?: string): Action => ({ verb: "unpack", fileName, member });

/** An error that reads `Cannot save "NAME": REASON`, and has those parts as fields. The reason must name no file. */
export class ActionError extends TransferError {
  readonly action: Action;
  readonly reason: string;

  constructor(status: number, code: string, action: Action, reason: string, options?: { cause?: unknown }) {
    super(status, code, describe(action, reason, true), options);
    this.action = action;
    this.reason = reason;
  }
}

function describe(action: Action, reason: string, withNames: boolean): string {
  if (typeof action === "string") return `${action}: ${reason}`;
  const { verb, fileName, member } = action;
  if (member !== undefined) reason = `${withNames ? `"${member}"` : "a member"} ${reason}`;
  return `Cannot ${verb} ${withNames ? `"${fileName}"` : "the file"}: ${reason}`;
}

/** An error's message without the file's name, for an encrypted link, whose error replies are not encrypted. */
export function messageWithoutName(error: TransferError): string {
  if (error instanceof ActionError) return describe(error.action, error.reason, false);
  // The error of a user's sink has no such fields, and its message may quote a name.
  return error.message.replace(/"[^]*"/, "the file");
}

/** The message of anything that was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Keeps a TransferError. Any other error may hold paths or secrets, so it becomes the cause of a plain 500. */
export function asTransferError(error: unknown, action: Action = "Cannot finish the transfer"): TransferError {
  if (error instanceof TransferError) return error;
  return new ActionError(500, "internal", action, "the server failed", { cause: error });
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
