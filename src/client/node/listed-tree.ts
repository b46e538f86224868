/** The files of one manifest on their way into a tree: which are here, which are not needed, and which are still to come. */
import { lstatSync, readdirSync } from "node:fs";
import { join } from "node:path";
import type { Want } from "../../http/download-steps.ts";
import { badFrames } from "../../http/file-frames.ts";
import type { Entry } from "../../http/manifest.ts";
import { timeSlice } from "../../system/io/time-slice.ts";
import type { FolderTarget, Stored } from "../target.ts";
import { sha256Of } from "./content.ts";
import { removeFolder, unlock } from "./folders.ts";
import type { TreeWriter } from "./tree-writer.ts";

/** What is known of an entry. The bytes that an earlier run has left are unproven until the sender agrees with them. */
const SETTLED = 0;
const LACKING = 1;
const UNPROVEN = 2;
const WHOLE = 3;

interface TreeOptions {
  /** Whether the destination has this file already. */
  isPassedOver(path: string, entry: Entry): boolean;
  /** Gives the tree its name. */
  place(bytes: number): Promise<Stored>;
  signal: AbortSignal;
}

export class ListedTree implements FolderTarget {
  size = 0;
  bytes = 0;
  readonly #writer: TreeWriter;
  readonly #entries: Entry[];
  readonly #options: TreeOptions;
  /** By index: the path in the tree, the state, and the bytes that are there. */
  readonly #paths: (string | undefined)[];
  readonly #states: Uint8Array;
  readonly #held: Float64Array;
  /** The files that this manifest has created or taken over. */
  readonly #exists: Uint8Array;
  #open?: number;

  constructor(writer: TreeWriter, entries: Entry[], options: TreeOptions) {
    this.#writer = writer;
    this.#entries = entries;
    this.#options = options;
    writer.leftOut = [];
    this.#paths = entries.map(({ path }) => writer.pathFor(path));
    this.#states = new Uint8Array(entries.length);
    this.#held = new Float64Array(entries.length);
    this.#exists = new Uint8Array(entries.length);
  }

  /** The names at the top of the tree, and whether each is a folder. */
  get tops(): Map<string, boolean> {
    const tops = new Map<string, boolean>();
    this.#paths.forEach((path, index) => {
      const top = path?.split("/", 1)[0];
      if (top) tops.set(top, top !== path || this.#entries[index]!.kind === "folder");
    });
    return tops;
  }

  /** Makes the folders, keeps what the tree has of these files, and removes the rest. */
  async begin(earlier: ListedTree | undefined): Promise<void> {
    const writer = this.#writer;
    const slice = timeSlice();
    writer.pause();
    await writer.flush();
    writer.folders.clear();
    writer.links.clear();
    this.#entries.forEach((entry, index) => {
      const path = this.#paths[index];
      if (path === undefined || entry.kind !== "file" || this.#options.isPassedOver(path, entry)) return;
      this.#states[index] = LACKING;
      this.size += entry.size!;
    });
    this.#takeStock(earlier);
    for (const [index, { kind, mode, modified, target }] of this.#entries.entries()) {
      const path = this.#paths[index];
      if (path === undefined || kind === "file") continue;
      if (kind === "folder") writer.addFolder(path, { mode, modified });
      else writer.addLink(path, target!, modified);
      if (slice.isOver()) await slice.pause();
    }
  }

  async *lacking(): AsyncGenerator<Want> {
    for (let index = 0; index < this.#states.length; index++) {
      const [state, held] = [this.#states[index], this.#held[index]!];
      if (state === LACKING) yield held === 0 ? index : [index, held];
      if (state !== UNPROVEN) continue;
      const sha256 = await sha256Of(join(this.#writer.root, this.#paths[index]!), held, this.#options.signal);
      yield sha256 === undefined ? index : [index, held, sha256];
    }
  }

  write(index: number, offset: number, bytes: Uint8Array): Promise<void> | undefined {
    const [entry, state] = [this.#entries[index], this.#states[index]];
    // The rest of a file that could not be stored.
    if (state === SETTLED) return undefined;
    const follows = offset === 0 || offset === this.#held[index];
    if (!entry || state === WHOLE || !follows || offset + bytes.length > entry.size!) {
      throw badFrames("it has bytes that were not asked for");
    }
    const isOpen = this.#open === index && offset > 0;
    if (!isOpen && !this.#start(index, offset)) return void this.#settle(index);
    // A write that fails for good may have added some of the bytes, and then ends the run.
    if (!this.#writer.write(bytes)) return void this.#settle(index);
    this.#held[index] = offset + bytes.length;
    this.bytes += bytes.length;
    if (this.#held[index] < entry.size!) return undefined;
    this.#states[index] = WHOLE;
    this.#open = undefined;
    return this.#writer.close();
  }

  giveUp(index: number, reason: string): void {
    const state = this.#states[index];
    if (state !== LACKING && state !== UNPROVEN) return;
    if (this.#exists[index]) this.#writer.remove(this.#paths[index]!);
    this.#writer.lose(this.#paths[index]!, reason);
    this.#settle(index);
  }

  finish(): Promise<Stored> {
    return this.#options.place(this.bytes);
  }

  #start(index: number, offset: number): boolean {
    const path = this.#paths[index]!;
    if (offset === 0 && this.#exists[index]) this.#writer.remove(path);
    this.bytes += offset - this.#held[index]!;
    this.#held[index] = offset;
    this.#states[index] = LACKING;
    this.#open = undefined;
    if (!this.#writer.open(path, this.#entries[index]!, offset > 0)) return false;
    this.#exists[index] = 1;
    this.#open = index;
    return true;
  }

  #settle(index: number): void {
    this.bytes -= this.#held[index]!;
    this.#held[index] = 0;
    this.#states[index] = SETTLED;
    if (this.#open === index) this.#open = undefined;
  }

  #takeStock(earlier: ListedTree | undefined): void {
    const { root } = this.#writer;
    if (readdirSync(root).length === 0) return;
    const indexes = new Map(this.#paths.map((path, index) => [path, index]));
    const walk = (folder: string) => {
      for (const name of readdirSync(join(root, folder))) {
        const path = folder ? `${folder}/${name}` : name;
        const [place, index] = [join(root, path), indexes.get(path) ?? -1];
        const [stats, entry] = [lstatSync(place), this.#entries[index]];
        if (stats.isDirectory() && entry?.kind === "folder") {
          unlock(place, stats);
          walk(path);
        } else if (stats.isFile() && this.#states[index] === LACKING && stats.size > 0 && stats.size <= entry!.size!) {
          this.#states[index] = UNPROVEN;
          this.#exists[index] = 1;
          this.bytes += this.#held[index] = stats.size;
        } else removeFolder(place);
      }
    };
    walk("");
    if (!earlier) return;
    earlier.#entries.forEach(({ stamp, size }, before) => {
      const index = indexes.get(earlier.#paths[before]) ?? -1;
      const isSame = stamp !== undefined && stamp === this.#entries[index]?.stamp && size === this.#held[index];
      if (isSame && earlier.#states[before] === WHOLE) this.#states[index] = WHOLE;
    });
  }
}
