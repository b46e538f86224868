import { lstatSync, readdirSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { type Action, ActionError, messageOf, saving, TransferError } from "../../lib/transfer-error.ts";
import { type Destination, fileDestination, folderDestination } from "../../sinks/destination.ts";
import { statOf } from "../../sinks/existing.ts";
import type { IfExists } from "../../sinks/if-exists.ts";
import { giveName, placeFolder, type Placement } from "../../sinks/placement.ts";
import { rename } from "../../system/io/descriptors.ts";
import { syncFolder } from "../../system/io/folder-sync.ts";
import { reasonOf, systemError } from "../../system/io/system-error.ts";
import type { Offer } from "../offer.ts";
import type { DownloadTarget, Held, Stored } from "../target.ts";
import { PartialFile } from "./partial-file.ts";
import { keyOf } from "./partial-record.ts";
import { removeFolder, Workspace } from "./workspace.ts";

/** Where on disk a download is to go. */
export interface DiskLocation {
  /** Absolute. */
  folder: string;
  /** The file name that the user chose. Default: the server's. */
  name?: string;
  ifExists: IfExists;
}

interface DiskOptions {
  link: URL;
  signal: AbortSignal;
  /** Called for each link or device in a folder's archive. These are not unpacked. */
  onSkip(name: string): void;
}

/** A destination with such a name gets a folder's archive as it is, not unpacked. */
const ARCHIVE_NAME = /\.(zip|tar|tar\.gz|tgz)$/i;
/** Where in the workspace a folder is unpacked. */
const TREE = "tree";

/** Keeps a download in a hidden folder beside its destination, and moves it there once it is complete and synced. */
export class DiskTarget implements DownloadTarget {
  readonly takesFolders: boolean;
  readonly check?: (offer: Offer) => Promise<void>;
  readonly #place: DiskLocation;
  readonly #options: DiskOptions;
  readonly #destination: Destination;
  readonly #workspace: Workspace;
  #file?: PartialFile;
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
    if (ifExists !== "rename") this.check = (offer) => this.#check(offer);
    this.#place = place;
    this.#options = options;
    this.#destination = name ? fileDestination(join(folder, name), ifExists) : folderDestination(folder, { ifExists });
    this.#workspace = new Workspace(folder, keyOf(options.link, name ?? ""));
  }

  get held(): Held | undefined {
    return this.#file?.held;
  }

  async begin(offer: Offer): Promise<void> {
    const old = this.#file;
    this.#file = undefined;
    await old?.remove();
    const { path } = this.#workspace;
    this.#file = await this.#saving(offer, PartialFile.create(path, this.#options.link, offer));
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.#saving(this.held!.offer, this.#file!.write(chunk));
  }

  finish(): Promise<Stored> {
    return this.#saving(this.held!.offer, this.#store(this.#file!));
  }

  /** Ends the run. With `keep`, a resumable partial download stays on disk, and its size and path are returned. */
  async close({ keep }: { keep: boolean }): Promise<{ bytes: number; path: string } | undefined> {
    const bytes = await this.#file?.close();
    removeFolder(join(this.#workspace.path, TREE));
    if (keep && bytes) return { bytes, path: this.#workspace.release() };
    removeFolder(this.#workspace.path);
    return undefined;
  }

  async #reopen(): Promise<void> {
    const { path, unseen } = this.#workspace;
    const { link } = this.#options;
    this.#file = await PartialFile.reopen(path, link);
    if (!unseen) return;
    this.#original = { path: unseen, lastUsed: lastUseOf(unseen) };
    this.#file ??= await PartialFile.reopen(path, link, unseen).catch(() => undefined);
  }

  async #check({ name, folder }: Offer): Promise<void> {
    const { folder: root, name: ownName } = this.#place;
    const isFolder = this.takesFolders && folder !== undefined;
    for (const wanted of ownName ? [ownName] : isFolder ? folder : [name]) {
      await this.#destination.check(wanted);
      const isInTheWay = !isFolder && (await statOf(join(root, wanted)))?.isDirectory();
      if (isInTheWay) throw new ActionError(409, "exists", saving(wanted), "a folder has that name");
    }
  }

  async #store(file: PartialFile): Promise<Stored> {
    await file.complete();
    const { offer, bytes } = file.held;
    const stored = offer.folder && this.takesFolders
      ? await this.#storeFolder(file.path, offer)
      : await this.#storeFile(file.path, offer, bytes);
    // If the other run has written nothing since we copied from it, it has ended.
    const original = this.#original;
    if (original && lastUseOf(original.path) === original.lastUsed) removeFolder(original.path);
    return stored;
  }

  async #storeFile(from: string, offer: Offer, bytes: number): Promise<Stored> {
    const naming = await this.#destination.name({ path: from, isPrivate: false }, offer.name);
    const { name, path } = await naming.keep();
    return { name: name!, bytes, path };
  }

  async #storeFolder(archive: string, offer: Offer): Promise<Stored> {
    const { folder: root, name: ownName, ifExists } = this.#place;
    const { unpackFolder } = await import("./unpack-folder.ts");
    const tree = join(this.#workspace.path, TREE);
    removeFolder(tree);
    const bytes = await unpackFolder(archive, tree, { ...this.#options, name: offer.name });
    const names = readdirSync(tree);
    const move = async (from: string, name: string) => (await moveTree(from, { root, segments: [name], ifExists }))[0]!;
    const placed: string[] = [];
    if (ownName) {
      const isOneFolder = names.length === 1 && statSync(join(tree, names[0]!)).isDirectory();
      placed.push(await move(isOneFolder ? join(tree, names[0]!) : tree, ownName));
    } else {
      for (const name of names) await this.#destination.check(name);
      for (const name of names) placed.push(await move(join(tree, name), name));
    }
    if (placed.length === 1) return { name: placed[0]!, bytes, path: join(root, placed[0]!) };
    return { name: offer.name.replace(ARCHIVE_NAME, ""), bytes, path: root };
  }

  #saving<T>({ name }: Offer, work: Promise<T>): Promise<T> {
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
    return Math.max(...readdirSync(workspace).map((name) => statSync(join(workspace, name)).ctimeMs));
  } catch {
    return undefined;
  }
}

/** Moves a synced file or folder into place by the rules for an upload, and returns the segments of its final path. */
async function moveTree(from: string, target: Placement): Promise<string[]> {
  const { root, segments, ifExists } = target;
  const stats = lstatSync(from);
  if (!stats.isDirectory()) return await (await giveName({ path: from, isPrivate: false }, target)).keep();

  const placed = await placeFolder(root, segments, ifExists);
  const folder = join(root, ...placed);
  // An empty folder is replaced in one step. With any other, and on Windows, this fails and the two are merged.
  if (await rename(from, folder).then(() => true, () => false)) {
    await syncFolder(dirname(folder));
    return placed;
  }
  for (const name of readdirSync(from)) await moveTree(join(from, name), { ...target, segments: [...segments, name] });
  return await placeFolder(root, segments, ifExists, stats.mtime);
}
