import type { Seal, TransferSeals } from "../../age/seals.ts";
import type { Chunks } from "../../lib/chunks.ts";

/** What an encrypted link adds to its transfers. */
export interface IntakeEncryption {
  manifest: Seal;
  transfer(secret: string): Promise<TransferSeals>;
  /** Makes the decoder of one upload. */
  content(identity: string): ContentDecoder;
}

/** Decrypts the bytes of one request. `endsFile` says at their end whether they were the last. */
export type ContentDecoder = (chunks: Chunks, endsFile: () => boolean) => Chunks;
