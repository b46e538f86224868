/** One file, or the text, on its way. */
export interface PageItem {
  blob: Blob;
  /** Its name with its folders. Empty for the text, which the server names. */
  path: string;
  /** Tells it from other files, across reloads too. */
  key: string;
  /** One that is `too-large` would be refused, and is never sent. */
  state: "ready" | "too-large" | "sending" | "done" | "failed" | "cancelled";
  /** How far it is, in bytes. */
  sent: number;
  /** Bytes that this page has put on the wire, repeats included. */
  transferred: number;
  /** Why it is held up, or why it failed. Empty if all is well. */
  note: string;
  /** Whether its last byte may have gone out, and the server has been silent since. */
  unconfirmed?: boolean;
  /** Whether it is on its way in a bundle. */
  bundled?: boolean;
  /** Whether a bundle has failed to bring it, so that it needs an upload of its own. */
  alone?: boolean;
  /** Its tus address. */
  url?: string;
  /** The name that the server stored it under. */
  storedAs?: string;
  /** Whether the server has a result to fetch. */
  hasResult?: boolean;
}

/** An item of which nothing has been sent. */
export function createItem(blob: Blob, path: string, key: string): PageItem {
  return { blob, path, key, state: "ready", note: "", sent: 0, transferred: 0 };
}

/** Whether an item is being sent or waits to be. */
export function isPending(item: PageItem): boolean {
  return item.state === "ready" || item.state === "sending";
}

/** The items that are in one of some states. */
export function inState(items: PageItem[], ...states: PageItem["state"][]): PageItem[] {
  return items.filter((item) => states.includes(item.state));
}

/** The items' bytes together. */
export function totalSize(items: PageItem[]): number {
  return items.reduce((sum, item) => sum + item.blob.size, 0);
}

/** `1 file`, `2 files`. */
export function countFiles(items: PageItem[]): string {
  return items.length === 1 ? "1 file" : `${items.length} files`;
}
