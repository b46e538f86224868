/** What a browser keeps about a link between visits. Where storage is forbidden or full, a reload starts afresh. */
import { generatedStem } from "../../lib/file-name.ts";
import type { PageItem } from "./item.ts";

/** The transfers of a link that are not whole. The receiver knows what is in them. */
export interface SavedTransfers {
  /** Their secret ids, the latest first. */
  ids: string[];
  /** The name for a text, which must be the same if it is sent again. */
  textName: string;
  /** Whether the latest was broken off. */
  isUnfinished: boolean;
  /** The id of the page that sent the latest. */
  page?: string;
}

/** An unfinished batch that has no manifest. It holds no names and no content. */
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
  /** That page's id. */
  page?: string;
}

const MAX_AGE_MS = 24 * 60 * 60 * 1000;
const VERSION = 1;
const MAX_IDS = 4;
const KEY_RANGE = 1_000_000;

export function loadTransfers(link: string): SavedTransfers {
  const saved = tryStorage(() => JSON.parse(localStorage.getItem(transfersKey(link))!));
  if (saved?.version === VERSION && Date.now() - saved.saved < MAX_AGE_MS) return saved;
  return { ids: [], textName: `${generatedStem()}.txt`, isUnfinished: false };
}

/** The text is kept only while a transfer is unfinished. */
export function saveTransfers(link: string, { ids, ...rest }: SavedTransfers): void {
  tryStorage(() => {
    const saved = { version: VERSION, saved: Date.now(), ids: ids.slice(0, MAX_IDS), ...rest };
    if (ids.length > 0) localStorage.setItem(transfersKey(link), JSON.stringify(saved));
    else localStorage.removeItem(transfersKey(link));
    if (!rest.isUnfinished) sessionStorage.removeItem(keyOf(link));
  });
}

function transfersKey(link: string): string {
  return `${keyOf(link)}:transfers`;
}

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
function tryStorage<T>(use: () => T): T | undefined {
  try {
    return use();
  } catch {
    return undefined;
  }
}

/** A short hash of the link: whatever is served at this host and port next can read the storage. */
function keyOf(link: string): string {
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
