import type { Chunks } from "../lib/chunks.ts";
import { chunksOf, drain, prepend, slice } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { Blocks, Gathering } from "./blocks.ts";
import type { Cipher } from "./cipher.ts";
import { CHUNK_SIZE, chunkCount, chunkNonce, OWN_PREFIX_SIZE, SEALED_CHUNK_SIZE, TAG_SIZE } from "./format.ts";
import { newPrefix, type Prefix } from "./prefix.ts";
import { type Reseal, TagLedger } from "./tag-ledger.ts";

/** From `start` up to, but not including, `end`. */
interface Range {
  start: number;
  end: number;
}

/** What is to be encrypted. */
export interface Plaintext {
  /** Bytes. Without it, `open` is never given a range. */
  size?: number;
  open(range?: Range): Chunks | Promise<Chunks>;
}

/** Called with each chunk's tag before the chunk is released. Throws to withhold it. */
type TagCheck = (index: number, tag: Uint8Array) => void | Promise<void>;

/** A run of consecutive chunks of a file. */
interface Stretch {
  first: number;
  /** Bytes of plaintext, if known. */
  length?: number;
  /** Whether the last of them is the file's last. */
  reachesEnd: boolean;
  check: TagCheck;
}

/**
 * One age file, of which any range can be read any number of times.
 *
 * A range that is read again is encrypted again, under the same key and nonces. If its plaintext had changed, the two
 * ciphertexts would give away their XOR and the means to forge chunks. No size, time or version is trusted to rule that
 * out. Each chunk is sealed in our own buffer, and leaves it only if its tag is the first for its number, or equals the
 * first. The tag is a MAC of the very bytes that are about to leave, so nothing can change between the check and the
 * use, and without the key two different chunks get one tag with a chance below 2^-90. The key is random, is never
 * stored, and belongs to this object alone, as the `TagLedger` does; so no other process or later run can seal under
 * it.
 */
export class Encryptor {
  /** Set once the plaintext is found to have changed. Sending the new content needs a new Encryptor. */
  isOutdated = false;
  readonly #prefix: Prefix;
  readonly #ledger: TagLedger;

  static async create(recipient: string, ledger: TagLedger = new TagLedger()): Promise<Encryptor> {
    return new Encryptor(await newPrefix(recipient), ledger);
  }

  private constructor(prefix: Prefix, ledger: TagLedger) {
    this.#prefix = prefix;
    this.#ledger = ledger;
  }

  /** Identifies this age file. It is not secret. */
  get id(): string {
    return this.#prefix.id;
  }

  /** The file's header and nonce. */
  get prefix(): Uint8Array {
    return this.#prefix.bytes;
  }

  /** The file, or a range of it. Fails with `source_changed` at a chunk that differs from an earlier read's. */
  async read(plaintext: Plaintext, range?: Range): Promise<Chunks> {
    const { start, end } = range ?? { start: 0, end: Infinity };
    const head = this.#prefix.bytes.slice(start, end);
    if (end <= OWN_PREFIX_SIZE || start >= end) return chunksOf(head);
    const from = Math.max(start - OWN_PREFIX_SIZE, 0);
    const to = end - OWN_PREFIX_SIZE;
    const first = Math.floor(from / SEALED_CHUNK_SIZE);
    const sealed = await this.#seal(plaintext, first, Math.ceil(to / SEALED_CHUNK_SIZE), this.#checkFor(plaintext));
    const skipped = first * SEALED_CHUNK_SIZE;
    return prepend(head, slice(sealed, from - skipped, to - skipped));
  }

  #checkFor(plaintext: Plaintext): TagCheck {
    const reseal: Reseal = async (first, end, onTag) => {
      if (plaintext.size !== undefined) await drain(await this.#seal(plaintext, first, end, onTag));
    };
    return async (index, tag) => {
      if (await this.#ledger.admits(index, tag, reseal)) return;
      this.isOutdated = true;
      throw changed();
    };
  }

  /** The chunks from `first` up to `end`, or to the content's end. */
  async #seal({ size, open }: Plaintext, first: number, end: number, check: TagCheck): Promise<Chunks> {
    const reachesEnd = size === undefined || end >= chunkCount(size);
    const range = { start: first * CHUNK_SIZE, end: Math.min(end * CHUNK_SIZE, size ?? Infinity) };
    const input = await open(first === 0 && reachesEnd ? undefined : range);
    const length = size === undefined ? undefined : range.end - range.start;
    return sealing(input, this.#prefix.cipher, { first, length, reachesEnd, check });
  }
}

/** Seals chunks one after another. Input that ends early, or is cancelled, is never sealed as if it were whole. */
function sealing(input: Chunks, cipher: Cipher, { first, length, reachesEnd, check }: Stretch): Chunks {
  const blocks = new Blocks(CHUNK_SIZE);
  const output = new Gathering(SEALED_CHUNK_SIZE);
  let index = first;
  let taken = 0;
  let ended = false;

  async function sealNext(block: Uint8Array, isLast: boolean): Promise<void> {
    const sealed = output.space(block.length + TAG_SIZE);
    await cipher.seal(chunkNonce(index, isLast), block, sealed);
    await check(index++, sealed.subarray(block.length));
    output.keep(sealed.length);
  }

  async function read(): Promise<Uint8Array | undefined> {
    while (!ended) {
      output.begin(blocks.ready);
      for (let block; output.hasRoom && (block = blocks.next());) await sealNext(block, false);
      if (output.bytes) return output.bytes;
      const chunk = await input.read();
      if (ended) break;
      taken += chunk?.length ?? 0;
      if (length !== undefined && (chunk ? taken > length : taken < length)) throw changed();
      if (!chunk) return await sealLast();
      blocks.add(chunk);
    }
    return undefined;
  }

  async function sealLast(): Promise<Uint8Array | undefined> {
    ended = true;
    await sealNext(blocks.last(), reachesEnd);
    return output.bytes;
  }

  async function cancel(reason: unknown): Promise<void> {
    ended = true;
    await input.cancel?.(reason);
  }

  return { read: () => read().catch((error) => cancel(error).then(() => Promise.reject(error))), cancel };
}

function changed(): TransferError {
  return new TransferError(500, "source_changed", "Cannot send the file: it has changed");
}
