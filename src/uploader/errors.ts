/** What a failure means for the rest of a run. */
import { TransientError } from "../http/client.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** Statuses that mean one file was refused or unreadable. Any other concerns the link or the connection. */
const FILE_STATUSES = [400, 409, 412, 413, 415, 422, 500, 507];
const LINK_CODES = ["too_many_files", "wrong_key"];

/** Whether other files may still be stored after this error. */
export function affectsOneFile(error: unknown): error is TransferError {
  if (!(error instanceof TransferError) || hasGivenUp(error)) return false;
  return FILE_STATUSES.includes(error.status) && !LINK_CODES.includes(error.code);
}

/** Whether an error stands for transient failures that outlasted the retries. */
export function hasGivenUp(error: unknown): boolean {
  return error instanceof TransferError && error.cause instanceof TransientError;
}
