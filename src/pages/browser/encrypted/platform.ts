/** Prepares a browser for `age-encryption` and for our chunks. */
import { preferCipher, webCipher } from "../../../age/cipher.ts";

/** Call it before anything is encrypted or decrypted. */
export function preparePlatform(): void {
  preferCipher(webCipher);
  if (crypto.subtle) return;
  // Plain HTTP has no Web Crypto. The library falls back to @noble/curves only on a NotSupportedError.
  const importKey = () => Promise.reject(new DOMException("This page has no Web Crypto", "NotSupportedError"));
  Object.defineProperty(crypto, "subtle", { value: { importKey } });
}
