/** Gives a finished tree its place: each top-level folder moves there whole, or merges into one that is there. */
import { constants, lutimesSync, mkdirSync, readdirSync, readlinkSync, renameSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import type { Entry } from "../../http/manifest.ts";
import { fitName } from "../../lib/file-name.ts";
import { ActionError, saving } from "../../lib/transfer-error.ts";
import { isUpToDate } from "../../sinks/existing.ts";
import { type IfExists, replaces } from "../../sinks/if-exists.ts";
import { makeLinks, UNSAFE_LINK } from "../../sinks/links.ts";
import { moveAcross } from "../../sinks/move.ts";
import { giveName } from "../../sinks/placement.ts";
import { rename } from "../../system/io/descriptors.ts";
import { syncFolder } from "../../system/io/folder-sync.ts";
import { codeOf, reasonOf } from "../../system/io/system-error.ts";
import { fastLstat } from "../../system/runtime/deno.ts";
import { NO_LINKS } from "../../transfer/tree.ts";
import { areAlike } from "./content.ts";
import { setMode, statusAt, unlock } from "./folders.ts";
import { parentOf, type Status, type TreeWriter } from "./tree-writer.ts";

/** Where on disk a download is to go. */
export interface DiskLocation {
  /** Absolute. */
  folder: string;
  /** The file name that the user chose. Default: the server's. */
  name?: string;
  ifExists: IfExists;
}

interface PlacementOptions {
  /** The permission bits that a new folder may have. */
  allowed: number;
  /** Whether an earlier run was killed while it named this download, which may therefore be in place already. */
  mayBeThere: boolean;
  /** The top-level names of a manifest, which has those of files that were passed over too. */
  tops?: Map<string, boolean>;
}

/** A folder that is to get its time and mode. */
interface Unsettled extends Status {
  place: string;
  /** Whether it was there before, so that the umask has no say. */
  isOld?: boolean;
  /** Whether its names have changed. */
  needsSync: boolean;
}

const FOLDERS_SYNCED_AT_ONCE = 32;
const CLASHES = ["EEXIST", "ENOTEMPTY", "ENOTDIR"];

/**
 * The parts of a tree that each get a name, by their paths in it. With a name of the user's own there is one: the only
 * top-level folder, or else the whole tree, whose path is empty.
 */
function partsOf(tops: Map<string, boolean>, { name }: DiskLocation): [path: string, name: string][] {
  if (name === undefined) return [...tops.keys()].map((top) => [top, top]);
  const [top, isFolder] = [...tops][0] ?? [];
  return [[tops.size === 1 && isFolder ? top! : "", name]];
}

/** Tells whether the destination has a file of a tree with these tops already. It looks through no link. */
export function upToDateAt(location: DiskLocation, tops: Map<string, boolean>): (path: string, file: Entry) => boolean {
  const places = new Map<string, string | undefined>([["", location.folder]]);
  const own = new Map(location.name === undefined ? [] : partsOf(tops, location));
  if (own.has("")) places.delete("");

  function folderAt(path: string): string | undefined {
    if (!places.has(path)) {
      const parent = own.has(path) ? location.folder : folderAt(parentOf(path));
      const place = parent && join(parent, own.get(path) ?? basename(path));
      places.set(path, place && statusAt(place)?.isDirectory() ? place : undefined);
    }
    return places.get(path);
  }

  return (path, file) => {
    const folder = folderAt(parentOf(path));
    if (folder === undefined) return false;
    const place = `${folder}/${path.slice(path.lastIndexOf("/") + 1)}`;
    const status = fastLstat(place) ?? statusAt(place);
    return status !== undefined && (status.mode & constants.S_IFMT) === constants.S_IFREG && isUpToDate(status, file);
  };
}

/** The name, or the numbered name, under which a folder has something with the same content as `from`. */
export async function findCopy(from: string, folder: string, name: string): Promise<string | undefined> {
  for (let number = 0; statusAt(join(folder, numbered(name, number))); number++) {
    if (await areAlike(from, join(folder, numbered(name, number)))) return numbered(name, number);
  }
  return undefined;
}

function numbered(name: string, number: number): string {
  return number === 0 ? name : fitName(name, ` (${number})`);
}

export class TreePlacement {
  readonly #writer: TreeWriter;
  readonly #location: DiskLocation;
  readonly #options: PlacementOptions;

  constructor(writer: TreeWriter, location: DiskLocation, options: PlacementOptions) {
    this.#writer = writer;
    this.#location = location;
    this.#options = options;
  }

  /** Resolves once all is durable, with the names in the destination. What cannot be placed joins the writer's `leftOut`. */
  async run(): Promise<string[]> {
    const writer = this.#writer;
    const { folder, ifExists } = this.#location;
    await writer.flush();
    const tops = new Map(readdirSync(writer.root).sort().map((top) => [top, writer.folders.has(top)]));
    for (const [path] of writer.links) if (!path.includes("/")) this.#leaveOutLink(path, UNSAFE_LINK);
    const parts = partsOf(this.#location.name && this.#options.tops || tops, this.#location);
    const taken = ifExists === "fail" && !this.#options.mayBeThere &&
      parts.find(([, name]) => statusAt(join(folder, name)));
    if (taken) throw nameTaken(taken[1]);
    const names: string[] = [];
    for (const [path, name] of parts) {
      names.push(await (tops.get(path) === false ? this.#placeFile(path, name) : this.#placeFolder(path, name)));
    }
    await syncFolder(folder);
    return names;
  }

  async #placeFile(path: string, name: string): Promise<string> {
    const { folder, ifExists } = this.#location;
    const from = join(this.#writer.root, path);
    if (replaces(ifExists)) return await this.#mergeFile(path, join(folder, name)).then(() => name);
    const copy = this.#options.mayBeThere && await findCopy(from, folder, name);
    if (copy) return copy;
    const naming = await giveName({ path: from, isPrivate: false }, { root: folder, segments: [name], ifExists });
    return (await naming.keep())[0]!;
  }

  async #placeFolder(top: string, name: string): Promise<string> {
    const { folder, ifExists } = this.#location;
    const { root, folders } = this.#writer;
    const from = join(root, top);
    const existing = statusAt(join(folder, name));
    if (existing && replaces(ifExists)) {
      if (!existing.isDirectory()) throw nameTaken(name);
      await this.#merge(top, join(folder, name));
      return name;
    }
    await this.#makeLinks(top, from, () => true, false);
    const own = folders.get(top) ?? {};
    const inner = [...folders].filter(([path]) => isBelow(top, path));
    // A read-only folder cannot be moved to another parent.
    const movable = { ...own, mode: own.mode === undefined ? undefined : own.mode | 0o700 };
    await this.#settle(
      [[top, movable] as const, ...inner].map(([path, status]) => ({
        ...status,
        place: join(root, path),
        needsSync: true,
      })),
    );
    const placed = this.#options.mayBeThere && await findCopy(from, folder, name) || this.#move(from, name);
    await this.#settle([{ ...own, place: join(folder, placed), needsSync: false }]);
    return placed;
  }

  /** A rename replaces nothing but an empty folder, so one that appears between the look and the move is safe. */
  #move(from: string, name: string): string {
    const { folder, ifExists } = this.#location;
    for (let number = 0;; number++) {
      const place = join(folder, numbered(name, number));
      try {
        if (!statusAt(place)) {
          renameSync(from, place);
          return basename(place);
        }
      } catch (error) {
        if (!CLASHES.includes(codeOf(error))) throw error;
      }
      if (ifExists !== "rename") throw nameTaken(name);
    }
  }

  async #merge(top: string, into: string): Promise<void> {
    const writer = this.#writer;
    const merged = new Map<string, Unsettled>();

    const mergeFolder = async (path: string, place: string): Promise<void> => {
      const { mode, modified } = writer.folders.get(path) ?? {};
      const old = statusAt(place);
      try {
        if (old?.isDirectory()) unlock(place, old);
        else mkdirSync(place, { mode: (mode ?? 0o777) | 0o700 });
      } catch (error) {
        return writer.lose(path, reasonOf(error));
      }
      // A folder that was there is never opened to anyone new.
      const kept = old ? (mode ?? old.mode) & (old.mode | 0o700) & 0o777 : mode;
      const folder = { place, mode: kept, modified, isOld: old !== undefined, needsSync: !old };
      merged.set(path, folder);
      for (const name of readdirSync(join(writer.root, path))) {
        const child = path ? `${path}/${name}` : name;
        const isFolder = writer.folders.has(child);
        folder.needsSync ||= !isFolder || !statusAt(join(place, name));
        await (isFolder ? mergeFolder : this.#mergeFile)(child, join(place, name));
      }
    };

    await mergeFolder(top, into);
    await this.#makeLinks(top, into, (path, target) => {
      const parent = merged.get(parentOf(path));
      if (!parent || targetAt(join(parent.place, basename(path))) === target) return false;
      return parent.needsSync = true;
    }, true);
    await this.#settle([...merged.values()]);
  }

  readonly #mergeFile = async (path: string, place: string): Promise<void> => {
    const from = join(this.#writer.root, path);
    const old = statusAt(place);
    if (old?.isDirectory()) return this.#writer.lose(path, "a folder has that name");
    try {
      if (!old) return await moveAcross(from, place, rename);
      const file = { path: from, isPrivate: false, mode: statusAt(from)?.mode };
      await giveName(file, { root: dirname(place), segments: [basename(place)], ifExists: "overwrite" });
    } catch (error) {
      this.#writer.lose(path, error instanceof ActionError ? error.reason : reasonOf(error));
    }
  };

  /** Makes the links of the part at `top`, which is now at `place`. */
  async #makeLinks(
    top: string,
    place: string,
    isWanted: (path: string, target: string) => boolean,
    merges: boolean,
  ): Promise<void> {
    const own = [...this.#writer.links].filter(([path, { target }]) =>
      isBelow(top, path) && path.includes("/") && isWanted(path, target)
    );
    const links = own.map(([path, link]) => ({ ...link, segments: path.split("/") }));
    if (top) { for (const { segments } of links) segments[0] = basename(place); }
    const problems = await makeLinks(top ? dirname(place) : place, links, merges);
    problems.forEach((problem, index) => {
      if (problem) this.#leaveOutLink(own[index]![0], problem);
    });
  }

  #leaveOutLink(path: string, reason: string): void {
    this.#writer.leftOut.push({ path, reason, isLoss: reason !== NO_LINKS && reason !== UNSAFE_LINK });
  }

  /** Sets the times and modes of folders, which are listed parents first, and makes their names durable. */
  async #settle(folders: Unsettled[]): Promise<void> {
    let syncs: Promise<void>[] = [];
    for (const { place, mode, modified, isOld, needsSync } of folders.reverse()) {
      const now = statusAt(place);
      if (!now) continue;
      if (modified !== undefined && Math.abs(now.mtimeMs - modified) > 1) setTime(place, modified);
      const wanted = mode === undefined ? now.mode & 0o777 : mode & (isOld ? 0o777 : this.#options.allowed);
      const changesMode = wanted !== (now.mode & 0o777);
      // Its content may be out of reach afterwards.
      if (syncs.length >= FOLDERS_SYNCED_AT_ONCE || (wanted & 0o100) === 0) {
        syncs = await Promise.all(syncs).then(() => []);
      }
      // A set-group-ID bit that it has inherited here stays.
      if (changesMode) setMode(place, now.mode & 0o7000 | wanted);
      if (needsSync || changesMode) syncs.push(syncFolder(place));
    }
    await Promise.all(syncs);
  }
}

function isBelow(top: string, path: string): boolean {
  return top === "" || (path.startsWith(top) && path[top.length] === "/");
}

function nameTaken(name: string): ActionError {
  return new ActionError(409, "exists", saving(name), "the name is taken");
}

function targetAt(place: string): string | undefined {
  return statusAt(place)?.isSymbolicLink() ? readlinkSync(place) : undefined;
}

function setTime(place: string, modified: number): void {
  try {
    lutimesSync(place, new Date(), new Date(modified));
  } catch {
    // Only its owner may set the time of a folder that was there before.
  }
}
