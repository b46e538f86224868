import { TransferError } from "../lib/transfer-error.ts";

/** The error for data that is not valid in its declared encoding. */
export function badEncoding(name: string, fault: "cut off" | "damaged" | "followed by other bytes"): TransferError {
  return new TransferError(400, "bad_encoding", `Cannot decode the upload: its ${name} data is ${fault}`);
}
