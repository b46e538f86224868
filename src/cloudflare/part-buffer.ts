import { TransferError } from "../lib/transfer-error.ts";
import { formatSize } from "../lib/format.ts";

const MIB = 1024 * 1024;
/** R2's least part size. */
const MIN_PART = 5 * MIB;
/** The most of which two leave room in an isolate's 128 MB. */
const MAX_PART = 32 * MIB;
const FIRST_CAPACITY = 64 * 1024;
const GROWTH_FACTOR = 4;

/** R2's most parts in one object. */
export const MAX_PARTS = 10_000;

/** The error for a file that needs more parts than R2 allows. */
export function tooManyParts(name: string, partSize: number): TransferError {
  const limit = formatSize(partSize * MAX_PARTS);
  return new TransferError(413, "too_large", `Cannot save "${name}": it is over the limit of ${limit}`);
}

/** The smallest part size at which a file fits. */
export function partSizeFor(name: string, size = 0): number {
  if (size > MAX_PART * MAX_PARTS) throw tooManyParts(name, MAX_PART);
  return Math.max(MIN_PART, Math.ceil(size / MAX_PARTS / MIB) * MIB);
}

/** Cuts chunks into equal parts, as R2 requires, in two buffers: one fills while the other is being sent. */
export class PartBuffer {
  readonly #partSize: number;
  readonly #send: (part: Uint8Array) => Promise<void>;
  #filling: Uint8Array = new Uint8Array(0);
  #spare?: Uint8Array;
  #length = 0;
  #sending: Promise<void> = Promise.resolve();

  /** `send` gets one part at a time, which is valid until it resolves. */
  constructor(partSize: number, send: (part: Uint8Array) => Promise<void>) {
    this.#partSize = partSize;
    this.#send = send;
  }

  /** Copies a chunk. Throws what an earlier `send` threw. */
  async write(chunk: Uint8Array): Promise<void> {
    for (let start = 0; start < chunk.length;) {
      const piece = chunk.subarray(start, start + this.#partSize - this.#length);
      this.#makeRoom(this.#length + piece.length);
      this.#filling.set(piece, this.#length);
      this.#length += piece.length;
      start += piece.length;
      if (this.#length === this.#partSize) await this.#sendPart();
    }
  }

  /** Waits until every full part has been sent, and gives the bytes left over. */
  async drain(): Promise<Uint8Array> {
    await this.#sending;
    return this.#filling.subarray(0, this.#length);
  }

  async #sendPart(): Promise<void> {
    await this.#sending;
    const full = this.#filling;
    this.#filling = this.#spare ?? new Uint8Array(this.#partSize);
    this.#spare = full;
    this.#length = 0;
    this.#sending = this.#send(full);
    // A failure comes out of the next part, or of `drain`.
    this.#sending.catch(() => {});
  }

  /** The first buffer grows as it fills, since most files are far smaller than a part. */
  #makeRoom(length: number): void {
    if (length <= this.#filling.length) return;
    const capacity = Math.max(FIRST_CAPACITY, GROWTH_FACTOR * length);
    const larger = new Uint8Array(Math.min(capacity, this.#partSize));
    larger.set(this.#filling.subarray(0, this.#length));
    this.#filling = larger;
  }
}
