import { firstOfLargest, type Held } from "../lib/shares.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** What an abandoned transfer has left in the store, in case its client comes back. */
export interface Leftover extends Held {
  bytes: number;
  discard(): Promise<void>;
}

const MAX_LEFTOVERS = 4096;

/** The error for an upload that was discarded for another's sake. */
export function displaced(): TransferError {
  return new TransferError(410, "expired", "The upload was left unfinished, and its room was needed");
}

/** The abandoned transfers of one handler. Together they may keep as many bytes as one transfer may bring. */
export class Leftovers {
  readonly #maxBytes: number;
  /** In the order in which they were abandoned. */
  readonly #all = new Map<unknown, Leftover>();
  #bytes = 0;

  constructor(maxBytes = Infinity) {
    this.#maxBytes = maxBytes;
  }

  /** Where there is no room, the oldest of the network that has most are discarded. A single one always stays. */
  add(key: unknown, leftover: Leftover): void {
    this.delete(key);
    this.#all.set(key, leftover);
    this.#bytes += leftover.bytes;
    while (this.#all.size > MAX_LEFTOVERS || (this.#all.size > 1 && this.#bytes > this.#maxBytes)) {
      const byBytes = this.#bytes > this.#maxBytes;
      const entries = [...this.#all].map(([key, { network, bytes }]) => ({ key, network, bytes }));
      const oldest = firstOfLargest(entries, ({ bytes }) => byBytes ? bytes : 1)!;
      this.#all.get(oldest.key)!.discard().catch(() => {});
      this.delete(oldest.key);
    }
  }

  delete(key: unknown): void {
    this.#bytes -= this.#all.get(key)?.bytes ?? 0;
    this.#all.delete(key);
  }
}
