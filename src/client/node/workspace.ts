/**
 * The private folder in which one run keeps an unfinished download. Its name says which download that is and which
 * process has it. A later run takes it over by renaming it, which only one can do; so no two ever write to one file.
 */
import { lstatSync, mkdirSync, renameSync, rmSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { randomHex } from "../../lib/hex.ts";
import { hasEnded, isRunning, ownerTag } from "../../sinks/owner.ts";
import { namesIn } from "../../sinks/temporary.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import { hasForeignRecord } from "./partial-record.ts";

/** A workspace's name: the download's key, a random suffix and, until it is released, its owner's tag and pid. */
const PATTERN = /^\.pipedrop-get-([0-9a-f]{32})-[0-9a-f]+(?:-([0-9a-z]+)-(\d+))?$/;
/** Milliseconds after which a download that nobody has continued is removed. */
const ABANDONED_AFTER = 7 * 24 * 60 * 60 * 1000;

/** Another run's folder. Its owner is `unseen` on another machine, in another container, or to Deno without -A. */
interface Other {
  path: string;
  key: string;
  owner: "ended" | "running" | "unseen";
  lastUsed: number;
}

export class Workspace {
  readonly path: string;
  /** A folder with the same download whose owner may yet write to it, so that it can be copied but not taken. */
  readonly unseen?: string;
  /** The path that `release` renames the folder to, which names no owner. */
  readonly #released: string;

  /** Takes over what an earlier run has left of a download in `parent`, or starts afresh. */
  constructor(parent: string, key: string) {
    this.#released = join(parent, `.pipedrop-get-${key}-${randomHex(4)}`);
    this.path = `${this.#released}-${ownerTag()}-${process.pid}`;
    mkdirSync(this.path, { mode: 0o700 });
    let taken = false;
    for (const other of othersBeside(this.path, parent)) {
      if (other.owner === "running") continue;
      if (other.key !== key) {
        if (Date.now() - other.lastUsed > ABANDONED_AFTER) removeFolder(other.path);
      } else if (other.owner === "unseen") this.unseen ??= other.path;
      else if (taken) removeFolder(other.path);
      else taken = this.#takeOver(other.path);
    }
  }

  /** Leaves the folder to a later run, and gives its path. */
  release(): string {
    try {
      renameSync(this.path, this.#released);
      return this.#released;
    } catch {
      return this.path;
    }
  }

  #takeOver(path: string): boolean {
    try {
      // Windows renames nothing onto a folder, even an empty one.
      removeFolder(this.path);
      renameSync(path, this.path);
      return true;
    } catch {
      mkdirSync(this.path, { mode: 0o700, recursive: true });
      return false;
    }
  }
}

/** Removes a folder where that is possible. Failing to tidy up must not hide how a download ended. */
export function removeFolder(path: string): void {
  try {
    rmSync(path, { recursive: true, force: true });
  } catch {
    // Out of our reach.
  }
}

/** Other workspaces, newest first. Anyone could plant one in a shared folder, so only our own user's count. */
function othersBeside(own: string, parent: string): Other[] {
  const { uid } = lstatSync(own);
  const others: Other[] = [];
  for (const name of namesIn(parent)) {
    const [, key, tag, pid] = name.match(PATTERN) ?? [];
    const path = join(parent, name);
    if (!key || path === own) continue;
    const stats = lstatSync(path, { throwIfNoEntry: false });
    if (!stats?.isDirectory() || (!onWindows && stats.uid !== uid) || hasForeignRecord(path)) continue;
    const lastUsed = stats.mtimeMs;
    others.push({ path, key, lastUsed, owner: tag ? stateOf(tag, Number(pid), lastUsed) : "ended" });
  }
  return others.sort((a, b) => b.lastUsed - a.lastUsed);
}

function stateOf(tag: string, pid: number, lastUsed: number): Other["owner"] {
  if (isRunning(tag, pid)) return "running";
  return hasEnded(tag, pid, lastUsed) ? "ended" : "unseen";
}
