import { after, deferred, within } from "../lib/timers.ts";
import type { Exchange } from "../transfer/exchange.ts";
import { closeReply } from "../transfer/sink.ts";
import type { StoredUpload } from "./store.ts";

const KEPT_FOR = 10 * 60 * 1000;
const MAX_KEPT = 1024;
/** How long a run waits for a client to ask again after our last reply was lost, or to fetch the sink's reply. */
export const ASKS_WITHIN = 30_000;

interface Entry {
  upload: StoredUpload;
  onInformed: () => void;
  isInformed?: boolean;
  /** Downloads of the reply that are under way. */
  readers: number;
  cancelTimer: () => void;
}

/**
 * Uploads that finished lately. A client whose last reply was lost asks again, and must learn that its file is stored
 * rather than send it twice.
 */
export class FinishedUploads {
  readonly #entries = new Map<string, Entry>();

  /** Remembers an upload. Resolves once its client has learnt the result, or has had time to. */
  add(upload: StoredUpload, { stallTimeout }: Pick<Exchange, "stallTimeout">): Promise<void> {
    const { id } = upload.record;
    const informed = deferred();
    const cancelTimer = after(KEPT_FOR, () => this.forget(id), { background: true });
    this.#entries.set(id, { upload, onInformed: informed.resolve, readers: 0, cancelTimer });
    if (this.#entries.size > MAX_KEPT) this.forget(this.#entries.keys().next().value!);
    return within(Math.min(stallTimeout, ASKS_WITHIN), informed.promise);
  }

  get(id: string): StoredUpload | undefined {
    return this.#entries.get(id)?.upload;
  }

  /** Says that the client has the result. */
  clientInformed(id: string): void {
    const entry = this.#entries.get(id);
    if (entry) entry.isInformed = true;
    entry?.onInformed();
  }

  /** Whether it has a result that its client has yet to fetch. */
  isUnread(id: string): boolean {
    return this.#entries.has(id) && !this.#entries.get(id)!.isInformed;
  }

  /** Keeps an upload's reply open until the returned function is called. */
  hold(id: string): () => void {
    const entry = this.#entries.get(id);
    if (!entry) return () => {};
    entry.readers++;
    return () => {
      entry.readers--;
      if (entry.readers === 0 && !this.#entries.has(id)) closeReply(entry.upload.result!);
    };
  }

  forget(id: string): void {
    const entry = this.#entries.get(id);
    if (!entry) return;
    this.#entries.delete(id);
    entry.cancelTimer();
    entry.onInformed();
    if (entry.readers === 0) closeReply(entry.upload.result!);
  }
}
