/** Makes the symbolic links that a transfer brings. They come last, so that nothing is ever written through one. */
import { lstatSync, lutimesSync, readlinkSync, renameSync, symlinkSync, unlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { onWindows } from "../system/runtime/windows.ts";
import { removeQuietly, temporaryPath } from "./temporary.ts";

export interface NewLink {
  /** Its path below the root. The folders on the way exist, and none is a link. */
  segments: string[];
  target: string;
  /** In epoch milliseconds. */
  modified?: number;
}

/** As many as Linux follows. */
const MAX_HOPS = 40;
export const UNSAFE_LINK = "it is a link that does not end inside its folder";
export const NO_LINKS = "the destination cannot hold symbolic links";
/** FAT, some shares, and Deno where its permissions name folders. */
const UNSUPPORTED = ["EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "NotCapable"];

/**
 * Makes each link that is relative and ends inside its own top folder, also by way of other links. Gives for each the
 * reason why it was left out, or nothing. With `merges`, a link replaces a file or link of its name. The caller syncs
 * the folders.
 */
export function makeLinks(root: string, links: NewLink[], merges: boolean): (string | undefined)[] {
  if (onWindows) return links.map(() => NO_LINKS);
  const targets = new Map(links.map(({ segments, target }) => [segments.join("/"), target]));
  const onDisk = (path: string) => findOnDisk(join(root, path));
  const problems = links
    .map((link) => whyUnsafe(link, (path) => targets.get(path) ?? onDisk(path), merges))
    .map((problem, index) => problem ?? make(root, links[index]!, merges));
  // A link that could not be made, as where a folder has its name, changes where the links through it lead.
  return links.map((link, index) => {
    if (problems[index]) return problems[index];
    const problem = whyUnsafe(link, onDisk, merges);
    if (problem) unlinkSync(join(root, ...link.segments));
    return problem;
  });
}

/** A link's target, true for a folder, or false. */
function findOnDisk(path: string): string | boolean {
  try {
    const stats = lstatSync(path);
    return stats.isSymbolicLink() ? readlinkSync(path) : stats.isDirectory();
  } catch {
    return false;
  }
}

/**
 * Follows a link as the system would. A `..` must step out of a folder that exists: whatever else has that name could
 * become a link later. Where transfers merge, the next can redirect any link, so no `..` may follow one.
 */
function whyUnsafe(
  { segments, target }: NewLink,
  find: (path: string) => string | boolean,
  merges: boolean,
): string | undefined {
  const place = segments.slice(0, -1);
  let hops = 0;

  function follow(target: string): boolean {
    if (++hops > MAX_HOPS || target === "" || target.startsWith("/") || target.includes("\0")) return false;
    const hopsBefore = hops;
    for (const step of target.split("/")) {
      if (step === "" || step === ".") continue;
      if (step === "..") {
        if (place.length === 1 || find(place.join("/")) !== true || (merges && hops > hopsBefore)) return false;
        place.pop();
        continue;
      }
      const found = find([...place, step].join("/"));
      if (typeof found !== "string") place.push(step);
      else if (!follow(found)) return false;
    }
    return true;
  }

  return place.length > 0 && follow(target) ? undefined : UNSAFE_LINK;
}

function make(root: string, { segments, target, modified }: NewLink, replaces: boolean): string | undefined {
  const path = join(root, ...segments);
  const made = replaces ? temporaryPath(dirname(path)) : path;
  try {
    symlinkSync(target, made);
    if (modified !== undefined) setTime(made, modified);
    if (replaces) renameSync(made, path);
    return undefined;
  } catch (error) {
    if (replaces) removeQuietly(made);
    return UNSUPPORTED.includes(codeOf(error) || (error as Error).name) ? NO_LINKS : reasonOf(error);
  }
}

function setTime(path: string, modified: number): void {
  try {
    lutimesSync(path, new Date(), new Date(modified));
  } catch {
    // Not every file system keeps a link's time.
  }
}
