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

/** By a file's index in the bundle: the name it was stored under, if that differs, or null if it was not stored. */
export type BundleExceptions = Record<number, string | null>;

export const BUNDLE_VERSION = 1;

/** The upload of a file up to this size is mostly round trips. */
export const SMALL_SIZE = 1_000_000;
const MAX_BUNDLE_SIZE = 8_000_000;
const MAX_MEMBERS = 250;
/** Fewer files gain nothing from a bundle, and sent separately they can be cancelled one by one. */
const MIN_MEMBERS = 5;

/** The line that a bundle starts with. */
export function bundleList(files: ListedFile[]): string {
  return `${JSON.stringify({ version: BUNDLE_VERSION, files })}\n`;
}

/**
 * Groups files into bundles, ordered by each group's first file. A group of one is an ordinary upload. `sizeOf` returns
 * Infinity for a file that must be sent alone.
 */
export function pack<T>(files: T[], sizeOf: (file: T) => number): T[][] {
  const groups: T[][] = [];
  let open: T[] | undefined;
  let total = 0;
  for (const file of files) {
    const size = sizeOf(file);
    if (size > SMALL_SIZE) {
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
