/** The bytes that the page sends, and whether they can still be read. */
import type { PageItem } from "./item.ts";
import type { XhrBody } from "./request.ts";

/** The bytes of one upload. Where `read` throws, its files fail as unreadable. */
export interface ItemContent {
  size: number;
  /** Some of its bytes, which are valid until the next call. */
  read(start: number, end: number): XhrBody | Promise<XhrBody>;
  /** How many of the blob's own bytes are in the first `sent`. */
  ownBytes(sent: number): number;
}

export function plainContent(blob: Blob): ItemContent {
  return { size: blob.size, read: (start, end) => blob.slice(start, end), ownBytes: (sent) => sent };
}

/** Called after a failed request, since a file that has changed or gone fails just as a broken connection does. */
export async function checkReadable(items: PageItem[]): Promise<void> {
  if (!await areReadable(items.map(({ blob }) => blob)) && await canReadBlobs()) throw new Error("Cannot read a file");
}

/** WebKit can read no blob at all once a page has begun to be left, and that says nothing of the files. */
export function canReadBlobs(): Promise<boolean> {
  return areReadable([new Blob(["-"])]);
}

function areReadable(blobs: Blob[]): Promise<boolean> {
  return Promise.all(blobs.map((blob) => blob.slice(0, 1).arrayBuffer())).then(() => true, () => false);
}
