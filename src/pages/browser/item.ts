/** One file, or the text, on the upload page. */
export interface PageItem {
  blob: Blob;
  /** Its name with its folders. Empty for the text, which gets a name of its own. */
  path: string;
  /** Identifies the file, across reloads too. */
  key: string;
  /** One that is `too-large` would be refused, so its content is never sent. */
  state: "ready" | "too-large" | "sending" | "done" | "failed" | "cancelled";
  /** How far it is, in bytes. */
  sent: number;
  /** Bytes that this page has put on the wire, repeats included. */
  transferred: number;
  /** Why it failed. */
  problem: string;
  /** Whether its last byte may have gone out. Only the receiver's word takes that back. */
  mayBeStored?: boolean;
  /** Whether a receiver that may have stored it has been restarted, and no longer knows. */
  isForgotten?: boolean;
  /** Whether it is on its way in a bundle. */
  bundled?: boolean;
  /** Its tus address. */
  url?: string;
  /** The name that the server stored it under. */
  storedAs?: string;
  /** Whether the server has a result to fetch. */
  hasResult?: boolean;
}

/** The items of one press of Send, which the server counts as one transfer. */
export interface PageBatch {
  /**
   * Sends the items that are `ready`. Once none is under way, it gives the paths of files that were picked before a
   * reload, and have not arrived.
   */
  run(): Promise<string[]>;
  /** Stops items that have just been `cancelled`. */
  cancel(items: PageItem[]): void;
  /** Tells the receiver that the page is being left. */
  leave(): void;
}

export function createItem(blob: Blob, path: string, key: string): PageItem {
  return { blob, path, key, state: "ready", problem: "", sent: 0, transferred: 0 };
}

export function isPending(item: PageItem): boolean {
  return item.state === "ready" || item.state === "sending";
}

export function inState(items: PageItem[], ...states: PageItem["state"][]): PageItem[] {
  return items.filter((item) => states.includes(item.state));
}

export function totalSize(items: PageItem[]): number {
  return items.reduce((sum, item) => sum + item.blob.size, 0);
}

/** `1 file`, `2 files`. */
export function countFiles(items: PageItem[]): string {
  return items.length === 1 ? "1 file" : `${items.length} files`;
}
