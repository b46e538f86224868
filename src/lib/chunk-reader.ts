import type { Chunks } from "./chunks.ts";
import { prepend } from "./stages.ts";

const NEWLINE = 0x0a;

/** Reads a sequence of chunks by line or by length. */
export class ChunkReader {
  readonly #chunks: Chunks;
  readonly #endsEarly: () => Error;
  /** The unread remainder of the last chunk. */
  #rest?: Uint8Array;

  /** `endsEarly` makes the error to throw if the input ends in the middle of a read. */
  constructor(chunks: Chunks, endsEarly: () => Error) {
    this.#chunks = chunks;
    this.#endsEarly = endsEarly;
  }

  /** The bytes up to and including the next newline. */
  line(): Chunks {
    let ended = false;
    return {
      read: async () => {
        if (ended) return undefined;
        const chunk = await this.#take((chunk) => chunk.indexOf(NEWLINE) + 1 || chunk.length);
        ended = chunk.at(-1) === NEWLINE;
        return chunk;
      },
    };
  }

  /** The next `length` bytes. */
  bytes(length: number): Chunks {
    return {
      read: async () => {
        if (length === 0) return undefined;
        const chunk = await this.#take(() => length);
        length -= chunk.length;
        return chunk;
      },
    };
  }

  async #take(wanted: (chunk: Uint8Array) => number): Promise<Uint8Array> {
    const chunk = await prepend(this.#rest, this.#chunks).read();
    if (!chunk) throw this.#endsEarly();
    const length = wanted(chunk);
    this.#rest = chunk.subarray(length);
    return chunk.subarray(0, length);
  }
}
