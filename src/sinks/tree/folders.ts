/** The folders of one transfer, and the links in them. No step follows a symbolic link. */
import { accessSync, chmodSync, constants, lstatSync, lutimesSync, mkdirSync, type Stats } from "node:fs";
import { join } from "node:path";
import { fitName } from "../../lib/file-name.ts";
import { inParallel } from "../../lib/parallel.ts";
import { isNewFolder, markNewFolder, syncFolder } from "../../system/io/folder-sync.ts";
import { codeOf } from "../../system/io/system-error.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import { onWindows } from "../../system/runtime/windows.ts";
import { topKeyOf, type TreeEntry, type TreeLink } from "../../transfer/tree.ts";
import type { FolderDestination } from "../destination.ts";
import { statOfSync } from "../existing.ts";
import { replaces } from "../if-exists.ts";
import { makeLinks, UNSAFE_LINK } from "../links.ts";
import { taken } from "../placement.ts";
import { removeIfEmpty } from "../state-folder.ts";
import { removeQuietly } from "../temporary.ts";
import type { Top, TransferRecord } from "./record.ts";

const OWNER = 0o700;
/** What lets others list a folder, or enter it. */
const VISIBLE = 0o055;
const SYNCS_AT_ONCE = 16;

export class Folders {
  readonly #destination: FolderDestination;
  readonly #record: TransferRecord;
  readonly #merges: boolean;
  /** The paths of those that are known to be folders, and whether this process made each. */
  readonly #known = new Map<string, boolean>();

  constructor(destination: FolderDestination, record: TransferRecord) {
    this.#destination = destination;
    this.#record = record;
    this.#merges = replaces(destination.ifExists);
  }

  /** Checks each folder again when it is next needed, since it may have been moved. */
  forget(): void {
    this.#known.clear();
  }

