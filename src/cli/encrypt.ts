/** Loads the encryption code on demand, so that other runs load none of it. */
import type { Encryption } from "../app/encrypted/keyed.ts";

/** The keys for a run with `--encrypt`. */
export async function newEncryption(): Promise<Encryption> {
  const [{ encryption }] = await Promise.all([import("../app/encrypted/keyed.ts"), useNativeCipher()]);
  return await encryption();
}

/** Call it before anything is encrypted or decrypted. */
export async function useNativeCipher(): Promise<void> {
  (await import("../system/io/chacha.ts")).preferNativeCipher();
}
