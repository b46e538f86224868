import { TransferError } from "../lib/transfer-error.ts";

/** The error for bytes that do not begin as an age file does. */
export function notEncrypted(reason = "it is not encrypted with age"): TransferError {
  return new TransferError(400, "not_encrypted", `Cannot decrypt the file: ${reason}`);
}

/** The error for a file that is for another key. */
export function wrongKey(): TransferError {
  return new TransferError(
    400,
    "wrong_key",
    "Cannot decrypt the file: the key does not fit; it may be that of another link, or of an earlier run",
  );
}

/** The error for a link whose key is absent, or is not whole. */
export function missingKey(headers?: Record<string, string>): TransferError {
  const message = "This link is encrypted, and its key is missing or cut off; copy all of it, with the part after #";
  return new TransferError(400, "missing_key", message, { headers });
}

/** The error for a key that is not too short, and whose checksum is wrong. */
export function mistypedKey(): TransferError {
  return new TransferError(400, "missing_key", "This link's key is mistyped; check the part after #, or copy it again");
}

/** The error for a file that is corrupt or has been tampered with. */
export function damaged(reason = "it has been damaged or altered", cause?: unknown): TransferError {
  return new TransferError(400, "damaged", `Cannot decrypt the file: ${reason}`, { cause });
}

/** The error for a file that ends before its last chunk. */
export function cutOff(): TransferError {
  return damaged("its end is missing");
}

/** The error for a file that has come with another's note. */
export function wrongNote(): TransferError {
  return damaged("it is not the file that its note describes");
}
