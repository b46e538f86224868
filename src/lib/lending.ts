/**
 * Buffer reuse across web streams. Allocating a buffer for each chunk and leaving it to the collector doubles both time
 * and memory, so our own producers reuse or free theirs, but only for a consumer that has said it keeps none.
 */

/** Gives the next chunk, or nothing at the end. */
export type NextChunk = () => Promise<Uint8Array | undefined>;

/** What stands behind a {@link pullStream}. */
export interface Producer {
  /** With `lent` set, the consumer is done with every earlier chunk, so their memory may be reused. */
  next(lent: boolean): Promise<Uint8Array | undefined>;
  cancel?(reason: unknown): void | Promise<void>;
}

/** Marks on the streams themselves: a WeakMap's entries would outlive the young generation, with all that they hold. */
const LEND = Symbol("lend"), BORROWS = Symbol("borrows");

/** A stream that never reads ahead of its consumer, and lends its chunks to one that calls {@link borrow}. */
export function pullStream(producer: Producer): ReadableStream<Uint8Array> {
  let lent = false;
  let cancelled = false;
  const stream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = await producer.next(lent);
      if (cancelled) return;
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel(reason) {
      cancelled = true;
      return producer.cancel?.(reason);
    },
  }, { highWaterMark: 0 });
  return Object.assign(stream, { [LEND]: () => lent = true });
}

/** A reader for a consumer that is done with each chunk before it asks for the next. */
export function borrow(stream: ReadableStream<Uint8Array>): ReadableStreamDefaultReader<Uint8Array> {
  (stream as { [LEND]?(): void })[LEND]?.();
  return stream.getReader();
}

/** A writable that is done with each chunk once its write has resolved, and so needs no copy of it. */
export function borrowingWritable(sink: UnderlyingSink<Uint8Array>): WritableStream<Uint8Array> {
  return Object.assign(new WritableStream(sink), { [BORROWS]: true });
}

/** Takes chunks that are only valid until `write` resolves. */
export interface ChunkWriter {
  write(chunk: Uint8Array): Promise<void>;
  close(): Promise<void>;
  /** Never rejects: the reason is the error that counts. */
  abort(reason: unknown): Promise<void>;
}

/** Writes lent chunks to any writable: one that may keep them gets copies. */
export function lendTo(writable: WritableStream<Uint8Array>): ChunkWriter {
  const writer = writable.getWriter();
  const borrows = BORROWS in writable;
  return {
    write: (chunk) => writer.write(borrows ? chunk : new Uint8Array(chunk)),
    close: () => writer.close(),
    abort: (reason) => writer.abort(reason).catch(() => {}),
  };
}
