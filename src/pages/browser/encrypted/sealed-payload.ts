/** An upload as an age file, which is made piece by piece as it is sent. */
import { Encryptor, type Plaintext } from "../../../age/encryptor.ts";
import { CHUNK_SIZE, decryptedSize, encryptedSize, OWN_PREFIX_SIZE } from "../../../age/format.ts";
import { clientSeals } from "../../../age/seals.ts";
import type { Chunks } from "../../../lib/chunks.ts";
import { drain } from "../../../lib/stages.ts";
import { pause } from "../../../lib/timers.ts";
import type { Sealing } from "../attempt.ts";
import { canReadBlobs, type ItemContent } from "../content.ts";

/** The event loop runs only between reads, so this much must be quick to encrypt on a phone. */
const READ_SIZE = 8 * CHUNK_SIZE;
const RETRY_MS = 1000;
/** Kept small, since the bytes of one request and of the next are both in memory. */
const MAX_PIECE_SIZE = 4 * 1024 * 1024;

/** New keys for one attempt at a link whose key is `recipient`. */
export async function sealingFor(recipient: string): Promise<Sealing> {
  const seals = await clientSeals(recipient);
  const contentOf = async (blob: Blob) => new SealedPayload(blob, await Encryptor.create(seals.content.recipient));
  return { seals, contentOf, maxPieceSize: MAX_PIECE_SIZE };
}

/** The bytes from `start` up to `end` of the age file, at the beginning of a buffer. */
interface SealedRange {
  start: number;
  end: number;
  buffer: Uint8Array<ArrayBuffer>;
}

/** It holds two pieces: the one that is being sent, and the next, which is encrypted meanwhile. */
class SealedPayload implements ItemContent {
  readonly size: number;
  readonly ownBytes = decryptedSize;
  readonly #plaintext: Plaintext;
  readonly #encryptor: Encryptor;
  /** The next piece, or nothing if encrypting it failed. `read` then encrypts it again, and gets the error. */
  #ahead?: Promise<SealedRange | undefined>;
  #lent?: SealedRange;

  constructor(blob: Blob, encryptor: Encryptor) {
    this.size = encryptedSize(blob.size);
    this.#encryptor = encryptor;
    this.#plaintext = { size: blob.size, open: (range) => blobChunks(blob, range) };
  }

  async read(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
    const ahead = await this.#ahead;
    const piece = await this.#fill(start, end, ahead);
    if (start > 0 && end === this.size) await this.#checkStart();
    const nextEnd = Math.min(end + (end - start), this.size);
    const spare = this.#lent && { ...this.#lent, end: this.#lent.start };
    this.#ahead = nextEnd > end ? this.#fill(end, nextEnd, spare).catch(() => undefined) : undefined;
    this.#lent = piece;
    return piece.buffer.subarray(0, end - start);
  }

  /** Firefox keeps reading a file that has been rewritten. Encrypting the first chunk again detects that. */
  async #checkStart(): Promise<void> {
    await drain(await this.#encryptor.read(this.#plaintext, { start: 0, end: OWN_PREFIX_SIZE + 1 }));
  }

  /** Encrypts a range into an old piece's buffer, keeping any of its bytes that are already there. */
  async #fill(start: number, end: number, old?: SealedRange): Promise<SealedRange> {
    let length = old?.start === start ? Math.min(old.end, end) - start : 0;
    let buffer = old?.buffer ?? new Uint8Array(0);
    if (buffer.length < end - start) {
      const kept = buffer.subarray(0, length);
      buffer = new Uint8Array(end - start);
      buffer.set(kept);
    }
    const chunks = await this.#encryptor.read(this.#plaintext, { start: start + length, end });
    for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) {
      buffer.set(chunk, length);
      length += chunk.length;
    }
    return { start, end, buffer };
  }
}

/** A blob's bytes, or a range of them. The next are read while the last are used. */
function blobChunks(blob: Blob, { start, end } = { start: 0, end: blob.size }): Chunks {
  let position = start;
  let next = readOn();

  function readOn(): Promise<ArrayBuffer> | undefined {
    if (position >= end) return undefined;
    // Each slice is a message to another of the browser's processes.
    const isWhole = position === 0 && end === blob.size && end <= READ_SIZE;
    const bytes = bytesOf(isWhole ? blob : blob.slice(position, Math.min(position + READ_SIZE, end)));
    position += READ_SIZE;
    // Avoids an unhandled rejection if this read-ahead is never used.
    bytes.catch(() => {});
    return bytes;
  }

  return {
    async read() {
      const bytes = await next;
      next = readOn();
      return bytes?.byteLength ? new Uint8Array(bytes) : undefined;
    },
  };
}

async function bytesOf(blob: Blob): Promise<ArrayBuffer> {
  for (;;) {
    try {
      return await blob.arrayBuffer();
    } catch (error) {
      if (await canReadBlobs()) throw error;
    }
    await pause(RETRY_MS);
  }
}
