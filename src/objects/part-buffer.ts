import { formatLimit } from "../lib/format.ts";
import { ActionError, saving, type TransferError } from "../lib/transfer-error.ts";

export const MIB = 1024 * 1024;
/** The minimum size of any part but the last. */
export const MIN_PART = 5 * MIB;
/** The most parts in one object. */
export const MAX_PARTS = 10_000;

const FIRST_CAPACITY = 64 * 1024;
const GROWTH_FACTOR = 4;

/** The size of each part, by its number from 1 on. None is smaller than the one before. */
export type PartSizes = (partNumber: number) => number;

/** The error for a file that needs more parts than an object may have. */
export function tooManyParts(name: string, sizeOf: PartSizes): TransferError {
  let limit = 0;
  for (let partNumber = 1; partNumber <= MAX_PARTS; partNumber++) limit += sizeOf(partNumber);
  return new ActionError(413, "too_large", saving(name), `it is over the limit of ${formatLimit(limit)}`);
}

/** The smallest size of equal parts at which a file fits, up to `maxPart`. */
export function equalPartSize(name: string, size: number, maxPart: number): number {
  if (size > maxPart * MAX_PARTS) throw tooManyParts(name, () => maxPart);
  return Math.max(MIN_PART, Math.ceil(size / MAX_PARTS / MIB) * MIB);
}

/** Cuts chunks into parts, in two buffers: one fills while the other is being sent. */
export class PartBuffer {
  readonly #sizeOf: PartSizes;
  readonly #send: (part: Uint8Array) => Promise<void>;
  #partNumber = 1;
  #partSize: number;
  #filling: Uint8Array = new Uint8Array(0);
  #spare?: Uint8Array;
  #length = 0;
  #sending: Promise<void> = Promise.resolve();

  /** `send` gets one part at a time, which is valid until it resolves. */
  constructor(sizeOf: PartSizes, send: (part: Uint8Array) => Promise<void>) {
    this.#sizeOf = sizeOf;
    this.#partSize = sizeOf(this.#partNumber);
    this.#send = send;
  }

  /** Copies a chunk. Throws what an earlier `send` threw. */
  async write(chunk: Uint8Array): Promise<void> {
    for (let start = 0; start < chunk.length;) {
      const slice = chunk.subarray(start, start + this.#partSize - this.#length);
      this.#makeRoom(this.#length + slice.length);
      this.#filling.set(slice, this.#length);
      this.#length += slice.length;
      start += slice.length;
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
    this.#partSize = this.#sizeOf(++this.#partNumber);
    this.#filling = this.#spare ?? new Uint8Array(this.#partSize);
    this.#spare = full;
    this.#length = 0;
    this.#sending = this.#send(full);
    // A failure is thrown by the next `#sendPart`, or by `drain`.
    this.#sending.catch(() => {});
  }

  /** The first buffer grows as it fills, since most files are far smaller than a part. Both grow with the parts. */
  #makeRoom(length: number): void {
    if (length <= this.#filling.length) return;
    const capacity = Math.max(FIRST_CAPACITY, GROWTH_FACTOR * length);
    const larger = new Uint8Array(Math.min(capacity, this.#partSize));
    larger.set(this.#filling.subarray(0, this.#length));
    this.#filling = larger;
  }
}
