/** ChaCha20-Poly1305, in the fastest implementation that the platform has. */
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";

type Bytes = Uint8Array<ArrayBuffer>;

/** The cipher under one key. Each call fills `output`, which has exactly the result's length. */
export interface Cipher {
  seal(nonce: Bytes, plain: Uint8Array, output: Uint8Array): void | Promise<void>;
  /** Throws where the chunk is not authentic. `output` is then not to be used. */
  open(nonce: Bytes, sealed: Uint8Array, output: Uint8Array): void | Promise<void>;
}

export type CipherMaker = (key: Bytes) => Cipher | Promise<Cipher>;

const ALGORITHM = "ChaCha20-Poly1305";

let preferred: CipherMaker | undefined;

/** Registers a platform's native cipher, which `createCipher` uses from then on. */
export function preferCipher(maker: CipherMaker): void {
  preferred = maker;
}

/** The preferred cipher, or one in JavaScript where there is none or the platform refuses it. */
export async function createCipher(key: Bytes): Promise<Cipher> {
  try {
    if (preferred) return await preferred(key);
  } catch {
    preferred = undefined;
  }
  return {
    seal: (nonce, plain, output) => void chacha20poly1305(key, nonce).encrypt(plain, output),
    open: (nonce, sealed, output) => void chacha20poly1305(key, nonce).decrypt(sealed, output),
  };
}

/** Web Crypto's cipher. Rejects where there is none, as in Firefox and on plain HTTP. */
export async function webCipher(raw: Bytes): Promise<Cipher> {
  const { subtle } = crypto;
  const key = await subtle.importKey("raw-secret" as "raw", raw, ALGORITHM, false, ["encrypt", "decrypt"]);
  const using = (operation: "encrypt" | "decrypt"): Cipher["seal"] => async (iv, input, output) => {
    output.set(new Uint8Array(await subtle[operation]({ name: ALGORITHM, iv }, key, input as Bytes)));
  };
  return { seal: using("encrypt"), open: using("decrypt") };
}
