import { cpSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { MIN_COMPARED } from "../../http/download-steps.ts";
import type { Entry } from "../../http/manifest.ts";
import { randomHex } from "../../lib/hex.ts";
import { pipe } from "../../lib/stages.ts";
import { type Action, ActionError, messageOf, saving, TransferError } from "../../lib/transfer-error.ts";
import { type Destination, fileDestination, folderDestination } from "../../sinks/destination.ts";
import { isUpToDate, statOf } from "../../sinks/existing.ts";
import { replaces } from "../../sinks/if-exists.ts";
import { reasonOf, systemError } from "../../system/io/system-error.ts";
import { isSameVersion, type Offer } from "../offer.ts";
import type { Compare, DownloadTarget, FolderTarget, Held, Stored } from "../target.ts";
import { readStart, sha256Of } from "./content.ts";
import { removeFolder, sizeOfFolder } from "./folders.ts";
import { ListedTree } from "./listed-tree.ts";
import { PartialFile } from "./partial-file.ts";
import { keyOf, type PartialRecord, readRecord, removeRecord, writeRecord } from "./partial-record.ts";
import type { TarTree } from "./tar-tree.ts";
import { type DiskLocation, findCopy, TreePlacement, upToDateAt } from "./tree-placement.ts";
import { TreeWriter } from "./tree-writer.ts";
import { Workspace } from "./workspace.ts";

interface DiskOptions {
  link: URL;
  signal: AbortSignal;
}

/** A destination with such a name gets a folder's archive as it is, not unpacked. */
const ARCHIVE_NAME = /\.(zip|tar|tar\.gz|tgz)$/i;
/** Where in the workspace a folder's files are. */
const TREE = "tree";
/** So many top-level names tell one folder's download from another's. */
const NAMES_IN_SUBJECT = 10;

/** Keeps a download in a hidden folder beside its destination, and moves it there once it is complete and synced. */
export class DiskTarget implements DownloadTarget {
  readonly takesFolders: boolean;
  readonly #place: DiskLocation;
  readonly #options: DiskOptions;
  readonly #destination: Destination;
  readonly #workspace: Workspace;
  /** The download is one of these: a file, a folder's tar, a folder by its manifest, or a file that is up to date. */
  #file?: PartialFile;
  #tar?: TarTree;
  #listed?: ListedTree;
  #upToDate?: Offer;
  #writer?: TreeWriter;
  /** Another run's workspace that the first bytes were copied from, and when it was last written. */
  #original?: { path: string; lastUsed?: number };

  /** Throws if nothing can be saved at `place`. */
  static async open(place: DiskLocation, options: DiskOptions): Promise<DiskTarget> {
    let target: DiskTarget | undefined;
    try {
      target = new DiskTarget(place, options);
      // This fails for a name that is too long.
      if (place.name) await statOf(join(place.folder, place.name));
      await target.#reopen();
      return target;
    } catch (cause) {
      await target?.close({ keep: true });
      const isExplained = (cause as Error).cause !== undefined;
      if (isExplained) throw new TransferError(500, "io", messageOf(cause), { cause });
      throw explained(`Cannot save ${place.name ? "to" : "into"} "${join(place.folder, place.name ?? "")}"`, cause);
    }
  }

  private constructor(place: DiskLocation, options: DiskOptions) {
    const { folder, name, ifExists } = place;
    this.takesFolders = !ARCHIVE_NAME.test(name ?? "");
    this.#place = place;
    this.#options = options;
    this.#destination = name ? fileDestination(join(folder, name), ifExists) : folderDestination(folder, { ifExists });
    this.#workspace = new Workspace(folder, keyOf(options.link, name ?? ""));
  }

  get transfer(): string {
    return this.#workspace.transfer;
  }

  get held(): Held | undefined {
    const offer = this.#upToDate;
    return offer ? { offer, bytes: offer.size!, whole: true } : (this.#file ?? this.#tar)?.held;
  }

  get prepare(): DownloadTarget["prepare"] {
    const hasUse = this.#place.ifExists !== "rename" || this.#file || this.#workspace.hasLeftovers;
    return hasUse ? (offer, compare) => this.#saving(offer.name, this.#prepare(offer, compare)) : undefined;
  }

  begin(offer: Offer): Promise<void> {
    return this.#saving(offer.name, this.#begin(offer));
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.#saving(this.held!.offer.name, (this.#file ?? this.#tar)!.write(chunk));
  }

  finish(): Promise<Stored> {
    return this.#saving(this.held!.offer.name, this.#finish(this.held!));
  }

  openFolder(name: string, entries: Entry[]): Promise<FolderTarget> {
    return this.#saving(name, this.#openFolder(name, entries));
  }

  /** Ends the run. With `keep`, what a later run can use stays on disk, and its size and path are returned. */
  async close({ keep }: { keep: boolean }): Promise<{ bytes: number; path: string } | undefined> {
    const workspace = this.#workspace;
    const inFile = await this.#file?.close() ?? 0;
    const isTreeOfUse = await this.#tar?.close() ?? true;
    this.#writer?.pause();
    const bytes = inFile + (keep && isTreeOfUse ? sizeOfFolder(this.#treePath) : 0);
    if (keep && (bytes > 0 || workspace.wasNaming)) return { bytes, path: workspace.release() };
    removeFolder(workspace.path);
    return undefined;
  }

  get #treePath(): string {
    return join(this.#workspace.path, TREE);
  }

  async #reopen(): Promise<void> {
    const { path, unseen } = this.#workspace;
    const { link } = this.#options;
    const record = readRecord(path, link);
    // A kill while the tree was being named may have left only a part of it.
    if (record?.tree && !this.#workspace.wasNaming) return await this.#openTar(record);
    this.#file = await PartialFile.reopen(path, link);
    if (unseen) {
      this.#original = { path: unseen, lastUsed: lastUseOf(unseen) };
      this.#file ??= await PartialFile.reopen(path, link, unseen).catch(() => undefined);
    }
    if (this.#file && this.#isFolder(this.#file.held.offer)) await this.#unpackKeptArchive(this.#file);
  }

  /** An earlier release kept a folder's archive as a file, to unpack it at the end. */
  async #unpackKeptArchive(file: PartialFile): Promise<void> {
    const { offer, bytes, whole } = file.held;
    this.#file = undefined;
    await file.close();
    removeFolder(this.#treePath);
    await this.#openTar({ id: randomHex(4), offer, synced: 0, whole: false });
    await pipe(readStart(file.path, bytes), this.#tar!);
    if (whole) await this.#tar!.complete();
    await file.remove();
  }

  async #openTar(record: PartialRecord): Promise<void> {
    const { TarTree } = await import("./tar-tree.ts");
    const { path, allowed } = this.#workspace;
    this.#writer = new TreeWriter(this.#treePath, allowed);
    this.#tar = new TarTree(this.#writer, record, (record) => writeRecord(path, this.#options.link, record));
  }

  #isFolder({ folder }: Offer): boolean {
    return this.takesFolders && folder !== undefined;
  }

  /** What a download is of, by which a run with a new link finds an earlier one's bytes. */
  #subjectOf({ name, size, folder }: Offer): string {
    const what = this.takesFolders && folder ? folder.slice(0, NAMES_IN_SUBJECT) : { name, size };
    return JSON.stringify([this.#place.name, what]);
  }

  async #prepare(offer: Offer, compare?: Compare): Promise<void> {
    if (!this.#isFolder(offer) && this.#workspace.claim(this.#subjectOf(offer))) {
      this.#file = await PartialFile.reopen(this.#workspace.path, this.#options.link);
      // Another link's validator says nothing about this one's content, and this one matches no offer.
      this.#file?.continueAs({ name: offer.name, validator: '""' });
    }
    await this.#check(offer);
    if (this.#isFolder(offer)) return;
    const { folder, name = offer.name, ifExists } = this.#place;
    const existing = ifExists === "update" ? await statOf(join(folder, name)) : undefined;
    if (existing?.isFile() && isUpToDate(existing, offer)) return void (this.#upToDate = offer);

    const file = this.#file;
    if (!file || isSameVersion(file.held.offer, offer)) return;
    const [{ bytes }, etag] = [file.held, offer.validator];
    const mayAgree = compare && etag !== undefined && bytes >= MIN_COMPARED && bytes <= offer.size!;
    const sha256 = mayAgree && await sha256Of(file.path, bytes, this.#options.signal);
    if (sha256 && await compare!({ etag: etag!, bytes, sha256 })) file.continueAs(offer);
  }

  async #check(offer: Offer): Promise<void> {
    const { folder: root, name: ownName, ifExists } = this.#place;
    // The name may be taken by this very download.
    if (ifExists === "rename" || this.#workspace.wasNaming) return;
    const isFolder = this.#isFolder(offer);
    for (const wanted of ownName ? [ownName] : isFolder ? offer.folder! : [offer.name]) {
      await this.#destination.check({ name: wanted });
      const isInTheWay = !isFolder && (await statOf(join(root, wanted)))?.isDirectory();
      if (isInTheWay) throw new ActionError(409, "exists", saving(wanted), "a folder has that name");
    }
  }

  async #dropBytes(): Promise<void> {
    const [file, tar] = [this.#file, this.#tar];
    this.#file = this.#tar = this.#upToDate = undefined;
    await file?.remove();
    await tar?.close();
    removeRecord(this.#workspace.path);
  }

  async #begin(offer: Offer): Promise<void> {
    const workspace = this.#workspace;
    workspace.claim(this.#subjectOf(offer));
    await this.#check(offer);
    await this.#dropBytes();
    removeFolder(this.#treePath);
    if (this.#isFolder(offer)) await this.#openTar({ id: randomHex(4), offer, synced: 0, whole: false });
    else this.#file = await PartialFile.create(workspace.path, this.#options.link, offer);
  }

  async #openFolder(name: string, entries: Entry[]): Promise<FolderTarget> {
    const workspace = this.#workspace;
    const { signal } = this.#options;
    const tops = [...new Set(entries.map(({ path }) => path.split("/", 1)[0]!))];
    workspace.claim(this.#subjectOf({ name, folder: tops }));
    await this.#dropBytes();
    if (workspace.unseen && !this.#listed) copyIfPossible(join(workspace.unseen, TREE), this.#treePath);
    const writer = this.#writer = this.#listed ? this.#writer! : new TreeWriter(this.#treePath, workspace.allowed);
    let isUpToDate: ReturnType<typeof upToDateAt> | undefined;
    const tree: ListedTree = new ListedTree(writer, entries, {
      isPassedOver: (path, file) =>
        this.#place.ifExists === "update" && (isUpToDate ??= upToDateAt(this.#place, tree.tops))(path, file),
      place: (bytes) => this.#saving(name, this.#placeTree(name, bytes, tree.tops)),
      signal,
    });
    await this.#check({ name, folder: [...tree.tops.keys()] });
    await tree.begin(this.#listed);
    return this.#listed = tree;
  }

  async #finish({ offer, bytes }: Held): Promise<Stored> {
    const { folder, name = offer.name, ifExists } = this.#place;
    if (this.#upToDate) return { name, bytes: 0, path: join(folder, name) };
    if (this.#tar) {
      await this.#tar.complete();
      return await this.#placeTree(offer.name.replace(ARCHIVE_NAME, ""), sizeOfFolder(this.#treePath));
    }
    const file = this.#file!;
    await file.complete(this.#workspace.allowed);
    return await this.#naming(async (mayBeThere) => {
      const copy = mayBeThere && !replaces(ifExists) && await findCopy(file.path, folder, name);
      if (copy) return { name: copy, bytes, path: join(folder, copy) };
      const finished = { path: file.path, isPrivate: false, mode: offer.mode };
      const stored = await (await this.#destination.name(finished, offer)).keep();
      return { name: stored.name!, bytes, path: stored.path };
    });
  }

  #placeTree(name: string, bytes: number, tops?: Map<string, boolean>): Promise<Stored> {
    const { folder } = this.#place;
    const writer = this.#writer!;
    return this.#naming(async (mayBeThere) => {
      const options = { allowed: this.#workspace.allowed, mayBeThere, tops };
      const names = await new TreePlacement(writer, this.#place, options).run();
      const own = names.length === 1 && (tops?.size ?? 1) <= 1 || this.#place.name ? names[0] : undefined;
      return { name: own ?? name, bytes, path: join(folder, own ?? ""), leftOut: writer.leftOut };
    });
  }

  async #naming(place: (mayBeThere: boolean) => Promise<Stored>): Promise<Stored> {
    const workspace = this.#workspace;
    workspace.markNaming(true);
    const stored = await place(workspace.wasNaming).catch((error) => {
      // A name that is taken is found before anything has moved.
      if (error?.code === "exists") workspace.markNaming(workspace.wasNaming);
      throw error;
    });
    // If the other run has written nothing since we copied from it, it has ended.
    const original = this.#original;
    if (original && lastUseOf(original.path) === original.lastUsed) removeFolder(original.path);
    return stored;
  }

  #saving<T>(name: string, work: Promise<T>): Promise<T> {
    return work.catch((cause) => Promise.reject(explained(saving(this.#place.name ?? name), cause)));
  }
}

/** Gives even an internal error its reason: a server hides that from clients, but `get` reports to its own user. */
function explained(action: Action, cause: unknown): TransferError {
  const error = systemError(action, cause);
  if (error.code !== "internal") return error;
  return new ActionError(500, "io", action, reasonOf(error.cause), { cause });
}

/** When a file in a workspace was last written; nothing once that has gone. */
function lastUseOf(workspace: string): number | undefined {
  try {
    const names = readdirSync(workspace, { recursive: true, encoding: "utf8" });
    return names.reduce((latest, name) => Math.max(latest, statSync(join(workspace, name)).ctimeMs), 0);
  } catch {
    return undefined;
  }
}

/** A copy that breaks off does no harm, since the sender checks whatever a tree has. */
function copyIfPossible(from: string, to: string): void {
  try {
    cpSync(from, to, { recursive: true, force: false });
  } catch {
    // There is no tree, or no room.
  }
}
