/** One set of files in a folder on disk. Its record and its partial files outlive the process. */
import { lstatSync, type Stats } from "node:fs";
import { basename, join } from "node:path";
import type { Chunks } from "../../lib/chunks.ts";
import { type Action, ActionError, saving } from "../../lib/transfer-error.ts";
import { codeOf, systemError } from "../../system/io/system-error.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import type { Sink, SinkResult, SinkTree } from "../../transfer/sink.ts";
import {
  keyOf,
  type ListedFile,
  type Standing,
  type TreeEntry,
  type TreeFile,
  type TreeLink,
  type TreeOpener,
} from "../../transfer/tree.ts";
import { withAccess } from "../access.ts";
import type { Destination, FolderDestination, Named } from "../destination.ts";
import { isUpToDate, statOfSync } from "../existing.ts";
import { type IfExists, replaces } from "../if-exists.ts";
import { type FinishedFile, giveName, meetConditions, type Naming, taken } from "../placement.ts";
import { stateFolderOf } from "../state-folder.ts";
import { Folders } from "./folders.ts";
import { PartialFiles, readFile } from "./partial-files.ts";
import { type Copy, sweepTransfers, TransferRecord } from "./record.ts";

const SWEEP_EVERY = 60 * 60 * 1000;

/** Opens a folder's trees, and now and then removes those that have expired. */
export function treesIn(destination: FolderDestination, sinkOf: (files: Destination) => Sink): TreeOpener<Sink> {
  let nextSweep = 0;
  return (id, expiry) => {
    if (Date.now() >= nextSweep) {
      nextSweep = Date.now() + SWEEP_EVERY;
      sweepTransfers(stateFolderOf(destination.folder));
    }
    return new FolderTree(destination, sinkOf, id, expiry);
  };
}

class FolderTree implements SinkTree {
  readonly sink: Sink;
  readonly partials: PartialFiles;
  readonly #destination: FolderDestination;
  readonly #record: TransferRecord;
  readonly #folders: Folders;
  readonly #slice = timeSlice();
  /** The marks of the files that it has stored. Two names may be one to the file system, as `a` and `A` can. */
  readonly #marks = new Set<string | undefined>();
  /** Whether it has stored a folder or a link, which the record does not list. */
  #hasFinished = false;

