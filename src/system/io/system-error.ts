import { type Action, ActionError, messageOf, TransferError } from "../../lib/transfer-error.ts";

const REASONS: Record<string, string> = {
  EACCES: "permission denied",
  EADDRINUSE: "the address is in use",
  EADDRNOTAVAIL: "this machine has no such address",
  EBADF: "the descriptor is not open",
  ECONNREFUSED: "the connection was refused",
  ECONNRESET: "the connection broke",
  EDQUOT: "the disk quota is used up",
  EEXIST: "the name is taken",
  EFBIG: "the file is too large for the disk",
  EHOSTUNREACH: "the host cannot be reached",
  EIO: "the device reported an error",
  EISDIR: "it is a folder",
  ELOOP: "it is a symbolic link",
  EMFILE: "too many files are open",
  ENAMETOOLONG: "the name is too long",
  ENETUNREACH: "the network cannot be reached",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "a part of the path is not a folder",
  ENOTFOUND: "no such host",
  ENOTSOCK: "it is not a socket",
  EPERM: "permission denied",
  EPIPE: "the reader has gone",
  EROFS: "the disk is read-only",
};

const REPLIES: Record<string, [status: number, code: string]> = {
  EDQUOT: [507, "disk_full"],
  EFBIG: [507, "disk_full"],
  ENOSPC: [507, "disk_full"],
  EEXIST: [409, "exists"],
  ENAMETOOLONG: [400, "bad_name"],
};

/** The errno name of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string {
  return String((error as { code?: unknown } | undefined)?.code ?? "");
}

/** Why a system call failed, in words for the operator. */
export function reasonOf(error: unknown): string {
  return REASONS[codeOf(error)] ?? messageOf(error);
}

/** What a client may be told of a system error. The reason never holds a path. */
export function explainSystemError(error: unknown): { status: number; code: string; reason: string } {
  const reason = REASONS[codeOf(error)];
  const [status, code] = REPLIES[codeOf(error)] ?? [500, reason ? "io" : "internal"];
  return { status, code, reason: reason ?? "the server failed" };
}

/** A system error as `ACTION: reason`. A TransferError stays as it is. */
export function systemError(action: Action, cause: unknown): TransferError {
  if (cause instanceof TransferError) return cause;
  const { status, code, reason } = explainSystemError(cause);
  return new ActionError(status, code, action, reason, { cause });
}
