/** What a run of `put` records, so that the next can resume where it stopped. */
import type { BatchName } from "../../uploader/tus-client.ts";

/** Files are named by their keys, and uploads by their addresses. */
export type JournalEntry =
  /** A transfer with a manifest has begun. `paths` is a hash of what it sends, whichever link that goes to. */
  | { transfer: string; paths: string }
  /** A batch has begun. With null, the last one has been ended. */
  | { batch: BatchName | null }
  /** An upload has been created for these files. */
  | { upload: string; files: string[] }
  /** An upload is over, and has stored these files. */
  | { upload: string; stored: string[] };

/** Where the entries are kept. Its calls never fail: without them a run only starts afresh. */
export interface JournalStore {
  /** The entries of earlier runs. */
  entries: JournalEntry[];
  append(entry: JournalEntry): void;
  /** Records the id of the run's transfer. */
  setTransfer(id: string): void;
  /** The ids of transfers of the same paths to other links, whose runs have ended without finishing them. */
  otherTransfers(): Promise<{ id: string; remove(): void }[]>;
  /** Called in place of `close` where no later run has a use for the entries. */
  remove(): void;
  close(): void;
}

/** The state that the entries add up to. */
export class Journal {
  /** The id of the transfer that an earlier run began. */
  transfer?: string;
  /** The batch that the server may still be waiting for. */
  batch?: BatchName;
  /** How many files that batch has stored. */
  counted = 0;
  /** The files that any batch has stored. */
  readonly stored = new Set<string>();
  /** The files of each unfinished upload. */
  readonly #uploads = new Map<string, string[]>();
  readonly #store: JournalStore;
  readonly #endpoint: string;

  constructor(store: JournalStore, endpoint: URL) {
    this.#store = store;
    this.#endpoint = endpoint.origin + endpoint.pathname;
    for (const entry of store.entries) this.#apply(entry);
  }

  get unfinished(): { url: URL; keys: string[] }[] {
    return [...this.#uploads].map(([upload, keys]) => {
      return { url: new URL(/^https?:/.test(upload) ? upload : this.#endpoint + upload), keys };
    });
  }

  setBatch(batch: BatchName | null): void {
    this.#record({ batch });
  }

  created(url: URL, files: string[]): void {
    this.#record({ upload: this.#relativeAddress(url), files });
  }

  ended(url: URL, stored: string[] = []): void {
    this.#record({ upload: this.#relativeAddress(url), stored });
  }

  /** An upload's address relative to the link, which is secret and must not be written down. */
  #relativeAddress({ origin, pathname, search }: URL): string {
    const address = origin + pathname + search;
    return address.startsWith(this.#endpoint) ? address.slice(this.#endpoint.length) : address;
  }

  #record(entry: JournalEntry): void {
    this.#store.append(entry);
    this.#apply(entry);
  }

  #apply(entry: JournalEntry): void {
    if ("transfer" in entry) {
      this.transfer = entry.transfer;
    } else if ("batch" in entry) {
      this.batch = entry.batch ?? undefined;
      this.counted = 0;
    } else if ("files" in entry) {
      this.#uploads.set(entry.upload, entry.files);
    } else {
      this.#uploads.delete(entry.upload);
      this.counted += entry.stored.length;
      for (const key of entry.stored) this.stored.add(key);
    }
  }
}
