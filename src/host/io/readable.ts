import type { Readable } from "node:stream";
import { setImmediate } from "node:timers";
import type { Producer } from "../../lib/lending.ts";
import { BUFFER_SIZE, returnBuffer, takeBuffer } from "./buffer-pool.ts";
import { freeBuffer } from "./free-buffer.ts";

/** Bytes to read ahead before the stream is paused, and chunks, for a stream that brings tiny ones. */
const HIGH_WATER_MARK = 2 * BUFFER_SIZE, MAX_QUEUED = 16;
/** Chunks between these sizes are gathered. Smaller ones are no flood, and larger ones are not worth a copy. */
const MIN_GATHERED = 32 * 1024, MAX_GATHERED = BUFFER_SIZE / 2;

/** A {@link Producer} that can be failed from outside. */
export interface ReadableProducer extends Producer {
  /** Ends the reading. What the stream still brings is thrown away. */
  cancel(reason: unknown): void;
  /** Fails the reading, once what has already come has been read. */
  fail(reason: unknown): void;
}

/** The first `length` bytes of a chunk as it came, or of a pooled buffer. */
interface Piece {
  bytes: Uint8Array;
  length: number;
  pooled: boolean;
}

/**
 * Pulls from a Node stream straight off its `data` events, which is much faster than `Readable.toWeb`. Nothing is read
 * before the first call. For a consumer that borrows, chunks that come in one turn of the event loop are gathered into
 * one, and each is freed when the next is asked for.
 */
export function fromReadable(stream: Readable): ReadableProducer {
  const queue: Piece[] = [];
  let queued = 0;
  let started = false;
  let ended = false;
  let gathers = false;
  let failure: { reason: unknown } | undefined;
  let previous: Piece | undefined;
  let wake: (() => void) | undefined;

  function onData(chunk: Uint8Array): void {
    if (failure) return freeBuffer(chunk);
    const { length } = chunk;
    let last = queue.at(-1);
    if (!last?.pooled || last.length + length > BUFFER_SIZE) {
      const pooled = gathers && length >= MIN_GATHERED && length < MAX_GATHERED;
      queue.push(last = pooled ? { bytes: takeBuffer(), length: 0, pooled } : { bytes: chunk, length, pooled });
      if (pooled) setImmediate(() => wake?.());
    }
    if (last.pooled) {
      last.bytes.set(chunk, last.length);
      last.length += length;
      freeBuffer(chunk);
    }
    queued += length;
    if (!last.pooled || queue.length > 1 || last.length === BUFFER_SIZE) wake?.();
    if (queued >= HIGH_WATER_MARK && !wake || queue.length >= MAX_QUEUED) stream.pause();
  }
  function start(): void {
    if (!started) stream.on("data", onData);
    started = true;
  }
  function fail(reason: unknown): void {
    if (!ended) failure ??= { reason };
    wake?.();
  }
  stream.on("error", fail);
  stream.on("close", () => ended || fail(new Error("the stream closed early")));
  stream.on("end", () => {
    ended = true;
    wake?.();
  });

  return {
    fail,
    async next(lent) {
      if (lent && previous) (previous.pooled ? returnBuffer : freeBuffer)(previous.bytes);
      previous = undefined;
      gathers = lent;
      start();
      while (queue.length === 0 && !ended && !failure) {
        stream.resume();
        await new Promise<void>((resolve) => wake = resolve);
        wake = undefined;
      }
      previous = queue.shift();
      if (!previous && failure) throw failure.reason;
      queued -= previous?.length ?? 0;
      // The stream reads on while the consumer is busy with this piece.
      if (queued < HIGH_WATER_MARK) stream.resume();
      return previous?.bytes.subarray(0, previous.length);
    },
    cancel(reason) {
      if (ended && queue.length === 0) return;
      failure ??= { reason };
      queue.length = 0;
      wake?.();
      start();
      stream.resume();
    },
  };
}
