import { closeSync, unlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import type { ByteRange, Source } from "../../transfer/source.ts";
import { randomHex } from "../../lib/hex.ts";
import { type Chunks, toStream } from "../../lib/chunks.ts";
import { pipe } from "../../lib/stages.ts";
import { stopped } from "../../lib/transfer-error.ts";
import { deferred } from "../../lib/timers.ts";
import { open, readAt, writeAll } from "./descriptors.ts";
import { systemError } from "./system-error.ts";

const MEMORY_SIZE = 512 * 1024;
const FIRST_SIZE = 1024;

/**
 * Bytes between one producer and its readers. The newest are in memory, the rest in a private file that has no name,
 * and so cannot be left behind.
 */
export class Spool {
  /** Bytes written so far. */
  size = 0;
  /** Whether bytes are kept for a later reader. Otherwise there is one reader, and what it has read is dropped. */
  replay = true;
  #memory = new Uint8Array(0);
  /** The positions of the file's first byte, and of the first byte in memory. */
  #fileStart = 0;
  #memoryStart = 0;
  #file?: Promise<number>;
  #fileUsers = 0;
  #end?: { error?: unknown };
  #closed = false;
  #readerWaits = false;
  #change = deferred();

  /** Whether the producer has ended without an error. */
  get complete(): boolean {
    return this.#end !== undefined && this.#end.error === undefined;
  }

  /** Copies a chunk in. One write at a time. */
  async write(chunk: Uint8Array): Promise<void> {
    while (chunk.length > 0 && !this.#closed) {
      if (this.size - this.#memoryStart === MEMORY_SIZE) await this.#spill();
      const used = this.size - this.#memoryStart;
      const piece = chunk.subarray(0, MEMORY_SIZE - used);
      if (used + piece.length > this.#memory.length) {
        const larger = new Uint8Array(used + piece.length <= FIRST_SIZE ? FIRST_SIZE : MEMORY_SIZE);
        larger.set(this.#memory);
        this.#memory = larger;
      }
      this.#memory.set(piece, used);
      this.size += piece.length;
      chunk = chunk.subarray(piece.length);
      this.#readerWaits = false;
      this.#notify();
    }
  }

  /**
   * Copies chunks in, to their end. While `paced` holds, each waits for a reader to want it. Otherwise they are taken as
   * fast as they come, as they must be where a client reads nothing before it has sent everything.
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
    let buffer = new Uint8Array(0);
    let cancelled = false;
    return {
      read: async () => {
        if (position >= end) return undefined;
        while (position >= this.size && !this.#end && !cancelled) await this.#awaitMore();
        if (this.#closed) throw stopped();
        const length = Math.min(this.size, end, position + MEMORY_SIZE) - position;
        if (length <= 0 && this.#end?.error !== undefined) throw this.#end.error;
        if (length <= 0) return undefined;
        // Most content is one short chunk, which needs no large buffer.
        if (buffer.length < length) buffer = new Uint8Array(buffer.length > 0 ? MEMORY_SIZE : length);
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

  /** The content as a sink's reply, which closes the spool when it is let go. */
  asSource(name: string, type?: string): Source {
    const size = this.complete ? this.size : undefined;
    return { name, type, size, stream: (range) => toStream(this.chunks(range)), close: () => this.close() };
  }

  /** Frees the file. Writes are ignored from now on, and reads fail. */
  close(): void {
    this.#closed = true;
    this.end(stopped());
    this.#closeFile();
  }

  /** For a reader that has had everything. */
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
      return await this.#useFile((fd) => readAt(fd, buffer.subarray(0, -offset), position - this.#fileStart));
    }
    buffer.set(this.#memory.subarray(offset, offset + buffer.length));
    return buffer;
  }

  async #spill(): Promise<void> {
    await this.#useFile(async (fd) => {
      await writeAll(fd, this.#memory, () => false, this.#memoryStart - this.#fileStart);
      this.#memoryStart = this.size;
    });
  }

  async #useFile<T>(work: (fd: number) => Promise<T>): Promise<T> {
    this.#fileUsers++;
    try {
      this.#file ??= openNameless();
      return await work(await this.#file);
    } catch (error) {
      throw systemError("Cannot spool to a temporary file", error);
    } finally {
      this.#fileUsers--;
      this.#closeFile();
    }
  }

  #closeFile(): void {
    if (!this.#closed || this.#fileUsers > 0) return;
    this.#file?.then(closeSync, () => {});
    this.#file = undefined;
  }

  #notify(): void {
    this.#change.resolve();
    this.#change = deferred();
  }
}

async function openNameless(): Promise<number> {
  const path = join(tmpdir(), `pipedrop-${randomHex(8)}`);
  const fd = await open(path, "wx+", 0o600);
  unlinkSync(path);
  return fd;
}
