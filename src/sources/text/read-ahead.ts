import { Buffer } from "node:buffer";
import type { Chunks } from "../../lib/chunks.ts";
import { deferred } from "../../lib/timers.ts";

/** Chunks whose start can be read into memory before anyone wants it. A reader still gets each chunk without delay. */
export class ReadAhead implements Chunks {
  /** Everything, once the input has ended within the limit. */
  whole?: Uint8Array;
  readonly #input: Chunks;
  readonly #limit: number;
  readonly #held: Uint8Array[] = [];
  #given = 0;
  #filling?: Promise<void>;
  #isFilled = false;
  #failure?: { reason: unknown };
  #change = deferred();

  constructor(input: Chunks, limit: number) {
    this.#input = input;
    this.#limit = limit;
  }

  /** What has been read ahead so far. */
  get start(): Uint8Array {
    return Buffer.concat(this.#held);
  }

  /** Reads until the input ends or passes the limit. A failure is kept for the reader. */
  fill(): Promise<void> {
    this.#filling ??= this.#readStart().catch((reason) => void (this.#failure = { reason })).then(() => {
      this.#isFilled = true;
      this.#change.resolve();
    });
    return this.#filling;
  }

  /** Resolves once there is a byte, or the end. */
  begun(): Promise<void> {
    return this.#awaitChunk(0);
  }

  read(): Promise<Uint8Array | undefined> {
    if (!this.#isFilled) return this.#awaitChunk(this.#given).then(() => this.#next());
    return this.#next();
  }

  #next(): Promise<Uint8Array | undefined> {
    if (this.#given < this.#held.length) return Promise.resolve(this.#held[this.#given++]);
    if (this.#failure) return Promise.reject(this.#failure.reason);
    return this.whole ? Promise.resolve(undefined) : this.#input.read();
  }

  async #awaitChunk(index: number): Promise<void> {
    this.fill();
    while (index >= this.#held.length && !this.#isFilled) await this.#change.promise;
  }

  async #readStart(): Promise<void> {
    for (let size = 0; size <= this.#limit;) {
      const chunk = await this.#input.read();
      if (!chunk) {
        this.whole = this.start;
        return;
      }
      this.#held.push(new Uint8Array(chunk));
      size += chunk.length;
      this.#change.resolve();
      this.#change = deferred();
    }
  }
}
