/** The prefix of an age file: its header, which `age-encryption` writes and reads, and the nonce before its chunks. */
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { Decrypter, Encrypter } from "age-encryption";
import { toHex } from "../lib/hex.ts";
import { messageOf } from "../lib/transfer-error.ts";
import { type Cipher, createCipher } from "./cipher.ts";
import { damaged, notEncrypted, wrongKey } from "./errors.ts";
import { MAX_PREFIX_SIZE, NONCE_SIZE, OWN_PREFIX_SIZE } from "./format.ts";

/** A file's header and nonce, and the values derived from them. */
export interface Prefix {
  bytes: Uint8Array;
  /** The nonce in hex. It identifies the file, and is not secret. */
  id: string;
  /** The cipher for the file's chunks. */
  cipher: Cipher;
}

const INTRO = "age-encryption.org/v1\n";
const ARMOUR = "-----BEGIN AGE";
/** The line with the header's MAC, which is its last. */
const LAST_LINE = /\n---[^\n]*\n/;
/** The length of that line, with the line break before it. */
const LAST_LINE_SIZE = 49;
const KEY_SIZE = 32;
const PAYLOAD_LABEL = new TextEncoder().encode("payload");

/** Begins a file, with a new random key and nonce. */
export async function newPrefix(recipient: string): Promise<Prefix> {
  let fileKey: Uint8Array | undefined;
  const encrypter = new Encrypter();
  encrypter.addRecipient(recipient);
  // The library shows the file key only to recipients. This one adds nothing to the header.
  encrypter.addRecipient({
    wrapFileKey(key) {
      fileKey = key;
      return [];
    },
  });
  // The empty chunk that follows is dropped here, and so never seen beside the real first chunk.
  const emptyFile = await encrypter.encrypt(new Uint8Array(0));
  return await prefixOf(emptyFile.slice(0, OWN_PREFIX_SIZE), fileKey!);
}

/** The size of the prefix that `start` begins with; nothing if more bytes are needed. Throws if it is invalid. */
export function prefixSizeOf(start: Uint8Array): number | undefined {
  // One character for each byte, on runtimes that decode only UTF-8 too.
  const text = new TextDecoder().decode(start.slice(0, MAX_PREFIX_SIZE).map((byte) => byte & 0x7f));
  if (text.startsWith(ARMOUR)) throw notEncrypted("it is armoured; run age without -a");
  const mayBeArmoured = ARMOUR.startsWith(text);
  if (!mayBeArmoured && !INTRO.startsWith(text.slice(0, INTRO.length))) throw notEncrypted();
  const last = LAST_LINE.exec(text);
  if (!last && start.length >= MAX_PREFIX_SIZE) throw damaged("its header is too long");
  if (last && last[0].length !== LAST_LINE_SIZE) throw damaged();
  const size = last ? last.index + last[0].length + NONCE_SIZE : Infinity;
  return size <= start.length ? size : undefined;
}

/** Opens a whole prefix with an identity, and verifies its header. */
export async function openPrefix(bytes: Uint8Array, identity: string): Promise<Prefix> {
  const decrypter = new Decrypter();
  decrypter.addIdentity(identity);
  const fileKey = await decrypter.decryptHeader(bytes.subarray(0, -NONCE_SIZE)).catch((cause) => {
    // The library's errors differ only in their messages.
    throw messageOf(cause).startsWith("no identity matched") ? wrongKey() : damaged(undefined, cause);
  });
  return await prefixOf(bytes, fileKey);
}

async function prefixOf(bytes: Uint8Array, fileKey: Uint8Array): Promise<Prefix> {
  const nonce = bytes.subarray(-NONCE_SIZE);
  const key = hkdf(sha256, fileKey, nonce, PAYLOAD_LABEL, KEY_SIZE);
  return { bytes, id: toHex(nonce), cipher: await createCipher(new Uint8Array(key)) };
}
