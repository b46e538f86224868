/**
 * Splits chunks into blocks of one size, copying only blocks that span two chunks. A block is returned only once a byte
 * follows it, since the last block is encrypted differently.
 */
export class Blocks {
  readonly #size: number;
  #buffer?: Uint8Array;
  #held = 0;
  #rest: Uint8Array = new Uint8Array(0);

  constructor(size: number) {
    this.#size = size;
  }

  /** Takes a chunk, which must stay valid until `next` has given nothing. */
  add(chunk: Uint8Array): void {
    this.#rest = chunk;
  }

  /** An upper bound on the number of blocks that `next` can return now. */
  get ready(): number {
    return Math.floor((this.#held + this.#rest.length) / this.#size);
  }

  /** A block that is not the last, valid until the next call. */
  next(): Uint8Array | undefined {
    if (this.#held === 0 && this.#rest.length > this.#size) return this.#take(this.#size);
    if (this.#rest.length === 0) return undefined;
    this.#buffer ??= new Uint8Array(this.#size);
    const slice = this.#take(this.#size - this.#held);
    this.#buffer.set(slice, this.#held);
    this.#held += slice.length;
    if (this.#rest.length === 0) return undefined;
    this.#held = 0;
    return this.#buffer;
  }

  /** The final block, once nothing more will be added. */
  last(): Uint8Array {
    return this.#buffer?.subarray(0, this.#held) ?? new Uint8Array(0);
  }

  #take(length: number): Uint8Array {
    const slice = this.#rest.subarray(0, length);
    this.#rest = this.#rest.subarray(length);
    return slice;
  }
}

/** The most blocks that are joined into one chunk. Joining them saves the later stages most of their calls. */
const MAX_GATHERED = 8;

/** An output buffer for encrypted or decrypted blocks. It is reused, and is no larger than the input needs. */
export class Gathering {
  readonly #blockSize: number;
  #buffer = new Uint8Array(0);
  #length = 0;

  constructor(blockSize: number) {
    this.#blockSize = blockSize;
  }

  /** Empties the buffer, and makes room for `blocks` blocks, up to `MAX_GATHERED`. */
  begin(blocks: number): void {
    const size = Math.min(Math.max(blocks, 1), MAX_GATHERED) * this.#blockSize;
    if (size > this.#buffer.length) this.#buffer = new Uint8Array(size);
    this.#length = 0;
  }

  get hasRoom(): boolean {
    return this.#length + this.#blockSize <= this.#buffer.length;
  }

  /** The space for the next block. What is written there counts only after `keep`. */
  space(length: number): Uint8Array {
    return this.#buffer.subarray(this.#length, this.#length + length);
  }

  keep(length: number): void {
    this.#length += length;
  }

  /** The blocks that were kept; nothing if they have no bytes. */
  get bytes(): Uint8Array | undefined {
    return this.#length > 0 ? this.#buffer.subarray(0, this.#length) : undefined;
  }
}
