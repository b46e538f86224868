/** What a failure means for the rest of a run. */
import { TransientError } from "../../http/client.ts";
import { TransferError } from "../../lib/transfer-error.ts";

/** The statuses by which one file is refused or cannot be read. Any other is about the link, or the way to it. */
const OF_ONE_FILE = [400, 409, 412, 413, 415, 422, 500, 507];
const OF_THE_LINK = ["too_many_files", "wrong_key"];

/** Whether other files may still be stored after this error. */
export function isOfOneFile(error: unknown): error is TransferError {
  if (!(error instanceof TransferError) || hasGivenUp(error)) return false;
  return OF_ONE_FILE.includes(error.status) && !OF_THE_LINK.includes(error.code);
}

/** Whether an error stands for transient failures that outlasted the retries. */
export function hasGivenUp(error: unknown): boolean {
  return error instanceof TransferError && error.cause instanceof TransientError;
}