  constructor(destination: FolderDestination, sinkOf: (files: Destination) => Sink, id: string, expiry: number) {
    this.#destination = destination;
    this.#record = new TransferRecord(stateFolderOf(destination.folder), id, expiry);
    this.#folders = new Folders(destination, this.#record);
    for (const { mark } of this.#record.copies.values()) this.#marks.add(mark);
    this.sink = sinkOf({
      folder: this.#record.folder,
      replaces: replaces(destination.ifExists),
      isHidden: true,
      partialPath: (file) => this.partials.pathOf(file),
      check: (upload) => this.#check(upload),
      name: (file, upload) => this.#name(file, upload),
    });
    this.partials = new PartialFiles(this.#record.folder, this.sink);
  }

  get place(): string {
    return this.#record.folder;
  }

  get isRestored(): boolean {
    return this.#record.isRestored;
  }

  get hasContent(): boolean {
    return this.#record.copies.size > 0 || this.partials.names().length > 0;
  }

  get listed(): ListedFile[] {
    return this.#record.listed;
  }

  set listed(listed: ListedFile[]) {
    this.#record.add({ listed });
  }

  *sizes(): Iterable<[key: string, size: number]> {
    for (const [key, { mark }] of this.#record.copies) if (mark) yield [key, Number(mark.split("/")[1])];
  }

  begin(): Promise<void> {
    return this.#explained("Cannot save the upload", () => {
      this.#record.create();
      this.#folders.forget();
    });
  }

  examine(file: TreeFile): Promise<Standing> {
    return this.#explained(saving(file.name), async (): Promise<Standing> => {
      const own = this.#ownCopy(file);
      if (own?.isLatest && own.copy.version === file.version) return { storedAs: own.name };
      const { ifExists } = this.#destination;
      const existing = !own && (ifExists === "update" || ifExists === "fail") ? this.#existing(file) : undefined;
      if (existing && ifExists === "fail" && !file.name.includes("/")) throw taken([file.name]);
      const sent = { size: file.size, modified: file.modified?.getTime() };
      if (existing?.stats.isFile() && ifExists === "update" && isUpToDate(existing.stats, sent)) {
        await this.#updateMode(existing.path, existing.stats, file);
        return { storedAs: existing.name };
      }
      return this.partials.standingOf(file);
    });
  }

  placeFolder(folder: TreeEntry): Promise<string> {
    const make = (segments: string[]) => Promise.resolve(this.#folders.make(folder, segments, folder.mode).join("/"));
    return this.#explained(saving(folder.name), () => this.#destination.underEitherName(folder.name, make));
  }

  finish(folders: TreeEntry[], links: TreeLink[]): Promise<(string | undefined)[]> {
    this.#hasFinished = true;
    return this.#explained("Cannot save the upload", () => this.#folders.finish(folders, links));
  }

  markStored(file: TreeFile): void {
    this.#record.add({ file: keyOf(file), version: file.version });
    this.partials.discard(file);
  }

  async read(file: TreeEntry): Promise<{ size: number; content: Chunks } | undefined> {
    const path = this.#ownCopy(file)?.path;
    return path === undefined ? undefined : await this.#explained(saving(file.name), () => readFile(path));
  }

  discard(): Promise<void> {
    if (this.#record.copies.size === 0 && !this.#hasFinished) this.#folders.removeEmpty();
    this.#record.remove();
    return Promise.resolve();
  }

  /** Synchronous calls are several times faster than the thread pool, so they run in slices. */
  async #explained<T>(action: Action, work: () => T | Promise<T>): Promise<T> {
    if (this.#slice.isOver()) await this.#slice.pause();
    try {
      return await work();
    } catch (error) {
      throw systemError(action, error);
    }
  }

  /** The copy that this transfer stored, unless it has been moved or changed since. */
  #ownCopy(file: TreeEntry): { copy: Copy; name: string; path?: string; mark?: string; isLatest: boolean } | undefined {
    const copy = this.#record.copies.get(keyOf(file));
    if (!copy) return undefined;
    if (copy.mark === undefined) return { copy, name: file.name, isLatest: true };
    const name = copy.name ?? copy.file;
    const path = join(this.#destination.folder, name);
    const stats = statOfSync(path);
    const mark = stats && markOf(stats);
    if (!mark || (mark !== copy.mark && mark !== copy.replaced)) return undefined;
    return { copy, name, path, mark, isLatest: mark === copy.mark };
  }

  /** Whatever has the name that a file would get first. */
  #existing(file: TreeEntry): { name: string; path: string; stats: Stats } | undefined {
    const asked = this.#destination.segmentsOf(file.name);
    const segments = asked.length === 1 ? asked : this.#folders.find(file, asked);
    const path = segments && join(this.#destination.folder, ...segments);
    const stats = path === undefined ? undefined : statOfSync(path);
    return stats && { name: segments!.join("/"), path: path!, stats };
  }

  /** A file that is passed over still becomes private, or a program, as it has at the sender. */
  async #updateMode(path: string, old: Stats, { mode }: TreeFile): Promise<void> {
    const differs = mode !== undefined && ((old.mode & ~mode & 0o077) !== 0 || ((old.mode ^ mode) & 0o700) !== 0);
    if (differs) await withAccess(path, { old, mode, folder: this.#record.folder }, async () => {}).catch(() => {});
  }

  /** Preconditions are about the name that the client knows. */
  async #check(upload: Named): Promise<void> {
    const { name, conditions } = upload;
    const { folder: root, ifExists, segmentsOf } = this.#destination;
    if (conditions && !this.#ownCopy(upload)) {
      await meetConditions({ root, segments: segmentsOf(name), ifExists, conditions });
    }
  }

  async #name(file: FinishedFile, upload: Named): Promise<Naming<SinkResult>> {
    const put = (segments: string[]) =>
      this.#giveName(file, upload, segments).catch((error) => {
        // Another upload has come between, or the receiver has moved a folder away.
        if (codeOf(error) !== "ENOENT" && codeOf(error) !== "exists") throw error;
        this.#folders.forget();
        return this.#giveName(file, upload, segments);
      });
    try {
      return await this.#destination.underEitherName(upload.name, put);
    } catch (error) {
      if (!(error instanceof ActionError)) throw error;
      throw new ActionError(error.status, error.code, saving(upload.name), error.reason, { cause: error.cause });
    }
  }

  async #giveName(file: FinishedFile, upload: Named, asked: string[]): Promise<Naming<SinkResult>> {
    const own = this.#ownCopy(upload);
    const segments = own?.mark
      ? own.name.split("/")
      : [...asked.length > 1 ? this.#folders.make(upload, asked.slice(0, -1)) : [], asked.at(-1)!];
    const folder = segments.slice(0, -1);
    const root = join(this.#destination.folder, ...folder);
    const key = keyOf(upload);
    this.#folders.removeOwnLink(segments);
    const { keep, takeBack } = await giveName(file, {
      root,
      segments: segments.slice(-1),
      ifExists: own?.mark ? "overwrite" : this.#ruleFor(key, join(root, segments.at(-1)!), folder.length > 0),
      conditions: !own && (folder.length === 0 || replaces(this.#destination.ifExists)) ? upload.conditions : undefined,
      replacesOwn: own?.mark !== undefined,
      onMove: (from, to, old) => {
        if (old && !own?.mark && this.#marks.has(markOf(old))) throw taken(segments);
        const name = [...folder, basename(to)].join("/");
        const mark = markOf(lstatSync(from));
        this.#marks.add(mark);
        const { version } = upload;
        this.#record.add({ file: key, name: name === key ? undefined : name, version, mark, replaced: own?.mark });
      },
    });
    const resultOf = ([name]: string[]) => ({ name: [...folder, name].join("/"), path: join(root, name!) });
    return { keep: () => keep().then(resultOf), takeBack };
  }

  /** What to do about a file that has the name, and is not this one's earlier copy. */
  #ruleFor(key: string, path: string, isInFolder: boolean): IfExists {
    const { ifExists } = this.#destination;
    if (!replaces(ifExists) && !isInFolder) return ifExists;
    // A power cut can take the record's last lines, and leave their files in the transfer's own folder.
    const mayReplace = replaces(ifExists) || (this.#record.isRestored && !this.#record.copies.has(key));
    return mayReplace && statOfSync(path) ? "overwrite" : "fail";
  }
}

/** Tells a file from any other, and from itself once it has been changed. A rename keeps it. */
function markOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino}/${size}/${Math.round(mtimeMs)}`;
}
