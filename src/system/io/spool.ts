import { closeSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type Chunks, toStream } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { pipe } from "../../lib/stages.ts";
import { deferred } from "../../lib/timers.ts";
import { stopped, type TransferError } from "../../lib/transfer-error.ts";
import type { ByteRange, Source } from "../../transfer/source.ts";
import { BUFFER_SIZE, returnBuffer, takeBuffer } from "./buffers.ts";
import { open, readAt, writeAll } from "./descriptors.ts";
import { systemError } from "./system-error.ts";

/** Most content is one short chunk, which needs no large buffer. */
const FIRST_SIZE = 1024;
const NO_BYTES: Uint8Array = new Uint8Array(0);

/**
 * A buffer between one producer and its readers. The newest bytes are in memory, the rest in a private file that is
 * unlinked at once, and so cannot be left behind.
 */
export class Spool {
  /** Bytes written so far. */
  size = 0;
  /** Whether bytes are kept for a later reader. Otherwise there is one reader, and what it has read is dropped. */
  replay = true;
  /**
   * Makes the file optional. If it cannot be written, this is called once, and from then on only the newest bytes are
   * kept: a write waits until a reader has had everything, and any reader that is further behind fails.
   */
  onOverflow?: (error: TransferError) => void;
  #overflow?: TransferError;
  readonly #memorySize: number;
  #memory = NO_BYTES;
  /** The positions of the file's first byte, and of the first byte in memory. */
  #fileStart = 0;
  #memoryStart = 0;
  #file?: Promise<number>;
  #fileUsers = 0;
  #end?: { error?: unknown };
  #closed = false;
  #readerWaits = false;
  #change = deferred();

  /** `memorySize` is how many bytes it holds before it needs its file. */
  constructor(memorySize: number = BUFFER_SIZE) {
    this.#memorySize = memorySize;
  }

  /** Whether the producer has ended without an error. */
  get complete(): boolean {
    return this.#end !== undefined && this.#end.error === undefined;
  }

  /** Why the start of the content is gone, if it is. */
  get loss(): TransferError | undefined {
    return this.#fileStart > 0 ? this.#overflow : undefined;
  }

