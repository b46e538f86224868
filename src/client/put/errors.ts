/** What a failure means for the rest of a run. */
import { TransientError } from "../../http/client.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";

/** The statuses by which one file is refused or cannot be read. Any other is about the link, or the way to it. */
const OF_ONE_FILE = [400, 409, 412, 413, 415, 422, 500, 507];
const OF_THE_LINK = ["too_many_files", "wrong_key"];

/** Whether other files may still be stored after this error. */
export function isOfOneFile(error: unknown): error is TransferError {
  if (!(error instanceof TransferError) || hasGivenUp(error)) return false;
  return OF_ONE_FILE.includes(error.status) && !OF_THE_LINK.includes(error.code);
}

/** Whether an error stands for setbacks that did not pass. */
export function hasGivenUp(error: unknown): boolean {
  return error instanceof TransferError && error.cause instanceof TransientError;
}

/** The refusal in a reply that was taken for a setback. Nothing where no reply came. */
export function refusalBehind({ cause }: TransientError): TransferError | undefined {
  return cause instanceof TransferError ? cause : undefined;
}

/** The error for an upload whose last byte has gone out, and of which nothing more can be learnt. */
export function unconfirmed(cause: unknown): TransferError {
  const message = `The upload was sent, but not confirmed; ask the receiver whether it arrived. ${messageOf(cause)}`;
  return new TransferError(502, "unconfirmed", message, { cause });
}

/** The error for a reply that breaks the protocol. */
export function badReply(reason: string): TransferError {
  return new TransferError(502, "bad_reply", `Cannot read the server's reply: ${reason}`);
}
