/** The keys of a link, and their encoding in its URL fragment. */
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bech32 } from "@scure/base";
import { Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from "age-encryption";
import { keyIn, type KeyKind, type KeyText } from "../lib/link-key.ts";
import { percentEncode } from "../lib/percent-encoding.ts";
import { missingKey, mistypedKey, wrongKey } from "./errors.ts";

/** An identity decrypts what was encrypted to its recipient. */
export interface Keys {
  identity: string;
  recipient: string;
}

/** X25519 keys only: any other kind makes a header of another size. */
const IDENTITY = /^AGE-SECRET-KEY-1[A-Z0-9]{58}$/;
const RECIPIENT = /^age1[a-z0-9]{58}$/;

/** A new pair, or the pair of a given identity. */
export async function createKeys(given?: string): Promise<Keys> {
  if (given !== undefined && !isIdentity(given)) {
    throw new TypeError("Cannot encrypt: that is no X25519 identity of age");
  }
  const identity = given ?? await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity) };
}

/** The pair that HKDF derives from a secret key for one purpose. What is encrypted to it opens with no other key. */
export function deriveKeys(secret: string, purpose: string): Promise<Keys> {
  const encoder = new TextEncoder();
  const scalar = hkdf(sha256, encoder.encode(secret), undefined, encoder.encode(`pipedrop/v1/${purpose}`), 32);
  return createKeys(bech32.encodeFromBytes("AGE-SECRET-KEY-", scalar).toUpperCase());
}

/** The fragment of a download's link, with its `#`. The name never ends in what could be a sentence's punctuation. */
export function downloadFragment(identity: string, name: string): string {
  return `#${identity}/${percentEncode(name).replace(/\.$/, "%2E")}`;
}

/** What a download's fragment holds. Throws unless the key is sound. */
export function parseDownloadFragment(hash: string): { identity: string; name?: string } {
  const { key, name } = wholeKey(hash, "download");
  const identity = key.toUpperCase();
  if (!isIdentity(identity)) throw mistypedKey();
  return { identity, name: name || undefined };
}

/** The recipient in an upload's fragment. Throws unless it is sound. */
export function parseUploadFragment(hash: string): string {
  const { key } = wholeKey(hash, "upload");
  if (!RECIPIENT.test(key) || !accepts(() => new Encrypter().addRecipient(key))) throw mistypedKey();
  return key;
}

function wholeKey(hash: string, kind: KeyKind): KeyText {
  const found = keyIn(hash.slice(1));
  if (!found || found.isCutOff) throw missingKey();
  if (found.kind !== kind) throw wrongKey();
  return found;
}

function isIdentity(text: string): boolean {
  return IDENTITY.test(text) && accepts(() => new Decrypter().addIdentity(text));
}

/** Whether the library accepts a key's checksum. Its error is dropped, since that would quote the key. */
function accepts(use: () => void): boolean {
  try {
    use();
    return true;
  } catch {
    return false;
  }
}
