/** What a browser keeps about a link between visits. Where storage is forbidden or full, a reload starts afresh. */
import type { PageItem } from "./item.ts";

/** An unfinished batch, as it is stored. It holds no names and no content. */
export interface SavedBatch {
  /** Its id. */
  batch: string;
  /** The {@link fingerprint} of its items. */
  mark: number;
  /** The tus address of each item, below the link. Empty for one that has none yet. */
  places: string[];
  /** By the tus address of each bundle, the indexes of its items. */
  bundles?: Record<string, number[]>;
  /** When it was saved, in epoch milliseconds. */
  saved: number;
  /** Whether its page was still open then. */
  open: boolean;
}

const MAX_AGE_MS = 24 * 60 * 60 * 1000;
const KEY_RANGE = 1_000_000;

/** The link's unfinished batch, if there is a recent one. */
export function loadBatch(link: string): SavedBatch | undefined {
  return tryStorage(() => {
    const json = localStorage.getItem(keyOf(link));
    if (json === null) return undefined;
    const batch: SavedBatch = JSON.parse(json);
    if (Date.now() - batch.saved < MAX_AGE_MS) return batch;
    localStorage.removeItem(keyOf(link));
  });
}

export function saveBatch(link: string, batch: SavedBatch): void {
  tryStorage(() => localStorage.setItem(keyOf(link), JSON.stringify(batch)));
}

/** Forgets the batch and its text. */
export function forgetBatch(link: string): void {
  tryStorage(() => {
    localStorage.removeItem(keyOf(link));
    sessionStorage.removeItem(keyOf(link));
  });
}

export function loadText(link: string): string {
  return tryStorage(() => sessionStorage.getItem(keyOf(link))) || "";
}

/** Saves the text of a batch, for this tab alone. */
export function saveText(link: string, text: string): void {
  tryStorage(() => sessionStorage.setItem(keyOf(link), text));
}

/** A hash of the files' names, sizes and times, and of the text. */
export function fingerprint(items: PageItem[]): number {
  return hash(items.map((item) => item.key).sort().join());
}

/** Gives nothing where storage is forbidden or full. */
export function tryStorage<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** A short hash of the link: whatever is served at this host and port next can read the storage. */
export function keyOf(link: string): string {
  return `pipedrop:${hash(link) % KEY_RANGE}`;
}

/** A multiplicative hash of 53 bits. Over plain HTTP there is no `crypto.subtle`. */
function hash(text: string): number {
  let low = 1;
  let high = 2;
  for (let index = 0; index < text.length; index++) {
    low = Math.imul(low ^ text.charCodeAt(index), 2654435761);
    high = Math.imul(high ^ (low >>> 15), 1597334677);
  }
  return (high >>> 11) * 2 ** 32 + (low >>> 0);
}
