import { createHash, type Hash } from "node:crypto";
import { TransferError } from "../../lib/transfer-error.ts";
import { type OpenSink, openSink, type Sink } from "../../transfer/sink.ts";
import { isSameVersion, type Offer } from "../offer.ts";
import type { DownloadTarget, Held, Stored } from "../target.ts";

/**
 * Stdout, a FIFO or a device, which cannot be rewound. If the server restarts from the first byte, the bytes already
 * written are skipped, provided that the validator, or else their hash, shows them to be the same.
 */
export class StreamTarget implements DownloadTarget {
  readonly takesFolders = false;
  readonly #output: OpenSink;
  #offer?: Offer;
  #written = 0;
  /** The hash of everything written. Kept only if the offer has no validator. */
  #hash?: Hash;
  /** Set while the server resends bytes that were already written. */
  #repeat?: { left: number; hash?: Hash };

  /** Opens the sink at once, so that no link is spent while a FIFO has no reader. */
  static async open(sink: Sink, name: string, signal: AbortSignal): Promise<StreamTarget> {
    const request = new Request("http://localhost/", { signal });
    return new StreamTarget(await openSink(sink, { name, type: "application/octet-stream", request }));
  }

  private constructor(output: OpenSink) {
    this.#output = output;
  }

  get held(): Held | undefined {
    return this.#offer && { offer: this.#offer, bytes: this.#written, whole: false };
  }

  begin(offer: Offer): Promise<void> {
    if (this.#written === 0) {
      this.#offer = offer;
      this.#hash = offer.validator === undefined ? createHash("sha256") : undefined;
    } else if (this.#hash || isSameVersion(this.#offer!, offer)) {
      this.#repeat = { left: this.#written, hash: this.#hash && createHash("sha256") };
    } else {
      return Promise.reject(this.#changed());
    }
    return Promise.resolve();
  }

  resume(): void {
    this.#repeat = undefined;
  }

  async write(chunk: Uint8Array): Promise<void> {
    const fresh = this.#repeat ? this.#skipRepeated(chunk) : chunk;
    if (fresh.length === 0) return;
    this.#hash?.update(fresh);
    await this.#output.writer.write(fresh);
    this.#written += fresh.length;
  }

  async finish(): Promise<Stored> {
    if (this.#repeat) throw this.#changed();
    const { path } = await this.#output.commit();
    return { name: this.#offer!.name, bytes: this.#written, path };
  }

  /** Gives the part of a chunk that is new. */
  #skipRepeated(chunk: Uint8Array): Uint8Array {
    const repeat = this.#repeat!;
    const old = chunk.subarray(0, repeat.left);
    repeat.hash?.update(old);
    repeat.left -= old.length;
    if (repeat.left === 0) {
      if (repeat.hash?.digest("hex") !== this.#hash?.copy().digest("hex")) throw this.#changed();
      this.#repeat = undefined;
    }
    return chunk.subarray(old.length);
  }

  #changed(): TransferError {
    const message = `Cannot continue "${this.#offer!.name}": it has changed, so the output is incomplete`;
    return new TransferError(412, "changed", message);
  }
}
