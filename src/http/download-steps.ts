/** What `get` and `send` tell each other beside the content: requests for a folder's files, comparisons and receipts. */
import type { Chunks } from "../lib/chunks.ts";
import { chunksOf, collect, limit } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { NOTE_HEADER } from "./encryption.ts";
import { isCount, parseObject } from "./json-lines.ts";

/** In a request: the id of a download that will end with a receipt. A server that waits for one repeats the header. */
export const TRANSFER_HEADER = "pipedrop-transfer";
/** Names the {@link Step} of a request, and of the reply of a server that knows it. */
export const STEP_HEADER = "pipedrop-step";
/** A receipt in base64, on a HEAD, for a link that no POST reaches. */
export const RECEIPT_HEADER = "pipedrop-receipt";
/** A file's permission bits in octal, and its time in epoch milliseconds. */
export const MODE_HEADER = "pipedrop-mode";
export const MODIFIED_HEADER = "pipedrop-modified";

/** A manifest is asked for by GET, and the others by POST. */
export type Step = "manifest" | "files" | "compare" | "receipt";

/** What some bytes are for. On an encrypted link each purpose has its own key, so none can pass for another. */
export type Purpose = `${Step} ${"request" | "reply"}`;

/** Encrypts and decrypts the steps of one link. */
export interface Sealer {
  seal(purpose: Purpose, chunks: Chunks): Promise<Chunks>;
  open(purpose: Purpose, chunks: Chunks): Promise<Chunks>;
}

export const UNSEALED: Sealer = {
  seal: (_, chunks) => Promise.resolve(chunks),
  open: (_, chunks) => Promise.resolve(chunks),
};

/** The most files in a manifest that `get` reads. */
export const MAX_LISTED_FILES = 500_000;

/** A manifest's entry by its index, whole or from an offset. With a SHA-256, the bytes before that must have it. */
export type Want = number | [entry: number, start: number, sha256?: string];

export interface FilesRequest {
  /** Which of the folder's manifests the indexes refer to. */
  scan: string;
  /** Random. The reply repeats it. */
  nonce: string;
  /** The bytes of the whole download, to show its progress by. */
  size: number;
  wants: Want[];
}

/** Asks whether one version of a file begins with the bytes that have this hash. The reply is `{ nonce, agrees }`. */
export interface Comparison {
  etag: string;
  bytes: number;
  sha256: string;
  nonce: string;
}

/** A shorter start is not compared, since the answers would give a file away byte by byte. */
export const MIN_COMPARED = 64 * 1024;

export interface DownloadReceipt {
  transfer: string;
  /** Random, so that a receipt counts once. */
  nonce: string;
  /** Whether everything is stored durably under its name. */
  stored: boolean;
  /** The first paths that could not be read or stored, and how many there are in all. */
  missing: string[];
  missingCount: number;
  /** The first paths that were left out by rule, such as links that lead outside. */
  skipped: string[];
}

/** Something that is not in the stored folder. */
export interface LeftOut {
  path: string;
  reason: string;
  /** Whether it should have arrived. A socket, or a link that leads outside, is no loss. */
  isLoss: boolean;
}

const VERSION = 1;
const MAX_MESSAGE_SIZE = 1024 * 1024;

/** The body that carries a message. */
export async function writeMessage(sealer: Sealer, purpose: Purpose, message: object): Promise<Uint8Array> {
  const json = new TextEncoder().encode(JSON.stringify({ version: VERSION, ...message }));
  return await collect(await sealer.seal(purpose, chunksOf(json)));
}

export async function readMessage(sealer: Sealer, purpose: Purpose, body: Chunks): Promise<Record<string, unknown>> {
  const bounded = limit(body, (total) => {
    if (total > MAX_MESSAGE_SIZE) throw badMessage(purpose);
  });
  const message = parseObject(new TextDecoder().decode(await collect(await sealer.open(purpose, bounded))));
  if (message?.version !== VERSION) throw badMessage(purpose);
  return message;
}

export function badMessage(purpose: Purpose): TransferError {
  return new TransferError(400, "bad_request", `Cannot read the ${purpose}: it is malformed or too large`);
}

export function isId(value: unknown): value is string {
  return typeof value === "string" && /^[0-9a-f]{32}$/.test(value);
}

/** The nonce that a request wants repeated in what is encrypted for it. */
export function nonceOf({ headers }: Request): string | undefined {
  const nonce = headers.get(NOTE_HEADER);
  return isId(nonce) ? nonce : undefined;
}

const isText = (value: unknown): value is string => typeof value === "string";
const areTexts = (value: unknown): value is string[] => Array.isArray(value) && value.every(isText);

export function entryOf(want: Want): number {
  return typeof want === "number" ? want : want[0];
}

/** The wants must ascend, so that none is there twice. */
export function filesRequestFrom({ scan, nonce, size, wants }: Record<string, unknown>): FilesRequest {
  const isWant = (want: unknown): want is Want =>
    isCount(want) || (Array.isArray(want) && isCount(want[0]) && isCount(want[1]) && isText(want[2] ?? ""));
  const isValid = isText(scan) && isId(nonce) && isCount(size) && Array.isArray(wants) && wants.every(isWant) &&
    wants.every((want, index) => index === 0 || entryOf(want) > entryOf(wants[index - 1]!));
  if (!isValid) throw badMessage("files request");
  return { scan, nonce, size, wants };
}

export function comparisonFrom({ etag, bytes, sha256, nonce }: Record<string, unknown>): Comparison {
  const isValid = isText(etag) && isCount(bytes) && bytes >= MIN_COMPARED && isText(sha256) && isId(nonce);
  if (!isValid) throw badMessage("compare request");
  return { etag, bytes, sha256, nonce };
}

export function receiptFrom(message: Record<string, unknown>): DownloadReceipt {
  const { transfer, nonce, stored, missing, missingCount, skipped } = message;
  const isValid = isId(transfer) && isId(nonce) && areTexts(missing) && isCount(missingCount) && areTexts(skipped);
  if (!isValid) throw badMessage("receipt request");
  return {
    transfer,
    nonce,
    stored: stored === true && missing.length + missingCount === 0,
    missing,
    missingCount,
    skipped,
  };
}
