/** The record beside an unfinished download's bytes. It holds no password, and no address that anyone could use. */
import { Buffer } from "node:buffer";
import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { removeQuietly } from "../../sinks/temporary.ts";
import type { Offer } from "../offer.ts";
import type { TreeNotes } from "./tree-writer.ts";

export interface PartialRecord {
  /** Names the data file. Each version of the content has its own, which is only ever appended to. */
  id: string;
  offer: Offer;
  /** Bytes that are known to have reached the disk. */
  synced: number;
  /** Whether the synced bytes are the complete download. */
  whole: boolean;
  /** For a tar that is unpacked as it comes. It has no data file, and `synced` is where a member begins. */
  tree?: TreeNotes;
}

const VERSION = 1;
const FILE = "record.json";
const DRAFT = "record.draft";
const CIPHER = "aes-256-gcm";
const NONCE_SIZE = 12;
const TAG_SIZE = 16;

/** Derives a key from the link, ignoring its login and fragment, which may differ between two runs. */
function derive({ origin, pathname, search }: URL, purpose: string): Buffer {
  return createHmac("sha256", origin + pathname + search).update(purpose).digest();
}

/** The key by which a later run finds a download. The link cannot be recovered from it. */
export function keyOf(link: URL, destination: string): string {
  return derive(link, `download to ${destination}`).toString("hex", 0, 16);
}

/** Replaces a folder's record atomically. */
export function writeRecord(folder: string, link: URL, record: PartialRecord): void {
  const { location } = record.offer;
  const offer = { ...record.offer, location: location && seal(location, link) };
  writeFileSync(join(folder, DRAFT), JSON.stringify({ version: VERSION, ...record, offer }));
  renameSync(join(folder, DRAFT), join(folder, FILE));
}

/** A folder's record; nothing where it is missing, damaged or of another version. */
export function readRecord(folder: string, link: URL): PartialRecord | undefined {
  try {
    const { version, id, offer, synced, whole, tree } = parsed(folder);
    const isSound = /^[0-9a-f]+$/.test(id) && typeof offer.name === "string" && Number.isSafeInteger(synced);
    if (version !== VERSION || !isSound) return undefined;
    return { id, synced, whole, tree, offer: { ...offer, location: offer.location && unseal(offer.location, link) } };
  } catch {
    return undefined;
  }
}

export function removeRecord(folder: string): void {
  removeQuietly(join(folder, FILE));
}

/** Whether a folder's record has another format version. Such a folder must be neither used nor removed. */
export function hasForeignRecord(folder: string): boolean {
  try {
    return parsed(folder).version !== VERSION;
  } catch {
    return false;
  }
}

function parsed(folder: string): PartialRecord & { version: number } {
  return JSON.parse(readFileSync(join(folder, FILE), "utf8"));
}

/** Encrypts a redirect's target with a key derived from the link, since it is as secret as the link. */
function seal(text: string, link: URL): string {
  const nonce = randomBytes(NONCE_SIZE);
  const cipher = createCipheriv(CIPHER, derive(link, "location"), nonce);
  return Buffer.concat([nonce, cipher.update(text), cipher.final(), cipher.getAuthTag()]).toString("base64");
}

/** Nothing for what was sealed under another link. */
function unseal(sealed: string, link: URL): string | undefined {
  try {
    const bytes = Buffer.from(sealed, "base64");
    const decipher = createDecipheriv(CIPHER, derive(link, "location"), bytes.subarray(0, NONCE_SIZE));
    decipher.setAuthTag(bytes.subarray(-TAG_SIZE));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_SIZE, -TAG_SIZE)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}