  /** Copies a chunk in. One write at a time. */
  async write(chunk: Uint8Array): Promise<void> {
    while (chunk.length > 0 && !this.#closed) {
      const used = this.size - this.#memoryStart;
      if (used === this.#memorySize) {
        await (this.#overflow ? this.#drop() : this.#spill());
        continue;
      }
      const slice = chunk.subarray(0, this.#memorySize - used);
      if (used + slice.length > this.#memory.length) {
        const larger = allocate(used + slice.length <= FIRST_SIZE ? FIRST_SIZE : this.#memorySize);
        larger.set(this.#memory);
        this.#memory = larger;
      }
      this.#memory.set(slice, used);
      this.size += slice.length;
      chunk = chunk.subarray(slice.length);
      this.#readerWaits = false;
      this.#notify();
    }
  }

  /**
   * Copies all chunks in. While `paced` is true, each waits for a reader to want it. Otherwise they are taken as fast
   * as they come, which is needed for a client that reads nothing until it has sent everything.
   */
  fill(chunks: Chunks, paced: () => boolean): Promise<void> {
    return pipe(chunks, {
      write: async (chunk) => {
        await this.write(chunk);
        if (paced()) await this.wanted();
      },
    });
  }

  /** Ends the content. With an error, readers get that in place of the end. */
  end(error?: unknown): void {
    this.#end ??= { error };
    this.#notify();
  }

  /** Resolves once a reader has had everything and waits for more, or the spool is closed. */
  async wanted(): Promise<void> {
    while (!this.#readerWaits && !this.#closed) await this.#change.promise;
  }

  /** Resolves once there is a byte or the end. */
  async begun(): Promise<void> {
    while (this.size === 0 && !this.#end) await this.#change.promise;
  }

  /** The content, following the producer until it ends. */
  chunks({ start, end }: ByteRange = { start: 0, end: Infinity }): Chunks {
    let position = start;
    let buffer = NO_BYTES;
    let cancelled = false;
    function finish(): undefined {
      free(buffer);
      buffer = NO_BYTES;
    }
    return {
      read: async () => {
        if (position >= end) return finish();
        while (position >= this.size && !this.#end && !cancelled) await this.#awaitMore();
        if (this.#closed) throw stopped();
        if (position < this.#fileStart) throw this.loss;
        const length = Math.min(this.size, end, position + BUFFER_SIZE) - position;
        if (length <= 0 && this.#end?.error !== undefined) throw this.#end.error;
        if (length <= 0) return finish();
        if (buffer.length < length) buffer = allocate(length <= FIRST_SIZE ? FIRST_SIZE : BUFFER_SIZE);
        const chunk = await this.#read(buffer.subarray(0, length), position);
        position += chunk.length;
        return chunk;
      },
      cancel: () => {
        cancelled = true;
        this.#notify();
      },
    };
  }

  /** The content as a sink's reply. Closing that closes the spool. */
  asSource(name: string, type?: string): Source {
    const size = this.complete ? this.size : undefined;
    return { name, type, size, stream: (range) => toStream(this.chunks(range)), close: () => this.close() };
  }

  /** Frees the memory and the file. Writes are ignored from now on, and reads fail. */
  close(): void {
    this.#closed = true;
    this.end(stopped());
    this.#freeUnused();
  }

  /** Waits for more bytes, on behalf of a reader that has caught up with the producer. */
  #awaitMore(): Promise<void> {
    if (!this.replay && this.#fileUsers === 0) {
      this.#fileStart = this.size;
      this.#memoryStart = this.size;
    }
    this.#readerWaits = true;
    this.#notify();
    return this.#change.promise;
  }

  async #read(buffer: Uint8Array, position: number): Promise<Uint8Array> {
    const offset = position - this.#memoryStart;
    if (offset < 0) {
      const inFile = position - this.#fileStart;
      return await this.#useFile((fd) => readAt(fd, buffer.subarray(0, -offset), inFile));
    }
    buffer.set(this.#memory.subarray(offset, offset + buffer.length));
    return buffer;
  }

  async #spill(): Promise<void> {
    await this.#useFile(async (fd) => {
      await writeAll(fd, this.#memory, () => false, this.#memoryStart - this.#fileStart);
      this.#memoryStart = this.size;
    }).catch((error) => {
      if (!this.onOverflow) throw error;
      this.#overflow = error;
      this.onOverflow(error);
    });
  }

  async #drop(): Promise<void> {
    await this.wanted();
    this.#fileStart = this.size;
    this.#memoryStart = this.size;
    this.#freeUnused();
  }

  async #useFile<T>(work: (fd: number) => Promise<T>): Promise<T> {
    this.#fileUsers++;
    try {
      this.#file ??= openNameless();
      return await work(await this.#file);
    } catch (error) {
      throw systemError("Cannot keep a temporary file in TMPDIR", error);
    } finally {
      this.#fileUsers--;
      this.#freeUnused();
    }
  }

  #freeUnused(): void {
    if (!(this.#closed || this.loss) || this.#fileUsers > 0) return;
    this.#file?.then(closeSync, () => {});
    this.#file = undefined;
    if (!this.#closed) return;
    free(this.#memory);
    this.#memory = NO_BYTES;
  }

  #notify(): void {
    this.#change.resolve();
    this.#change = deferred();
  }
}

function allocate(size: number): Uint8Array {
  return size === BUFFER_SIZE ? takeBuffer() : new Uint8Array(size);
}

function free(buffer: Uint8Array): void {
  if (buffer.length === BUFFER_SIZE) returnBuffer(buffer);
}

async function openNameless(): Promise<number> {
  const path = join(tmpdir(), `pipedrop-${randomHex(8)}`);
  const fd = await open(path, "wx+", 0o600);
  unlinkSync(path);
  return fd;
}
