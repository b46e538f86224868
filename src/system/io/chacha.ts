import { createCipheriv, createDecipheriv, getCiphers } from "node:crypto";
import { type Cipher, preferCipher, webCipher } from "../../age/cipher.ts";
import { TAG_SIZE } from "../../age/format.ts";
import { freeBuffer } from "../runtime/memory.ts";

const ALGORITHM = "chacha20-poly1305";
const OPTIONS = { authTagLength: TAG_SIZE };

/** Selects the runtime's cipher, which is several times as fast as JavaScript. Bun has it only in Web Crypto. */
export function preferNativeCipher(): void {
  preferCipher(getCiphers().includes(ALGORITHM) ? nodeCipher : webCipher);
}

function nodeCipher(key: Uint8Array): Cipher {
  return {
    seal(nonce, plain, output) {
      const cipher = createCipheriv(ALGORITHM, key, nonce, OPTIONS);
      moveInto(output, cipher.update(plain));
      cipher.final();
      output.set(cipher.getAuthTag(), plain.length);
    },
    open(nonce, sealed, output) {
      const decipher = createDecipheriv(ALGORITHM, key, nonce, OPTIONS);
      decipher.setAuthTag(sealed.subarray(output.length));
      moveInto(output, decipher.update(sealed.subarray(0, output.length)));
      decipher.final();
    },
  };
}

function moveInto(output: Uint8Array, result: Uint8Array): void {
  output.set(result);
  freeBuffer(result);
}
