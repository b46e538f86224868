/**
 * A bundle is many small files in one resumable upload: a line of JSON that lists them, and then their bytes one after
 * another. A request for each would take several times as long as their bytes.
 */

/** A file as a bundle lists it. The fields are those of a browser's `File`. */
export interface ListedFile {
  name: string;
  size: number;
  type?: string;
  lastModified?: number;
}

/** By its place in a bundle: the other name that a file got, or null for one that was not stored. */
export type BundleExceptions = Record<number, string | null>;

export const BUNDLE_VERSION = 1;

const MAX_MEMBER_SIZE = 1_000_000;
const MAX_BUNDLE_SIZE = 8_000_000;
const MAX_MEMBERS = 250;
/** So few gain nothing, and each can be cancelled more exactly by itself. */
const MIN_MEMBERS = 5;

/** The line that a bundle starts with. */
export function bundleList(files: ListedFile[]): string {
  return `${JSON.stringify({ version: BUNDLE_VERSION, files })}\n`;
}

/**
 * Sorts files into the groups that travel together, in the order of their first. A group of one is no bundle. `sizeOf`
 * gives Infinity for a file that must travel alone.
 */
export function pack<T>(files: T[], sizeOf: (file: T) => number): T[][] {
  const groups: T[][] = [];
  let open: T[] | undefined;
  let total = 0;
  for (const file of files) {
    const size = sizeOf(file);
    if (size > MAX_MEMBER_SIZE) {
      groups.push([file]);
      continue;
    }
    total += size;
    if (!open || open.length === MAX_MEMBERS || total > MAX_BUNDLE_SIZE) {
      open = [];
      groups.push(open);
      total = size;
    }
    open.push(file);
  }
  return groups.flatMap((group) => group.length < MIN_MEMBERS ? group.map((file) => [file]) : [group]);
}
