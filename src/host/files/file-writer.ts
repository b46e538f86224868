import { write } from "node:fs";
import { after } from "../../http/waiting.ts";
import { codeOf } from "../system-error.ts";

const BUFFER_SIZE = 512 * 1024;
const MAX_POOLED = 8;
/** Milliseconds that bytes may wait for their buffer to fill. */
const FLUSH_DELAY = 20;
const pool: Uint8Array[] = [];

/** Writes all of a chunk at the descriptor's position, waiting where a pipe is full until it is given up. */
function writeAll(fd: number, chunk: Uint8Array, givenUp: () => boolean): Promise<void> {
  return new Promise((resolve, reject) => {
    const attempt = (offset: number, refusals: number) =>
      write(fd, chunk, offset, chunk.length - offset, null, (error, written) => {
        const again = () => attempt(offset, refusals + 1);
        if (codeOf(error) === "EAGAIN" && !givenUp()) refusals < 4 ? again() : after(Math.min(refusals - 3, 20), again);
        else if (error) reject(error);
        else if (offset + written < chunk.length) attempt(offset + written, 0);
        else resolve();
      });
    attempt(0, 0);
  });
}

/**
 * Writes to a descriptor off the main thread, so that a slow disk holds up nobody else. Chunks are gathered in one
 * buffer while another is being written. An error surfaces at the next call.
 */
export class FileWriter {
  readonly #fd: number;
  #buffer?: Uint8Array;
  #filled = 0;
  #writing: Promise<void> = Promise.resolve();
  #failure?: { error: unknown };
  #cancelTimer?: () => void;

  constructor(fd: number) {
    this.#fd = fd;
  }

  /** Takes a copy of the chunk. Waits only when the disk is a whole buffer behind. */
  async write(chunk: Uint8Array): Promise<void> {
    while (chunk.length > 0) {
      if (this.#failure) throw this.#failure.error;
      const piece = chunk.subarray(0, BUFFER_SIZE - this.#filled);
      (this.#buffer ??= pool.pop() ?? new Uint8Array(BUFFER_SIZE)).set(piece, this.#filled);
      this.#filled += piece.length;
      chunk = chunk.subarray(piece.length);
      if (this.#filled === BUFFER_SIZE) await this.#handOver();
      else this.#cancelTimer ??= after(FLUSH_DELAY, () => this.#flushWhenIdle());
    }
  }

  /** Resolves once everything has been handed to the system. */
  async flush(): Promise<void> {
    this.#handOver();
    await this.#writing;
    if (this.#failure) throw this.#failure.error;
  }

  /** Drops what is unwritten, and resolves once the descriptor is no longer in use. */
  discard(): Promise<void> {
    this.#failure ??= { error: new Error("the upload was discarded") };
    this.#handOver();
    return this.#writing;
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
    this.#cancelTimer = this.#buffer = undefined;
    this.#filled = 0;
    if (!buffer) return before;
    this.#writing = before.then(async () => {
      try {
        if (!this.#failure) await writeAll(this.#fd, buffer.subarray(0, length), () => this.#failure !== undefined);
      } catch (error) {
        this.#failure = { error };
      }
      if (pool.length < MAX_POOLED) pool.push(buffer);
    });
    return before;
  }
}
