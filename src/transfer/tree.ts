/** A destination as one set of files sees it: those of a manifest, or of an archive. */
import type { Chunks } from "../lib/chunks.ts";

/** A file, folder or link of the set. */
export interface TreeEntry {
  /** A safe path. The tree decides what its top-level name becomes. */
  name: string;
  /** Tells apart entries of one name that are not one another's versions, such as those of two archives. */
  scope?: string;
  /** The permission bits that it had at the sender. */
  mode?: number;
  modified?: Date;
}

export interface TreeFile extends TreeEntry {
  size?: number;
  /** Changes whenever the file does. A file that has one can be resumed. */
  version?: string;
  /** Where its content begins, if the tree holds the bytes before that. */
  offset?: number;
}

export interface TreeLink extends TreeEntry {
  target: string;
}

export interface ListedFile extends Pick<TreeFile, "name" | "scope" | "version"> {
  /** Whether its sender is to be told if it has not come. */
  isDue: boolean;
}

/** What a tree has of a file. */
export type Standing =
  | { storedAs: string }
  | { storedAs?: undefined; offset: number; sha256?(): Promise<string> };

/** The bytes that a tree holds of files that are not stored. */
export interface Partials {
  /** Whether it would keep this file's. */
  keeps(file: TreeFile): boolean;
  /** Adds the rest of a file's bytes, without storing it. */
  fill(file: TreeFile, content: Chunks, request: Request): Promise<void>;
  read(file: TreeFile): Promise<Chunks>;
  discard(file: TreeFile): void;
  discardOthers(files: TreeFile[]): void;
  /** The bytes that they take, together with the tree's record. */
  size(): number;
}

/**
 * Places each top-level name once, numbers nothing below it, and remembers the files that it has stored: a later
 * version of one replaces it. `Sink` is a parameter only because sinks, in turn, open trees.
 */
export interface Tree<Sink> {
  /** Stores files, which it is given with the fields of a {@link TreeFile}. */
  readonly sink: Sink;
  /** Where its record is, if that is not in memory. */
  readonly place?: string;
  /** Whether an earlier process began it. */
  readonly isRestored: boolean;
  /** Whether it holds any file, or part of one. */
  readonly hasContent: boolean;
  /** The files that a page has listed so far. */
  listed: ListedFile[];
  /** The size of each file that it has stored, by key. */
  sizes(): Iterable<[key: string, size: number]>;
  /** Called before entries are placed, also when they are placed again. Throws if nothing can be. */
  begin(): Promise<void>;
  /** Changes nothing, and throws for a file that is sure to be refused. */
  examine(file: TreeFile): Promise<Standing>;
  /** Gives the name that it got, or nothing for an empty folder that the destination cannot hold. */
  placeFolder(folder: TreeEntry, isEmpty: boolean): Promise<string | undefined>;
  /** Makes the links, and gives the folders their modes and times. Says for each link why it was left out, if it was. */
  finish(folders: TreeEntry[], links: TreeLink[]): Promise<(string | undefined)[]>;
  /** Records a file that was stored as something else, as an archive is. */
  markStored(file: TreeFile): void;
  /** Present where unfinished files outlast their transfer's turn. */
  readonly partials?: Partials;
  /** Opens a file that it has stored. */
  read?(file: TreeEntry): Promise<{ size: number; content: Chunks } | undefined>;
  /** Forgets everything but the stored files themselves. */
  discard(): Promise<void>;
}

/** Opens the tree of a transfer's secret id, as an earlier run may have left it. It stores nothing before `begin`. */
export type TreeOpener<Sink> = (id: string, expiry: number) => Tree<Sink>;

export const NO_LINKS = "the destination cannot hold symbolic links";

export function keyOf({ name, scope = "" }: Pick<TreeEntry, "name" | "scope">): string {
  return scope === "" ? name : `${scope}\0${name}`;
}

/** The key of an entry's top-level name. An archive that lies inside a folder shares that folder. */
export function topKeyOf({ name, scope = "" }: TreeEntry): string {
  return keyOf({ name: name.split("/", 1)[0]!, scope: scope.includes("/") ? "" : scope });
}
