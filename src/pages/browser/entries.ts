import type { Entry } from "../../http/manifest.ts";
import { fitName } from "../../lib/file-name.ts";
import type { PageItem } from "./item.ts";
import { fingerprint } from "./storage.ts";

/** Each item as a manifest lists it. A phone may give several photos one name, and those are numbered. */
export function entriesOf(items: PageItem[], textName: string): Map<PageItem, Entry> {
  const pathOf = ({ path }: PageItem) =>
    path.split("/").filter((name) => !/^\.{0,2}$/.test(name)).join("/") || textName;
  const paths = new Set(items.map(pathOf));
  const taken = new Set([...paths].flatMap(foldersAbove));
  const entries = new Map<PageItem, Entry>();
  // Sorted, so that the same files get the same names after a reload.
  for (const item of [...items].sort((a, b) => a.key < b.key ? -1 : 1)) {
    const own = pathOf(item);
    const start = own.lastIndexOf("/") + 1;
    let path = own;
    for (let number = 1; taken.has(path) || (path !== own && paths.has(path)); number++) {
      path = own.slice(0, start) + fitName(own.slice(start), ` (${number})`);
    }
    taken.add(path);
    const { blob } = item;
    const version = blob instanceof File
      ? { modified: blob.lastModified || undefined }
      : { stamp: `${fingerprint([item])}` };
    entries.set(item, { path, kind: "file", size: blob.size, type: blob.type || undefined, ...version });
  }
  return entries;
}

function foldersAbove(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
