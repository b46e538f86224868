import type { Chunks } from "../lib/chunks.ts";
import { concat } from "../lib/stages.ts";
import { Blocks, Gathering } from "./blocks.ts";
import { cutOff, damaged, notEncrypted } from "./errors.ts";
import { CHUNK_SIZE, chunkNonce, SEALED_CHUNK_SIZE, TAG_SIZE } from "./format.ts";
import { openPrefix, type Prefix, prefixSizeOf } from "./prefix.ts";

/**
 * Reads one age file, whose bytes may come in several pieces, such as the requests of a resumed transfer. It gives out
 * only plaintext that has been verified, and the file is whole only once `isWhole` says so.
 *
 * @example
 * ```ts
 * await pipe(new Decryptor(identity).read(ciphertext), writer);
 * ```
 */
export class Decryptor {
  /** Ciphertext bytes consumed so far, which is where the next piece must begin. */
  offset = 0;
  /** Present once the header has been verified. */
  prefix?: Prefix;
  /** Whether the last chunk has been verified, and nothing follows it. */
  isWhole = false;
  readonly #identity: string;
  readonly #blocks = new Blocks(SEALED_CHUNK_SIZE);
  /** The bytes of an incomplete prefix. */
  #start: Uint8Array = new Uint8Array(0);
  #index = 0;
  /** Thrown by every read once the verified chunks before the failure have been returned. */
  #failure?: Error;

  constructor(identity: string) {
    this.#identity = identity;
  }

  /** A Decryptor that resumes at chunk `index` of a file whose prefix is known. Its `offset` is that chunk's. */
  static async at(index: number, prefix: Uint8Array, identity: string): Promise<Decryptor> {
    const decryptor = new Decryptor(identity);
    decryptor.prefix = await openPrefix(prefix, identity);
    decryptor.offset = prefix.length + index * SEALED_CHUNK_SIZE;
    decryptor.#index = index;
    return decryptor;
  }

  /** Reads and verifies the prefix from an input that holds the whole file. Pass the same input to `read` next. */
  async begin(input: Chunks): Promise<Prefix> {
    while (!this.prefix) {
      const chunk = await input.read();
      if (!chunk) throw this.#endedInPrefix();
      await this.#take(chunk);
    }
    return this.prefix;
  }

  /**
   * Decrypts the next piece. `endsFile` is called at the piece's end. If it returns false, or if the input fails, a
   * later piece can resume at `offset`, provided that this one was read up to that point. A caller with many short
   * pieces should pass the same `output` for all.
   */
  read(input: Chunks, endsFile: () => boolean = () => true, output: Gathering = new Gathering(CHUNK_SIZE)): Chunks {
    let ended = false;
    return {
      read: async () => {
        for (;;) {
          if (this.#failure) throw this.#failure;
          if (ended) return undefined;
          output.begin(this.#blocks.ready);
          await this.#openReady(output);
          if (output.bytes) return output.bytes;
          if (this.#failure) continue;
          const chunk = await input.read();
          ended = !chunk;
          if (chunk) await this.#take(chunk);
          else if (endsFile() && !this.isWhole) await this.#openLast(output);
          if (output.bytes) return output.bytes;
        }
      },
      cancel: (reason) => input.cancel?.(reason),
    };
  }

  async #take(chunk: Uint8Array): Promise<void> {
    if (this.isWhole) throw trailing();
    this.offset += chunk.length;
    if (this.prefix) return this.#blocks.add(chunk);
    const start = concat(this.#start, chunk);
    const size = prefixSizeOf(start);
    this.#start = size === undefined ? start : new Uint8Array(0);
    if (size === undefined) return;
    this.prefix = await openPrefix(start.slice(0, size), this.#identity);
    this.#blocks.add(start.subarray(size));
  }

  async #openReady(output: Gathering): Promise<void> {
    for (let block; output.hasRoom && !this.#failure && (block = this.#blocks.next());) {
      if (await this.#open(block, false, output)) continue;
      this.#failure = await this.#open(block, true, output) ? trailing() : damaged();
    }
  }

  async #openLast(output: Gathering): Promise<void> {
    if (!this.prefix) throw this.#endedInPrefix();
    const block = this.#blocks.last();
    // Only an empty file may end in an empty chunk.
    const isPossible = block.length > TAG_SIZE || (block.length === TAG_SIZE && this.#index === 0);
    this.isWhole = isPossible && await this.#open(block, true, output);
    if (this.isWhole) return;
    const isCut = block.length === SEALED_CHUNK_SIZE && await this.#open(block, false, output);
    this.#failure = isCut || block.length === 0 ? cutOff() : damaged("it has been cut off, damaged or altered");
  }

  /** Adds the next chunk's plaintext to the output, if the chunk is authentic. */
  async #open(block: Uint8Array, isLast: boolean, output: Gathering): Promise<boolean> {
    const plain = output.space(block.length - TAG_SIZE);
    try {
      await this.prefix!.cipher.open(chunkNonce(this.#index, isLast), block, plain);
    } catch {
      return false;
    }
    this.#index++;
    output.keep(plain.length);
    return true;
  }

  #endedInPrefix(): Error {
    return this.offset === 0 ? notEncrypted("it is empty") : cutOff();
  }
}

function trailing(): Error {
  return damaged("something follows its end");
}
