import { Buffer } from "node:buffer";
import { after } from "../../lib/timers.ts";
import { type Appender, offMainThread } from "../runtime/deno.ts";
import { BUFFER_SIZE, returnBuffer, takeBuffer } from "./buffers.ts";
import { appender } from "./descriptors.ts";

/** A first chunk up to this size gets a buffer of its own, and any larger chunk is written without a copy. */
const SMALL_SIZE = 128 * 1024;
/** Milliseconds that bytes may wait for their buffer to fill. */
const FLUSH_DELAY = 20;

/**
 * Writes to a descriptor off the main thread, so that a slow disk holds up nobody else. Small chunks are gathered in
 * one buffer while another is being written. An error surfaces at the next call.
 */
export class FileWriter {
  readonly #appender: Appender;
  #buffer?: Uint8Array;
  #filled = 0;
  #writing: Promise<void> = Promise.resolve();
  #failure?: { error: unknown };
  #cancelTimer?: () => void;

  /** Pass `path` for a regular file that is only appended to: Deno needs it to write off the main thread. */
  constructor(fd: number, path?: string) {
    this.#appender = path ? offMainThread(appender(fd), fd, path) : appender(fd);
  }

  /** The chunk may be reused once this resolves. A small one is copied, and waits only if both buffers are full. */
  async write(chunk: Uint8Array): Promise<void> {
    if (chunk.length > SMALL_SIZE && !this.#failure) {
      this.#handOver();
      return await this.#queue(chunk);
    }
    while (chunk.length > 0) {
      if (this.#failure) throw this.#failure.error;
      const slice = chunk.subarray(0, BUFFER_SIZE - this.#filled);
      this.#bufferFor(this.#filled + slice.length).set(slice, this.#filled);
      this.#filled += slice.length;
      chunk = chunk.subarray(slice.length);
      if (this.#filled === BUFFER_SIZE) await this.#handOver();
      else this.#cancelTimer ??= after(FLUSH_DELAY, () => this.#flushWhenIdle());
    }
  }

  /** Resolves once everything has been handed to the system. */
  async flush(): Promise<void> {
    await this.#drain();
    if (this.#failure) throw this.#failure.error;
  }

  /** Drops what is unwritten, and resolves once the descriptor is no longer in use. */
  discard(): Promise<void> {
    this.#failure ??= { error: new Error("the upload was discarded") };
    return this.#drain();
  }

  async #drain(): Promise<void> {
    this.#handOver();
    await this.#writing;
    this.#appender.release?.();
  }

  /** A few bytes get a buffer of just their size, so that many small files at once need little memory. */
  #bufferFor(length: number): Uint8Array {
    const old = this.#buffer;
    if (old && old.length >= length) return old;
    const small = !old && length <= SMALL_SIZE;
    this.#buffer = small ? Buffer.allocUnsafe(length) : takeBuffer();
    if (old) this.#buffer.set(old);
    return this.#buffer;
  }

  async #flushWhenIdle(): Promise<void> {
    const writing = this.#writing;
    await writing;
    if (writing === this.#writing) this.#handOver();
  }

  /** Queues the buffer, and resolves once the one before it is written. */
  #handOver(): Promise<void> {
    const before = this.#writing;
    const buffer = this.#buffer;
    const length = this.#filled;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    this.#buffer = undefined;
    this.#filled = 0;
    if (!buffer) return before;
    this.#queue(buffer.subarray(0, length)).then(() => {
      if (buffer.length === BUFFER_SIZE) returnBuffer(buffer);
    });
    return before;
  }

  #queue(bytes: Uint8Array): Promise<void> {
    this.#writing = this.#writing.then(async () => {
      try {
        if (!this.#failure) await this.#appender.write(bytes, () => this.#failure !== undefined);
      } catch (error) {
        this.#failure = { error };
      }
    });
    return this.#writing;
  }
}
