/** The sizes of age v1 (https://c2sp.org/age), and how pipedrop labels such a file. Nothing here needs a library. */

/** Plaintext bytes in each chunk but the last. */
export const CHUNK_SIZE = 64 * 1024;
export const TAG_SIZE = 16;
export const SEALED_CHUNK_SIZE = CHUNK_SIZE + TAG_SIZE;
/** The random bytes between the header and the first chunk. */
export const NONCE_SIZE = 16;
/** Bytes before the first chunk of a file for one X25519 recipient, which is all that we write. */
export const OWN_PREFIX_SIZE = 168 + NONCE_SIZE;
/** The longest prefix of a file that we read: room for some 600 recipients. */
export const MAX_PREFIX_SIZE = 64 * 1024;

/** The placeholder name that is sent for every encrypted file. */
export const ENCRYPTED_NAME = "encrypted.age";
/** The parameter tells a file whose key is in its link from any other age file. */
export const ENCRYPTED_TYPE = "application/vnd.age; key=link";

/** An empty file has one chunk, which is empty. */
export function chunkCount(size: number): number {
  return Math.max(1, Math.ceil(size / CHUNK_SIZE));
}

/** The size of the age file for a plaintext of `size` bytes. */
export function encryptedSize(size: number, prefixSize: number = OWN_PREFIX_SIZE): number {
  return prefixSize + size + chunkCount(size) * TAG_SIZE;
}

/** The size of the plaintext in a valid age file of `size` bytes. */
export function decryptedSize(size: number, prefixSize: number = OWN_PREFIX_SIZE): number {
  const payload = size - prefixSize;
  return Math.max(0, payload - Math.ceil(payload / SEALED_CHUNK_SIZE) * TAG_SIZE);
}

/** A chunk's number in eleven bytes, and whether it is the last. */
export function chunkNonce(index: number, isLast: boolean): Uint8Array<ArrayBuffer> {
  const nonce = new Uint8Array(12);
  const view = new DataView(nonce.buffer);
  view.setUint32(3, Math.floor(index / 2 ** 32));
  view.setUint32(7, index % 2 ** 32);
  nonce[11] = isLast ? 1 : 0;
  return nonce;
}
