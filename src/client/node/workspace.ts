/**
 * The private folder in which one run keeps an unfinished download. Its name says which download that is and which
 * process has it. A later run takes it over by renaming it, which only one can do; so no two ever write to one file.
 */
import { lstatSync, mkdirSync, readFileSync, renameSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";
import { isId } from "../../http/download-steps.ts";
import { randomHex } from "../../lib/hex.ts";
import { hasEnded, isRunning, ownerTag } from "../../sinks/owner.ts";
import { namesIn } from "../../sinks/temporary.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import { removeFolder } from "./folders.ts";
import { hasForeignRecord } from "./partial-record.ts";

/** A workspace's name: the download's key, a random suffix and, until it is released, its owner's tag and pid. */
const PATTERN = /^\.pipedrop-get-([0-9a-f]{32})-[0-9a-f]+(?:-([0-9a-z]+)-(\d+))?$/;
/** Days after which a download that nobody has continued is removed. */
export const KEPT_FOR_DAYS = 7;
const ABANDONED_AFTER = KEPT_FOR_DAYS * 24 * 60 * 60 * 1000;
const RUN_FILE = "run.json";
const RUN_VERSION = 1;

/** What a later run needs to know, whatever kind of download this is. */
interface RunRecord {
  /** The id by which the sender knows the download. */
  transfer: string;
  /** What the download is of, once that is known. */
  subject?: string;
  /** Set from just before the download gets its name. */
  naming?: boolean;
}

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
  /** The folders of downloads from other links, whose runs have ended. */
  readonly #leftovers: string[] = [];
  readonly #run: RunRecord;
  #allowed?: number;
  /** Whether an earlier run ended while it gave the download its name, or before it had told the sender. */
  wasNaming: boolean;

  /** Takes over what an earlier run has left of a download in `parent`, or starts afresh. */
  constructor(parent: string, key: string) {
    this.#released = join(parent, `.pipedrop-get-${key}-${randomHex(4)}`);
    this.path = `${this.#released}-${ownerTag()}-${process.pid}`;
    mkdirSync(this.path, { mode: 0o700 });
    let taken = false;
    for (const other of othersBeside(this.path, parent)) {
      if (other.owner === "running") continue;
      if (other.key !== key) {
        const isOfNoUse = other.owner === "ended" && isUnused(other.path);
        if (isOfNoUse || Date.now() - other.lastUsed > ABANDONED_AFTER) removeFolder(other.path);
        else if (other.owner === "ended") this.#leftovers.push(other.path);
      } else if (other.owner === "unseen") this.unseen ??= other.path;
      else if (taken) removeFolder(other.path);
      else taken = this.#takeOver(other.path);
    }
    this.#run = readRun(this.path) ?? { transfer: randomHex(16) };
    this.wasNaming = this.#run.naming === true;
    this.#saveRun();
  }

  get transfer(): string {
    return this.#run.transfer;
  }

  get hasLeftovers(): boolean {
    return this.#leftovers.length > 0;
  }

  /** The permission bits that a new entry gets here. The umask will not do: an ACL overrides it, and Deno hides it. */
  get allowed(): number {
    if (this.#allowed === undefined) {
      const probe = join(this.path, "probe");
      mkdirSync(probe, { recursive: true });
      this.#allowed = lstatSync(probe).mode & 0o777;
      rmdirSync(probe);
    }
    return this.#allowed;
  }

  /** Records what the download is of. A new folder takes over that of another link with this subject, and says so. */
  claim(subject: string): boolean {
    const earlier = isUnused(this.path)
      ? this.#leftovers.find((path) => readRun(path)?.subject === subject)
      : undefined;
    const adopts = earlier !== undefined && this.#takeOver(earlier);
    if (adopts) this.wasNaming = this.#run.naming = readRun(this.path)?.naming === true;
    this.#run.subject = subject;
    this.#saveRun();
    return adopts;
  }

  markNaming(naming: boolean): void {
    this.#run.naming = naming;
    this.#saveRun();
  }

  #saveRun(): void {
    try {
      writeFileSync(join(this.path, RUN_FILE), JSON.stringify({ version: RUN_VERSION, ...this.#run }));
    } catch {
      // The download may have filled the disk, and it can be finished without this record.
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

/** Whether a folder has no bytes, and knows of no download that has its name already. */
function isUnused(folder: string): boolean {
  return namesIn(folder).every((name) => name === RUN_FILE) && !readRun(folder)?.naming;
}

/** Nothing where the record is missing, damaged or of another version. */
function readRun(folder: string): RunRecord | undefined {
  try {
    const { version, transfer, subject, naming } = JSON.parse(readFileSync(join(folder, RUN_FILE), "utf8"));
    return version === RUN_VERSION && isId(transfer) ? { transfer, subject, naming } : undefined;
  } catch {
    return undefined;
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
