import type { Item } from "./item.ts";

/** An unfinished batch. It holds no names and no content. */
export interface Remembered {
  batch: string;
  /** A hash of its files' names, sizes and times, and of its text. */
  mark: number;
  /** The tus address of each item, below the link. */
  places: string[];
  saved: number;
  /** Whether its page was still open then. */
  open: boolean;
}

/** What a browser keeps about a link from one visit to the next. */
export interface Memory {
  recall(): Remembered | undefined;
  /** Saves a batch, or with none forgets it. */
  keep(batch?: Remembered): void;
  /** Saves the text of a batch for this tab alone; or with none, gives it back. */
  draft(text?: string): string;
  markOf(items: Item[]): number;
}

/** The memory of a link. Where storage is forbidden or full, a reload merely starts afresh. */
export function memory(link: string): Memory {
  const hash = (text: string) => {
    let [low, high] = [1, 2];
    for (let at = 0; at < text.length; at++) {
      low = Math.imul(low ^ text.charCodeAt(at), 2654435761);
      high = Math.imul(high ^ low >>> 15, 1597334677);
    }
    return (high >>> 11) * 2 ** 32 + (low >>> 0);
  };
  // Whatever is served at this host and port next can read the storage, so the link itself stays out of it.
  const key = `pipedrop:${hash(link) % 1e6}`;
  return {
    recall() {
      try {
        const found: Remembered = JSON.parse(localStorage[key]);
        if (Date.now() - found.saved < 864e5) return found;
        localStorage.removeItem(key);
      } catch {
        // Nothing is kept.
      }
    },
    keep(batch) {
      try {
        if (batch) localStorage[key] = JSON.stringify(batch);
        else for (const storage of [localStorage, sessionStorage]) storage.removeItem(key);
      } catch {
        // Nothing can be kept.
      }
    },
    draft(text) {
      try {
        return sessionStorage[key] = text ?? sessionStorage[key] ?? "";
      } catch {
        return "";
      }
    },
    markOf: (items) => hash(items.map((item) => item.key).join()),
  };
}
