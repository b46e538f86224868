import type { Readable, Writable } from "node:stream";
import { setImmediate } from "node:timers";
import type { Chunks } from "../../lib/chunks.ts";
import { freeBuffer } from "../runtime/memory.ts";
import { BUFFER_SIZE, returnBuffer, takeBuffer } from "./buffers.ts";

/** The stream is paused once this many bytes are queued, or, if its chunks are tiny, this many chunks. */
const HIGH_WATER_MARK = 2 * BUFFER_SIZE;
const MAX_QUEUED = 16;
/** Chunks between these sizes are merged. Less than a TLS record means slow input, and more is not worth a copy. */
const MIN_GATHERED = 16 * 1024;
const MAX_GATHERED = BUFFER_SIZE / 2;

/** The first `length` bytes of a chunk as it came, or of a pooled buffer. */
interface QueuedChunk {
  bytes: Uint8Array;
  length: number;
  pooled: boolean;
}

/** Resolves once a stream is done with a chunk. */
export function writeTo(stream: Writable, chunk: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(chunk, (error) => error ? reject(error) : resolve()));
}

/**
 * Reads a Node stream straight off its `data` events, which is much faster than `Readable.toWeb`. Nothing is read
 * before the first call. Chunks that arrive in one event loop iteration are merged, and each is freed when the next is
 * asked for.
 */
export class ReadableChunks implements Chunks {
  readonly #stream: Readable;
  readonly #queue: QueuedChunk[] = [];
  #queued = 0;
  #started = false;
  #ended = false;
  #failure?: { reason: unknown };
  #lastGiven?: QueuedChunk;
  /** Present while a read is waiting. */
  #wake?: () => void;

  constructor(stream: Readable) {
    this.#stream = stream;
    stream.on("error", (error) => this.fail(error));
    stream.on("close", () => {
      if (!this.#ended) this.fail(new Error("the stream closed early"));
    });
    stream.on("end", () => {
      this.#ended = true;
      this.#wake?.();
    });
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.#lastGiven?.pooled) returnBuffer(this.#lastGiven.bytes);
    else if (this.#lastGiven) freeBuffer(this.#lastGiven.bytes);
    this.#lastGiven = undefined;
    this.#start();
    while (this.#queue.length === 0 && !this.#ended && !this.#failure) {
      this.#stream.resume();
      await new Promise<void>((resolve) => this.#wake = resolve);
      this.#wake = undefined;
    }
    const entry = this.#queue.shift();
    if (!entry && this.#failure) throw this.#failure.reason;
    if (!entry) return undefined;
    this.#lastGiven = entry;
    this.#queued -= entry.length;
    // The stream reads on while the consumer is busy with this chunk.
    if (this.#queued < HIGH_WATER_MARK) this.#stream.resume();
    return entry.bytes.subarray(0, entry.length);
  }

  /** Fails the reading, once what has already come has been read. */
  fail(reason: unknown): void {
    if (!this.#ended) this.#failure ??= { reason };
    this.#wake?.();
  }

  /** Ends the reading. What the stream still brings is thrown away. */
  cancel(reason: unknown): void {
    if (this.#ended && this.#queue.length === 0) return;
    this.#failure ??= { reason };
    this.#queue.length = 0;
    this.#wake?.();
    this.#start();
    this.#stream.resume();
  }

  #start(): void {
    if (!this.#started) this.#stream.on("data", (chunk) => this.#onData(chunk));
    this.#started = true;
  }

  #onData(chunk: Uint8Array): void {
    if (this.#failure) return freeBuffer(chunk);
    if (chunk.length === 0) return;
    this.#queued += chunk.length;
    const entry = this.#enqueue(chunk);
    const mayGrow = entry.pooled && entry.length < BUFFER_SIZE && this.#queue.length === 1;
    if (!mayGrow) this.#wake?.();
    const farAhead = this.#queued >= HIGH_WATER_MARK && !this.#wake;
    if (farAhead || this.#queue.length >= MAX_QUEUED) this.#stream.pause();
  }

  /** Queues a chunk, or appends it to the last pooled buffer. Returns the queue entry that holds it. */
  #enqueue(chunk: Uint8Array): QueuedChunk {
    const { length } = chunk;
    let entry = this.#queue.at(-1);
    if (!entry?.pooled || entry.length + length > BUFFER_SIZE) {
      const pooled = length >= MIN_GATHERED && length < MAX_GATHERED;
      entry = pooled ? { bytes: takeBuffer(), length: 0, pooled } : { bytes: chunk, length, pooled };
      this.#queue.push(entry);
      if (!pooled) return entry;
      setImmediate(() => this.#wake?.());
    }
    entry.bytes.set(chunk, entry.length);
    entry.length += length;
    freeBuffer(chunk);
    return entry;
  }
}
