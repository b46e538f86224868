/** Makes the symbolic links that a transfer brings. They come last, so that nothing is ever written through one. */
import { lstatSync, lutimesSync, readlinkSync, renameSync, symlinkSync, unlinkSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { codeOf, reasonOf } from "../system/io/system-error.ts";
import { timeSlice } from "../system/io/time-slice.ts";
import { onWindows } from "../system/runtime/windows.ts";
import { NO_LINKS } from "../transfer/tree.ts";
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
/** The names in a target, with those of the links on its way. It bounds the work that one link can cause. */
const MAX_STEPS = 256;
export const UNSAFE_LINK = "it is a link that does not end inside its folder";
/** FAT, some shares, and Deno where its permissions name folders. */
const UNSUPPORTED = ["EPERM", "ENOTSUP", "EOPNOTSUPP", "ENOSYS", "NotCapable"];

/**
 * Makes each link that is relative and ends inside its own top folder, also by way of other links. Gives for each the
 * reason why it was left out, or nothing. With `merges`, a link replaces a file or link of its name. The caller syncs
 * the folders.
 */
export async function makeLinks(root: string, links: NewLink[], merges: boolean): Promise<(string | undefined)[]> {
  if (onWindows) return links.map(() => NO_LINKS);
  const targets = new Map(links.map(({ segments, target }) => [segments.join("/"), target]));
  const onDisk = (path: string) => findOnDisk(join(root, path));
  const slice = timeSlice();
  const problems: (string | undefined)[] = [];
  for (const link of links) {
    if (slice.isOver()) await slice.pause();
    const target = safeTarget(link, (path) => targets.get(path) ?? onDisk(path));
    problems.push(target === undefined ? UNSAFE_LINK : make(root, { ...link, target }, merges));
  }
  // A link that could not be made, as where a folder has its name, changes where the links through it lead.
  for (const [index, { segments }] of links.entries()) {
    if (slice.isOver()) await slice.pause();
    const target = problems[index] === undefined && onDisk(segments.join("/"));
    if (typeof target !== "string" || safeTarget({ segments, target }, onDisk) === target) continue;
    unlinkSync(join(root, ...segments));
    problems[index] = UNSAFE_LINK;
  }
  return problems;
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
 * Follows a link as the system would, and gives its target if it ends inside. A `..` must step out of a folder that
 * exists: whatever else has that name could become a link later. A later transfer can also redirect any link, so a
 * target with a `..` after a link is rewritten to take the direct way.
 */
function safeTarget({ segments, target }: NewLink, find: (path: string) => string | boolean): string | undefined {
  const start = segments.slice(0, -1);
  const place = [...start];
  let direct = target;
  let hops = 0;
  let steps = 0;

  function follow(target: string, isOwn: boolean): boolean {
    const names = target.split("/", MAX_STEPS + 1);
    if (++hops > MAX_HOPS || (steps += names.length) > MAX_STEPS || names[0] === "" || target.includes("\0")) {
      return false;
    }
    for (const [index, name] of names.entries()) {
      if (name === "" || name === ".") continue;
      if (name === "..") {
        if (place.length === 1 || find(place.join("/")) !== true) return false;
        place.pop();
        if (!isOwn || hops === 1) continue;
        const way = posix.relative(`/${start.join("/")}`, `/${place.join("/")}`) || ".";
        direct = [way, ...names.slice(index + 1)].join("/");
        continue;
      }
      const found = find([...place, name].join("/"));
      if (typeof found !== "string") place.push(name);
      else if (!follow(found, false)) return false;
    }
    return true;
  }

  return start.length > 0 && follow(target, true) ? direct : undefined;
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
