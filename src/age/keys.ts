/** The keys of a link, and their encoding in its URL fragment. */
import { hkdf } from "@noble/hashes/hkdf.js";
import { sha256 } from "@noble/hashes/sha2.js";
import { bech32 } from "@scure/base";
import { Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from "age-encryption";
import { percentEncode } from "../lib/percent-encoding.ts";
import { withoutStrayEnd } from "../lib/stray-text.ts";
import { missingKey } from "./errors.ts";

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

/** What a download's fragment holds. Throws `missing_key` unless the key is whole. */
export function parseDownloadFragment(hash: string): { identity: string; name?: string } {
  const [key, name] = partsOf(hash);
  const identity = key.toUpperCase();
  if (!isIdentity(identity)) throw missingKey();
  return { identity, name: name || undefined };
}

/** The recipient in an upload's fragment. Throws `missing_key` unless it is whole. */
export function parseUploadFragment(hash: string): string {
  const recipient = partsOf(hash)[0].toLowerCase();
  if (!RECIPIENT.test(recipient) || !accepts(() => new Encrypter().addRecipient(recipient))) throw missingKey();
  return recipient;
}

function partsOf(hash: string): [key: string, name: string] {
  // The URL parser has percent-encoded stray quotes and spaces. After a name, they cannot be told from the name's own.
  const [key = "", ...name] = withoutStrayEnd(hash.replace(/^#/, "")).split("/");
  return [withoutStrayEnd(decoded(key)), decoded(name.join("/"))];
}

/** A fragment may be cut off within a character. */
function decoded(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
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
