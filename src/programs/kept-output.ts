import { type Chunks, toStream } from "../lib/chunks.ts";
import { Lock } from "../lib/lock.ts";
import { pipe } from "../lib/stages.ts";
import { Spool } from "../system/io/spool.ts";
import type { ByteRange, Source } from "../transfer/source.ts";

interface SharedSpool {
  /** The complete outputs of one request, end to end. */
  spool: Spool;
  writing: Lock;
  /** Outputs that have not been closed, and those of them whose program may still write. */
  open: number;
  unfinished: number;
}

/** Memory for an output that starts beside an unfinished one, as up to a thousand do while a digest is awaited. */
const CROWDED_MEMORY_SIZE = 16 * 1024;

const sharedSpools = new WeakMap<object, SharedSpool>();

/**
 * A program's output, kept until the reply has been sent. A form may bring thousands of files, so the outputs that wait
 * behind another are moved to one spool, and cost neither a buffer nor a descriptor each.
 */
export class KeptOutput {
  /** Where the program writes. */
  readonly spool: Spool;
  readonly #shared: SharedSpool;
  /** Its range in the shared spool, once it has been moved there. */
  #place?: ByteRange;
  #beingRead = false;
  #finished = false;
  #closed = false;

  /** Outputs with the same `request` share a spool. */
  constructor(request: object) {
    let shared = sharedSpools.get(request);
    if (!shared?.open) {
      shared = { spool: new Spool(), writing: new Lock(), open: 0, unfinished: 0 };
      sharedSpools.set(request, shared);
    }
    this.spool = new Spool(shared.unfinished > 0 ? CROWDED_MEMORY_SIZE : undefined);
    this.#shared = shared;
    shared.open++;
    shared.unfinished++;
  }

  /** Says that the output is whole. */
  async complete(): Promise<void> {
    this.spool.end();
    this.#finish();
    if (this.#shared.open === 1 || this.#beingRead || this.#closed) return;
    const { spool: combined, writing } = this.#shared;
    await writing.hold(async () => {
      const start = combined.size;
      try {
        await pipe(this.spool.chunks(), combined);
      } catch (error) {
        if (!this.#closed) throw error;
      }
      if (this.#beingRead) return;
      this.#place = { start, end: combined.size };
      this.spool.close();
    });
  }

  /** The output, following the program until it ends. */
  chunks(range?: ByteRange): Chunks {
    this.#beingRead = true;
    if (!this.#place) return this.spool.chunks(range);
    const { start, end } = this.#place;
    const wanted = range ? { start: start + range.start, end: Math.min(start + range.end, end) } : this.#place;
    return this.#shared.spool.chunks(wanted);
  }

  /** Like `chunks`, for a single reader. The output is closed when that reaches the end. */
  readOnce(): Chunks {
    const chunks = this.chunks();
    return {
      read: async () => {
        const chunk = await chunks.read();
        if (!chunk) this.close();
        return chunk;
      },
      cancel: chunks.cancel,
    };
  }

  /** An output that has ended, as a sink's reply. */
  asSource(name: string, type?: string): Source {
    const { size } = this.spool;
    return { name, type, size, stream: (range) => toStream(this.chunks(range)), close: () => this.close() };
  }

  /** Frees the output. The last one to be closed frees the shared spool too. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#finish();
    this.spool.close();
    this.#shared.open--;
    if (this.#shared.open === 0) this.#shared.spool.close();
  }

  #finish(): void {
    if (!this.#finished) this.#shared.unfinished--;
    this.#finished = true;
  }
}
