import { type Chunks, toStream } from "../../lib/chunks.ts";
import { collect, pipe } from "../../lib/stages.ts";
import { Spool } from "../../system/io/spool.ts";
import { type ConditionalUpload, type OpenSink, openSink, type Sink, type SinkResult } from "../../transfer/sink.ts";
import { heldStore, type HeldUpload } from "../../tus/held-store.ts";
import type { ConsumableStore } from "../../tus/store.ts";
import { isArchive, SNIFF_BYTES } from "./unpacker.ts";

/**
 * Lets tus uploads be unpacked into a sink that cannot be read back. An archive waits in a spool until it is whole. Any
 * other upload goes on into the sink, which is held open, and `read` gives only the start that was sniffed.
 */
export function spoolingStore(sink: Sink): ConsumableStore {
  const uploads = new Map<string, SpooledUpload>();
  const held = heldStore(sink, (upload, id) => {
    const spooled = new SpooledUpload(sink, upload, () => uploads.delete(id));
    uploads.set(id, spooled);
    return spooled.open;
  });
  return {
    ...held,
    read: (id) => Promise.resolve(toStream(uploads.get(id)!.read())),
    async consume(id) {
      const spooled = uploads.get(id)!;
      spooled.consumed = true;
      await held.commit(id, spooled.upload);
    },
  };
}

/** One upload, on its way into the spool or the sink. */
class SpooledUpload {
  readonly upload: ConditionalUpload;
  readonly open: HeldUpload;
  /** Whether it was an archive, whose files have been stored. */
  consumed = false;
  readonly #sink: Sink;
  readonly #spool = new Spool();
  /** Present once it has turned out to be no archive. */
  #file?: OpenSink;

  constructor(sink: Sink, upload: ConditionalUpload, onEnd: () => void) {
    this.upload = upload;
    this.#sink = sink;
    const end = () => {
      this.#spool.close();
      onEnd();
    };
    this.open = {
      writer: { write: (chunk) => this.#write(chunk) },
      commit: () => this.#commit().finally(end),
      discard: async (reason) => {
        end();
        await this.#file?.discard(reason);
      },
    };
  }

  read(): Chunks {
    const spooled = this.#spooled();
    return {
      read: async () => {
        const chunk = await spooled.read();
        if (!chunk && this.#file) throw new Error("Cannot read the upload again: it has gone into the sink");
        return chunk;
      },
    };
  }

  async #write(chunk: Uint8Array): Promise<void> {
    if (this.#file) return await this.#file.writer.write(chunk);
    const wasSniffed = this.#spool.size >= SNIFF_BYTES;
    await this.#spool.write(chunk);
    if (wasSniffed || this.#spool.size < SNIFF_BYTES) return;
    if (!isArchive(await collect(this.#spooled(), SNIFF_BYTES))) await this.#passOn();
  }

  async #commit(): Promise<SinkResult> {
    if (this.consumed) return {};
    const file = this.#file ?? await this.#passOn();
    return await file.commit();
  }

  async #passOn(): Promise<OpenSink> {
    this.#file = await openSink(this.#sink, this.upload);
    await pipe(this.#spooled(), this.#file.writer);
    return this.#file;
  }

  #spooled(): Chunks {
    return this.#spool.chunks({ start: 0, end: this.#spool.size });
  }
}
