import type { Chunks } from "../../lib/chunks.ts";
import { pipe } from "../../lib/stages.ts";
import { deferred, within } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Piece, UploadContent } from "../../uploader/tus-upload.ts";

/** The most that is held, and so the most that is sent for each round trip. */
const WINDOW_SIZE = 24 * 1024 * 1024;
/** Confirmed bytes that are held all the same: a receiver that is killed loses those that it has not yet written. */
const HELD_BACK = 2 * 1024 * 1024;
const CHUNK_SIZE = 512 * 1024;
/** Milliseconds for which bytes wait for more, so that a slow stream does not make a request for each line. */
const GATHER_FOR = 250;

/**
 * Makes a stream resumable: holds its bytes in a ring buffer until the server has confirmed them. A request carries
 * only bytes that are already buffered, so it has a length, and an idle stream never leaves it open.
 */
export class StreamWindow implements UploadContent<Chunks> {
  size?: number;
  readonly #ring = new Uint8Array(WINDOW_SIZE);
  /** The positions in the stream between which bytes are held. */
  #start = 0;
  #end = 0;
  #failure?: { reason: unknown };
  #change = deferred();

  constructor(chunks: Chunks) {
    pipe(chunks, { write: (chunk) => this.#write(chunk) }).then(() => {
      this.size = this.#end;
      this.#notify();
    }, (reason) => this.close(reason));
  }

  /** Waits until there is enough for a request. A short stream has its size by then. */
  async gather(from = 0, least = 1): Promise<void> {
    await this.#until(() => this.#end >= from + least);
    await within(GATHER_FOR, this.#until(() => this.#room === 0));
    if (this.#failure) throw this.#failure.reason;
  }

  async piece(offset: number, most: number, unit = 1): Promise<Piece<Chunks>> {
    if (offset < this.#start || offset > this.#end) throw sourceLost();
    this.#start = Math.max(this.#start, offset - HELD_BACK);
    this.#notify();
    await this.gather(offset, unit);
    let end = Math.min(this.#end, offset + most);
    if (end !== this.size) end -= (end - offset) % unit;
    let position = offset;
    const read = () => {
      const chunk = this.#span(position, Math.min(CHUNK_SIZE, end - position));
      position += chunk.length;
      return Promise.resolve(chunk.length > 0 ? chunk : undefined);
    };
    return { length: end - offset, body: { read } };
  }

  /** Stops reading, and fails whoever waits. */
  close(reason?: unknown): void {
    this.#failure ??= { reason };
    this.#notify();
  }

  get #room(): number {
    return this.#ring.length - (this.#end - this.#start);
  }

  /** The ring from a position on. It is shorter than `length` where the ring wraps. */
  #span(position: number, length: number): Uint8Array {
    const at = position % this.#ring.length;
    return this.#ring.subarray(at, at + length);
  }

  async #write(chunk: Uint8Array): Promise<void> {
    while (chunk.length > 0) {
      await this.#until(() => this.#room > 0);
      if (this.#failure) throw this.#failure.reason;
      const span = this.#span(this.#end, Math.min(chunk.length, this.#room));
      span.set(chunk.subarray(0, span.length));
      chunk = chunk.subarray(span.length);
      this.#end += span.length;
      this.#notify();
    }
  }

  /** Also resolves once the stream has ended or failed. */
  async #until(isReady: () => boolean): Promise<void> {
    while (!isReady() && this.size === undefined && !this.#failure) await this.#change.promise;
  }

  #notify(): void {
    this.#change.resolve();
    this.#change = deferred();
  }
}

export function sourceLost(): TransferError {
  const message = "Cannot resume: the server has lost its part of the upload, and the input cannot be read again";
  return new TransferError(500, "source_lost", message);
}
