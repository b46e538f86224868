/**
 * The one shape that bytes have inside pipedrop, and its conversions to and from web streams.
 *
 * Allocating a buffer for each chunk and leaving it to the collector doubles both time and memory, so a producer may
 * reuse or free a chunk as soon as the next is asked for. Web streams promise the opposite: a chunk is the reader's to
 * keep. This file is the only place where the two meet, and it copies for any stream's reader or sink that is not ours.
 */

/** Bytes that are pulled, one chunk at a time. */
export interface Chunks {
  /** The next chunk, or nothing at the end. It is never empty, and is valid only until the next call. */
  read(): Promise<Uint8Array | undefined>;
  /** Abandons the remaining bytes. Unlike an async iterator's `return`, it can end a read that is waiting. */
  cancel?(reason: unknown): void | Promise<void>;
}

/** Consumes chunks. The caller may reuse a chunk once its write has resolved. */
export interface ChunkWriter {
  write(chunk: Uint8Array): Promise<void>;
  close(): Promise<void>;
  abort(reason: unknown): Promise<void>;
}

/** Symbols set on the streams: a WeakMap's entries, and all that they hold, would survive minor garbage collections. */
const CHUNKS = Symbol("chunks");
const KEEPS_NOTHING = Symbol("keeps nothing");

type MarkedStream = ReadableStream<Uint8Array> & { [CHUNKS]?: Chunks };

/** Chunks as a web stream, which never reads ahead. Its reader gets copies; {@link fromStream} gets the chunks back. */
export function toStream(chunks: Chunks): ReadableStream<Uint8Array> {
  let cancelled = false;
  const stream: MarkedStream = new ReadableStream<Uint8Array>({
    async pull(controller) {
      // From here on the stream may hold a chunk, so it can no longer be bypassed.
      stream[CHUNKS] = undefined;
      const chunk = await chunks.read();
      if (cancelled) return;
      if (chunk) controller.enqueue(new Uint8Array(chunk));
      else controller.close();
    },
    cancel(reason) {
      stream[CHUNKS] = undefined;
      cancelled = true;
      return chunks.cancel?.(reason);
    },
  }, { highWaterMark: 0 });
  stream[CHUNKS] = chunks;
  return stream;
}

/** Locks a web stream and reads it. One that {@link toStream} made is bypassed, so that nothing is copied. */
export function fromStream(stream: ReadableStream<Uint8Array>): Chunks & { release(): void } {
  const own = (stream as MarkedStream)[CHUNKS];
  const reader = stream.getReader();

  async function readForeign(): Promise<Uint8Array | undefined> {
    let result = await reader.read();
    while (result.value?.length === 0) result = await reader.read();
    return result.value;
  }

  const { read, cancel } = likeStream({
    read: own ? () => own.read() : readForeign,
    cancel: (reason) => reader.cancel(reason),
  });
  return { read, cancel, release: () => reader.releaseLock() };
}

/** Adds stream semantics: cancelling after the end does nothing, and a read pending at a cancel gives nothing. */
export function likeStream(chunks: Chunks): Required<Chunks> {
  let over = false;
  return {
    async read() {
      if (over) return undefined;
      const chunk = await chunks.read();
      if (!chunk) over = true;
      return over ? undefined : chunk;
    },
    async cancel(reason) {
      if (over) return;
      over = true;
      try {
        await chunks.cancel?.(reason);
      } catch {
        // The reason for cancelling is the error that counts.
      }
    },
  };
}

/** Whether {@link toStream} made the stream. Only {@link fromStream} reads such a stream without copies. */
export function isOwnStream(stream: ReadableStream<Uint8Array>): boolean {
  return CHUNKS in stream;
}

/** A writer as a web stream, to which {@link fromWritable} hands chunks without copying them. */
export function toWritable(writer: Pick<ChunkWriter, "write"> & Partial<ChunkWriter>): WritableStream<Uint8Array> {
  return Object.assign(new WritableStream<Uint8Array>(writer), { [KEEPS_NOTHING]: true });
}

/** Locks a web stream and writes to it. `abort` never rejects, since its reason is the error that counts. */
export function fromWritable(writable: WritableStream<Uint8Array>): ChunkWriter {
  const writer = writable.getWriter();
  const mayKeep = !(KEEPS_NOTHING in writable);
  return {
    write: (chunk) => writer.write(mayKeep ? new Uint8Array(chunk) : chunk),
    close: () => writer.close(),
    abort: (reason) => writer.abort(reason).catch(() => {}),
  };
}
