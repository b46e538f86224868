/** Stages, which transform one `Chunks` into another, and the functions that consume them. */
import type { Chunks, ChunkWriter } from "./chunks.ts";

/** Bytes that are already in memory; none if none are given. */
export function chunksOf(bytes?: Uint8Array): Chunks {
  return prepend(bytes, { read: () => Promise.resolve(undefined) });
}

export function prepend(first: Uint8Array | undefined, rest: Chunks): Chunks {
  return {
    read() {
      const chunk = first;
      first = undefined;
      return chunk?.length ? Promise.resolve(chunk) : rest.read();
    },
    cancel: (reason) => rest.cancel?.(reason),
  };
}

/** Concatenates the `Chunks` that successive calls of `next` return, until it returns nothing. */
export function inSequence(next: () => Chunks | undefined | Promise<Chunks | undefined>): Chunks {
  let current: Chunks | undefined;
  let cancelled = false;
  return {
    async read() {
      for (;;) {
        const chunk = await current?.read();
        if (chunk || cancelled) return chunk;
        current = undefined;
        current = await next();
        if (!current) return undefined;
      }
    },
    cancel(reason) {
      cancelled = true;
      return current?.cancel?.(reason);
    },
  };
}

/** Calls `look` with each chunk before passing it on. If `look` throws, the read fails and the chunk is dropped. */
export function tap(chunks: Chunks, look: (chunk: Uint8Array) => void): Chunks {
  return {
    async read() {
      const chunk = await chunks.read();
      if (chunk) look(chunk);
      return chunk;
    },
    cancel: (reason) => chunks.cancel?.(reason),
  };
}

/** Calls `check` with the running total before each chunk is passed on. `check` throws to refuse the chunk. */
export function limit(chunks: Chunks, check: (total: number) => void, total = 0): Chunks {
  return tap(chunks, (chunk) => check(total += chunk.length));
}

/** The bytes from `start` up to `end`. The rest is read all the same, since a source may fail only at its end. */
export function slice(chunks: Chunks, start: number, end = Infinity): Chunks {
  let position = 0;
  return {
    async read() {
      for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) {
        const part = chunk.subarray(Math.max(start - position, 0), Math.max(end - position, 0));
        position += chunk.length;
        if (part.length > 0) return part;
      }
      return undefined;
    },
    cancel: (reason) => chunks.cancel?.(reason),
  };
}

/** Chunks whose `cancel` fails the waiting read and every later one with its reason, and leaves their source alone. */
export function interruptible(chunks: Chunks): Required<Chunks> {
  let failure: { reason: unknown } | undefined;
  let failRead: ((reason: unknown) => void) | undefined;
  return {
    read: () =>
      new Promise((resolve, reject) => {
        if (failure) return reject(failure.reason);
        failRead = reject;
        chunks.read().then(resolve, reject);
      }),
    cancel(reason) {
      failure ??= { reason };
      failRead?.(failure.reason);
    },
  };
}

/** Writes every chunk, waiting for each write before the next read. The writer is left open. */
export async function pipe(chunks: Chunks, writer: Pick<ChunkWriter, "write">): Promise<void> {
  for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) await writer.write(chunk);
}

/** Reads to the end, and keeps nothing. */
export async function drain(chunks: Chunks): Promise<void> {
  while (await chunks.read());
}

/** Reads into memory, to the end or until there are `enough` bytes. Without `enough`, the input must be bounded. */
export async function collect(chunks: Chunks, enough = Infinity): Promise<Uint8Array<ArrayBuffer>> {
  let bytes = new Uint8Array(0);
  let length = 0;
  while (length < enough) {
    const chunk = await chunks.read();
    if (!chunk) break;
    if (length + chunk.length > bytes.length) {
      const larger = new Uint8Array(Math.max(2 * length, length + chunk.length));
      larger.set(bytes);
      bytes = larger;
    }
    bytes.set(chunk, length);
    length += chunk.length;
  }
  return bytes.subarray(0, length);
}

/** Copies two arrays into a new one. */
export function concat(first: Uint8Array, second: Uint8Array): Uint8Array {
  const both = new Uint8Array(first.length + second.length);
  both.set(first);
  both.set(second, first.length);
  return both;
}
