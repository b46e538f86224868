/** Writes a folder's entries into a private folder as they come. Links are only noted, so nothing is written through one. */
import { chmodSync, closeSync, fchmodSync, futimesSync, mkdirSync, openSync, writeSync } from "node:fs";
import { join } from "node:path";
import type { LeftOut } from "../../http/download-steps.ts";
import { safeName, windowsName } from "../../lib/file-name.ts";
import { type Deferred, deferred } from "../../lib/timers.ts";
import { ActionError, saving, type TransferError } from "../../lib/transfer-error.ts";
import { removeQuietly } from "../../sinks/temporary.ts";
import { fsync } from "../../system/io/descriptors.ts";
import { codeOf, explainSystemError, reasonOf } from "../../system/io/system-error.ts";
import { onWindows } from "../../system/runtime/windows.ts";

/** What an entry had at the sender. The time is in epoch milliseconds. */
export interface Status {
  mode?: number;
  modified?: number;
}

/** All that is known of a tree beside its files, by path. Plain data, so that it can be stored. */
export interface TreeNotes {
  folders: [path: string, status: Status][];
  links: [path: string, link: { target: string; modified?: number }][];
  leftOut: LeftOut[];
}

/** Errors that concern one entry. Any other, such as a full disk, would meet the next entry too. */
const OF_ONE_ENTRY = ["ENAMETOOLONG", "EEXIST", "ENOTDIR", "EISDIR", "EINVAL", "EILSEQ", "EFBIG", "EMLINK", "ENOENT"];
/** Files that may wait for their sync, each with its descriptor. */
const MAX_SYNCING = 64;
/** A path without these is safe as it is, if it is short. */
const NEEDS_CARE = /^[./]|\/\.{0,2}(\/|$)|[\\:\p{Cc}\p{Cs}]/u;
const SHORT_PATH = 85;

export class TreeWriter {
  readonly root: string;
  /** The folders that exist, parents first. */
  readonly folders = new Map<string, Status>();
  readonly links = new Map<string, TreeNotes["links"][number][1]>();
  leftOut: LeftOut[] = [];
  readonly #allowed: number;
  readonly #hasWindowsNames: boolean;
  #file?: { path: string; fd: number; status: Status; isResumed: boolean };
  #syncing = 0;
  #synced?: Deferred<void>;
  #failure?: TransferError;

  /** `allowed` has the permission bits that a new file may have. */
  constructor(root: string, allowed: number) {
    this.root = root;
    this.#allowed = allowed;
    mkdirSync(root, { recursive: true });
    this.#hasWindowsNames = onWindows || refusesOddNames(root);
  }

  get notes(): TreeNotes {
    return { folders: [...this.folders], links: [...this.links], leftOut: this.leftOut };
  }

  restore({ folders, links, leftOut }: TreeNotes): void {
    for (const [path, status] of folders) this.addFolder(path, status);
    for (const [path, link] of links) this.links.set(path, link);
    this.leftOut = leftOut;
  }

  /** A sender's path by the rules for an upload's name. Nothing, and it is left out, if it is too long. */
  pathFor(given: string): string | undefined {
    try {
      const path = given.length <= SHORT_PATH && !NEEDS_CARE.test(given) ? given : safePath(given);
      return this.#hasWindowsNames ? path.split("/").map(windowsName).join("/") : path;
    } catch {
      return void this.lose(given, "the name is too long");
    }
  }

  lose(path: string, reason: string): void {
    this.leftOut.push({ path, reason, isLoss: true });
  }

  addFolder(path: string, status: Status): void {
    try {
      this.#makeFolder(path, status.mode);
      this.folders.set(path, status);
    } catch (error) {
      this.#fail(path, error);
    }
  }

  addLink(path: string, target: string, modified?: number): void {
    try {
      this.#makeFolder(parentOf(path));
      this.links.set(path, { target, modified });
    } catch (error) {
      this.#fail(path, error);
    }
  }

