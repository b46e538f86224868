/**
 * The keys that are derived from a download link's. Only the content that the link names is encrypted to the link's own
 * key, so nothing else can be passed off as that file. Whoever lacks the link knows no recipient either, and so cannot
 * write anything that opens.
 */
import type { Chunks } from "../lib/chunks.ts";
import { Decryptor } from "./decryptor.ts";
import { Encryptor } from "./encryptor.ts";
import { deriveKeys, type Keys } from "./keys.ts";

/** A purpose is `note`, `tar` for a folder that has no manifest, or the request or reply of one of `get`'s steps. */
export interface DownloadKeys {
  of(purpose: string): Promise<Keys>;
  seal(purpose: string, chunks: Chunks): Promise<Chunks>;
  open(purpose: string, chunks: Chunks): Promise<Chunks>;
}

export function downloadKeys(identity: string): DownloadKeys {
  const derived = new Map<string, Promise<Keys>>();

  function of(purpose: string): Promise<Keys> {
    if (!derived.has(purpose)) derived.set(purpose, deriveKeys(identity, `download/${purpose}`));
    return derived.get(purpose)!;
  }

  return {
    of,
    seal: async (purpose, chunks) =>
      (await Encryptor.create((await of(purpose)).recipient)).read({ open: () => chunks }),
    open: async (purpose, chunks) => new Decryptor((await of(purpose)).identity).read(chunks),
  };
}
