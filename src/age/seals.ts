/** The encryption of a manifest and of the messages that follow it. Each is an age file for a key of its own. */
import type { Chunks } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { chunksOf, collect, concat, slice, tap } from "../lib/stages.ts";
import { Decryptor } from "./decryptor.ts";
import { Encryptor } from "./encryptor.ts";
import { damaged } from "./errors.ts";
import { deriveKeys, type Keys } from "./keys.ts";

/** Encrypts and decrypts one kind of message. */
export interface Seal {
  seal(message: Uint8Array): Promise<Uint8Array<ArrayBuffer>>;
  /** Gives only what has been verified, and fails unless the message is whole. */
  open(sealed: Chunks): Chunks;
}

/** The keys of one transfer on an encrypted link. What is sealed for one purpose opens for no other. */
export interface TransferSeals {
  request: Seal;
  reply: Seal;
  /** The age keys of its uploads. */
  content: Keys;
}

/** The keys of one run of a client. */
export interface ClientSeals extends TransferSeals {
  manifest: Seal;
  secret: string;
}

/** A message is padded to a multiple of this many bytes, so that its length reveals little about the names in it. */
const PADDING = 256;
const SPACE = 0x20;
/** What the plaintext of a manifest's inner file begins with, and that of no upload may. */
const MANIFEST_MARK = new TextEncoder().encode("pipedrop/v1/upload/manifest\n");

/**
 * An upload's manifest is encrypted twice. The inner file is for the link's own key, so that others who have the link
 * cannot read it. The outer one is for a key that is derived from the link, so that it never opens as a file. Only the
 * receiver has the `identity`, which `open` needs.
 */
export async function manifestSeal(recipient: string, identity = ""): Promise<Seal> {
  const outer = await deriveKeys(recipient, "upload/manifest");
  return {
    seal: async (message) => encrypt(await encrypt(concat(MANIFEST_MARK, padded(message)), recipient), outer.recipient),
    open(sealed) {
      const marked = new Decryptor(identity).read(new Decryptor(outer.identity).read(sealed));
      return slice(tap(marked, markCheck(true)), MANIFEST_MARK.length);
    },
  };
}

/**
 * Makes the check of a plaintext's chunks. Someone who has the link can take the outer file off another's manifest, and
 * must not have the receiver store the inner one in clear.
 */
export function markCheck(isManifest: boolean): (chunk: Uint8Array) => void {
  let isFirst = true;
  return (chunk) => {
    const isWrong = isFirst && MANIFEST_MARK.every((byte, index) => chunk[index] === byte) !== isManifest;
    isFirst = false;
    if (isWrong) throw damaged(isManifest ? "it is not a manifest" : "it is a manifest");
  };
}

/**
 * The secret is known only to one sender and the receiver, and so are these recipients. Whoever can encrypt to one of
 * them is therefore one of the two.
 */
export async function transferSeals(secret: string): Promise<TransferSeals> {
  const keysFor = (purpose: string) => deriveKeys(secret, `upload/${purpose}`);
  const [request, reply, content] = await Promise.all([keysFor("request"), keysFor("reply"), keysFor("content")]);
  return { request: sealOf(request), reply: sealOf(reply), content };
}

/** New keys, for a link whose key is `recipient`. They are never stored. */
export async function clientSeals(recipient: string): Promise<ClientSeals> {
  const secret = randomHex(32);
  return { secret, manifest: await manifestSeal(recipient), ...await transferSeals(secret) };
}

function sealOf({ identity, recipient }: Keys): Seal {
  return {
    seal: (message) => encrypt(padded(message), recipient),
    open: (sealed) => new Decryptor(identity).read(sealed),
  };
}

/** For JSON, which may begin with spaces. */
function padded(message: Uint8Array): Uint8Array {
  const bytes = new Uint8Array(Math.ceil(message.length / PADDING) * PADDING).fill(SPACE, 0, PADDING);
  bytes.set(message, bytes.length - message.length);
  return bytes;
}

async function encrypt(bytes: Uint8Array, recipient: string): Promise<Uint8Array<ArrayBuffer>> {
  const encryptor = await Encryptor.create(recipient);
  return await collect(await encryptor.read({ open: () => chunksOf(bytes) }));
}