  /** The path of an entry inside a folder, if that folder has its name already. */
  find(entry: TreeEntry, [top, ...below]: string[]): string[] | undefined {
    const name = this.#merges ? top : this.#ownTop(entry)?.name;
    if (name === undefined) return undefined;
    const segments = [name, ...below];
    for (let depth = 1; depth < segments.length; depth++) {
      const path = this.#pathOf(segments.slice(0, depth));
      if (!this.#known.has(path) && !statOfSync(path)?.isDirectory()) return undefined;
    }
    return segments;
  }

  /** Makes a folder with those above it, and gives its path as it turned out. `mode` is for the last. */
  make(entry: TreeEntry, [top, ...below]: string[], mode?: number): string[] {
    const segments = [this.#makeTop(entry, top!, below.length === 0 ? mode : undefined), ...below];
    if (this.#known.has(this.#pathOf(segments)) && mode === undefined) return segments;
    for (let depth = 1; depth <= segments.length; depth++) {
      this.#makeOrEnter(segments.slice(0, depth), depth === segments.length ? mode : undefined);
    }
    return segments;
  }

  /** Makes way for an entry where an earlier manifest of this transfer had a link. */
  removeOwnLink(segments: string[]): void {
    const path = this.#pathOf(segments);
    if (this.#record.links.has(segments.join("/")) && statOfSync(path)?.isSymbolicLink()) removeQuietly(path);
  }

  async finish(folders: TreeEntry[], links: TreeLink[]): Promise<(string | undefined)[]> {
    const changed = new Set([...this.#known.keys()].filter(isNewFolder));
    const problems = await this.#makeLinks(links, changed);
    await inParallel(changed, SYNCS_AT_ONCE, syncFolder);
    const slice = timeSlice();
    // From the inside out, since a folder's mode may keep its owner out.
    for (const folder of [...folders].sort((a, b) => b.name.length - a.name.length)) {
      if (slice.isOver()) await slice.pause();
      const segments = this.find(folder, this.#destination.segmentsOf(folder.name));
      if (segments) finishFolder(this.#pathOf(segments), folder);
    }
    return problems;
  }

  /** Removes the folders that this process made, where nothing has been put in them. */
  removeEmpty(): void {
    // Another transfer may know a shared folder as one, or have a link that steps out of it.
    if (this.#merges) return;
    for (const [path, isMade] of [...this.#known].reverse()) if (isMade) removeIfEmpty(path);
    this.forget();
  }

  async #makeLinks(links: TreeLink[], changed: Set<string>): Promise<(string | undefined)[]> {
    const problems = new Map<TreeLink, string | undefined>();
    const wanted = links.flatMap((link) => {
      const segments = this.#destination.segmentsOf(link.name);
      const isUnsafe = segments.length === 1;
      const folder = isUnsafe ? undefined : ifAllowed(() => this.make(link, segments.slice(0, -1)));
      if (!folder) {
        problems.set(link, isUnsafe ? UNSAFE_LINK : "its folder could not be made");
        return [];
      }
      changed.add(this.#pathOf(folder));
      const { target, modified } = link;
      return [{ link, segments: [...folder, segments.at(-1)!], target, modified: modified?.getTime() }];
    });
    if (!this.#merges && wanted.length > 0) {
      for (const { segments } of wanted) this.removeOwnLink(segments);
      this.#record.add({ links: wanted.map(({ segments }) => segments.join("/")) });
    }
    const made = await makeLinks(this.#destination.folder, wanted, this.#merges);
    made.forEach((problem, index) => problems.set(wanted[index]!.link, problem));
    return links.map((link) => problems.get(link));
  }

  #pathOf(segments: string[]): string {
    return join(this.#destination.folder, ...segments);
  }

  /** Nothing if the folder is gone, or another has its name now. */
  #ownTop(entry: TreeEntry): Top | undefined {
    const top = this.#record.tops.get(topKeyOf(entry));
    if (!top || this.#known.has(this.#pathOf([top.name]))) return top;
    const stats = statOfSync(this.#pathOf([top.name]));
    if (!stats?.isDirectory() || stats.ino !== top.ino) return undefined;
    // An inode's number is soon used again. Where the system keeps no time of birth, it gives that of the last change.
    return stats.birthtimeMs === stats.ctimeMs || Math.abs(stats.birthtimeMs - top.born) < 1 ? top : undefined;
  }

  #makeTop(entry: TreeEntry, top: string, mode: number | undefined): string {
    const placed = this.#merges ? top : this.#ownTop(entry)?.name;
    if (placed !== undefined) return placed;
    for (let number = 0;; number++) {
      const name = number === 0 ? top : fitName(top, ` (${number})`);
      const path = this.#pathOf([name]);
      if (this.#create(path, mode)) {
        const { ino, birthtimeMs: born } = lstatSync(path);
        this.#record.add({ top: topKeyOf(entry), name, ino, born });
        return name;
      }
      if (this.#destination.ifExists === "fail") throw taken([top]);
    }
  }

  #makeOrEnter(segments: string[], mode: number | undefined): void {
    const path = this.#pathOf(segments);
    if (!this.#known.has(path)) this.removeOwnLink(segments);
    if (this.#known.has(path) ? mode === undefined : this.#create(path, mode)) return;
    const stats = lstatSync(path);
    if (!stats.isDirectory()) throw taken(segments);
    if (mode !== undefined) setMode(path, stats, stats.mode & (mode | ~VISIBLE));
    // A folder that the receiver has made read-only stays so, unless the sender's is too.
    if (!this.#merges || ((mode ?? OWNER) & OWNER) !== OWNER) unlock(path, lstatSync(path));
    accessSync(path, constants.W_OK);
    if (!this.#known.has(path)) this.#known.set(path, false);
  }

  /** False if the name is taken. The system takes the umask off the mode. */
  #create(path: string, mode = 0o777): boolean {
    try {
      mkdirSync(path, { mode: mode | OWNER });
    } catch (error) {
      if (codeOf(error) === "EEXIST") return false;
      throw error;
    }
    markNewFolder(path);
    this.#known.set(path, true);
    return true;
  }
}

function unlock(path: string, stats: Stats): void {
  setMode(path, stats, stats.mode | OWNER);
}

function finishFolder(path: string, { mode = OWNER, modified }: TreeEntry): void {
  const stats = statOfSync(path);
  if (!stats?.isDirectory()) return;
  if (modified && stats.mtimeMs !== modified.getTime()) ifAllowed(() => lutimesSync(path, new Date(), modified));
  setMode(path, stats, stats.mode & (mode | ~OWNER));
}

function setMode(path: string, stats: Stats, mode: number): void {
  if (mode !== stats.mode && !onWindows) ifAllowed(() => chmodSync(path, mode & 0o7777));
}

/** Only its owner may change a folder that was there before, and FAT has no modes. */
function ifAllowed<T>(change: () => T): T | undefined {
  try {
    return change();
  } catch {
    return undefined;
  }
}
