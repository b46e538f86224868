import type { Readable } from "node:stream";
import type { Producer } from "../http/lending.ts";
import { freeBuffer } from "./free-buffer.ts";

/** Chunks to read ahead before the stream is paused. */
const HIGH_WATER_MARK = 4;

/** A {@link Producer} that can be failed from outside. */
export interface ReadableProducer extends Producer {
  /** Ends the reading. What the stream still brings is thrown away. */
  cancel(reason: unknown): void;
  /** Fails the reading, once what has already come has been read. */
  fail(reason: unknown): void;
}

/**
 * Pulls from a Node stream straight off its `data` events, which is much faster than `Readable.toWeb`, and frees each
 * lent chunk when the next is asked for. Nothing is read before the first call.
 */
export function fromReadable(stream: Readable): ReadableProducer {
  const queue: Uint8Array[] = [];
  let started = false;
  let ended = false;
  let failure: { reason: unknown } | undefined;
  let previous: Uint8Array | undefined;
  let wake: (() => void) | undefined;

  function onData(chunk: Uint8Array): void {
    if (failure) return freeBuffer(chunk);
    if (queue.push(chunk) >= HIGH_WATER_MARK) stream.pause();
    wake?.();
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
  stream.on("close", () => fail(new Error("the stream closed early")));
  stream.on("end", () => {
    ended = true;
    wake?.();
  });

  return {
    fail,
    async next(lent) {
      if (lent && previous) freeBuffer(previous);
      start();
      while (queue.length === 0 && !ended && !failure) {
        stream.resume();
        await new Promise<void>((resolve) => wake = resolve);
      }
      previous = queue.shift();
      if (!previous && failure) throw failure.reason;
      return previous;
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