  /** Starts a file, or with `isResumed` adds to it. Says whether it could; if not, the file is left out. */
  open(path: string, status: Status, isResumed = false): boolean {
    this.pause();
    const place = `${this.root}/${path}`;
    try {
      this.#makeFolder(parentOf(path));
      if (isResumed) chmodSync(place, 0o600);
      this.#file = { path, status, isResumed, fd: openSync(place, isResumed ? "a" : "wx", status.mode ?? 0o666) };
      return true;
    } catch (error) {
      return this.#fail(path, error);
    }
  }

  /** Adds to the open file, and says whether it could. With one job to do, a trip to the thread pool gains nothing. */
  write(bytes: Uint8Array): boolean {
    const { path, fd } = this.#file!;
    try {
      for (let at = 0; at < bytes.length;) at += writeSync(fd, bytes, at, bytes.length - at);
      return true;
    } catch (error) {
      this.#fail(path, error);
      this.remove(path);
      return false;
    }
  }

  /** Ends the open file, which is synced in the background. Gives a promise if the next one has to wait. */
  close(): Promise<void> | undefined {
    const { path, fd, status: { mode = 0o666, modified }, isResumed } = this.#file!;
    this.#file = undefined;
    try {
      if (modified !== undefined) futimesSync(fd, new Date(), new Date(modified));
      if (isResumed) fchmodSync(fd, mode & this.#allowed);
    } catch {
      // A file system that cannot store a time or a mode can still store the file.
    }
    this.#syncing++;
    fsync(fd).finally(() => closeSync(fd)).catch((error) => {
      // The system reports a lost write only once, so a later run must not find the file.
      removeQuietly(join(this.root, path));
      this.#failure ??= failure(path, error);
    }).then(() => {
      this.#syncing--;
      this.#synced?.resolve();
    });
    return this.#syncing >= MAX_SYNCING || this.#failure ? this.#until(MAX_SYNCING / 2) : undefined;
  }

  /** Leaves the open file unfinished. */
  pause(): void {
    if (this.#file) closeSync(this.#file.fd);
    this.#file = undefined;
  }

  remove(path: string): void {
    if (this.#file?.path === path) this.pause();
    removeQuietly(join(this.root, path));
  }

  /** Resolves once every finished file is durable. */
  flush(): Promise<void> {
    return this.#until(0);
  }

  async #until(syncing: number): Promise<void> {
    while (this.#syncing > syncing) await (this.#synced ??= deferred()).promise.then(() => this.#synced = undefined);
    if (this.#failure) throw this.#failure;
  }

  /** Its owner may write to a folder until it has all of its content. */
  #makeFolder(path: string, mode = 0o777): void {
    if (path === "" || this.folders.has(path)) return;
    this.#makeFolder(parentOf(path));
    mkdirSync(`${this.root}/${path}`, { mode: mode | 0o700, recursive: true });
    this.folders.set(path, {});
  }

  #fail(path: string, error: unknown): false {
    if (!OF_ONE_ENTRY.includes(codeOf(error))) throw failure(path, error);
    this.lose(path, reasonOf(error));
    return false;
  }
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf("/")));
}

/** The first segment is made safe by itself, so that it is the same in every path below it. */
function safePath(given: string): string {
  const [top, ...below] = given.split("/").filter((segment) => !/^\.{0,2}$/.test(segment));
  return safeName([safeName(top ?? "") || "_", ...below].join("/"));
}

/** FAT and some shares take only the names that Windows does. */
function refusesOddNames(folder: string): boolean {
  const path = join(folder, ".:?");
  try {
    closeSync(openSync(path, "w"));
    removeQuietly(path);
    return false;
  } catch (error) {
    return codeOf(error) === "EINVAL";
  }
}

function failure(path: string, cause: unknown): TransferError {
  const { status, code } = explainSystemError(cause);
  return new ActionError(status, code === "internal" ? "io" : code, saving(path), reasonOf(cause), { cause });
}
