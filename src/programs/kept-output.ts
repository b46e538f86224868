import { type Chunks, toStream } from "../lib/chunks.ts";
import { Lock } from "../lib/lock.ts";
import { pipe } from "../lib/stages.ts";
import { Spool } from "../system/io/spool.ts";
import type { ByteRange, Source } from "../transfer/source.ts";

/** What the outputs of one request share. */
interface Shelf {
  /** Whole outputs, end to end. */
  spool: Spool;
  writing: Lock;
  /** Outputs that have not been closed, and those of them whose program may still write. */
  open: number;
  unfinished: number;
}

/** Memory for an output that starts beside an unfinished one, as up to a thousand do while a digest is awaited. */
const CROWDED_MEMORY_SIZE = 16 * 1024;

const shelves = new WeakMap<object, Shelf>();

/**
 * A program's output, kept until the reply has been sent. A form may bring thousands of files, so the outputs that wait
 * behind another are moved to one spool, and cost neither a buffer nor a descriptor each.
 */
export class KeptOutput {
  /** Where the program writes. */
  readonly spool: Spool;
  readonly #shelf: Shelf;
  /** Its place on the shelf, once it has been moved. */
  #place?: ByteRange;
  #beingRead = false;
  #finished = false;
  #closed = false;

  /** Outputs with the same `request` share a shelf. */
  constructor(request: object) {
    let shelf = shelves.get(request);
    if (!shelf?.open) {
      shelf = { spool: new Spool(), writing: new Lock(), open: 0, unfinished: 0 };
      shelves.set(request, shelf);
    }
    this.spool = new Spool(shelf.unfinished > 0 ? CROWDED_MEMORY_SIZE : undefined);
    this.#shelf = shelf;
    shelf.open++;
    shelf.unfinished++;
  }

  /** Says that the output is whole. */
  async complete(): Promise<void> {
    this.spool.end();
    this.#finish();
    if (this.#shelf.open === 1 || this.#beingRead || this.#closed) return;
    const { spool: shared, writing } = this.#shelf;
    await writing.hold(async () => {
      const start = shared.size;
      try {
        await pipe(this.spool.chunks(), shared);
      } catch (error) {
        if (!this.#closed) throw error;
      }
      if (this.#beingRead) return;
      this.#place = { start, end: shared.size };
      this.spool.close();
    });
  }

  /** The output, following the program until it ends. */
  chunks(range?: ByteRange): Chunks {
    this.#beingRead = true;
    if (!this.#place) return this.spool.chunks(range);
    const { start, end } = this.#place;
    const wanted = range ? { start: start + range.start, end: Math.min(start + range.end, end) } : this.#place;
    return this.#shelf.spool.chunks(wanted);
  }

  /** The same for its only reader, after whom it is closed. */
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

  /** Lets it go. The shelf goes with the last. */
  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#finish();
    this.spool.close();
    this.#shelf.open--;
    if (this.#shelf.open === 0) this.#shelf.spool.close();
  }

  #finish(): void {
    if (!this.#finished) this.#shelf.unfinished--;
    this.#finished = true;
  }
}
