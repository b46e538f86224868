/** Applies a receiver's rules to a manifest, before any content moves. */
import { getMimeType } from "hono/utils/mime";
import { type Entry, maxEntriesFor } from "../../http/manifest.ts";
import type { Outcome } from "../../http/receipt.ts";
import { safeName } from "../../lib/file-name.ts";
import { inParallel } from "../../lib/parallel.ts";
import { ActionError, asTransferError, saving, type TransferError } from "../../lib/transfer-error.ts";
import { describeUpload, type IncomingFile } from "../../transfer/incoming.ts";
import { checkCount, checkSize, checkTotal, DEFAULT_MAX_FILES, type UploadLimits } from "../../transfer/limits.ts";
import type { SinkTree } from "../../transfer/sink.ts";
import { keyOf, type Standing, type TreeFile } from "../../transfer/tree.ts";

const WANTED: Outcome = { state: "wanted" };
const STORED = { state: "stored" } as const;
const LOOKUPS_AT_ONCE = 16;

/** A manifest's entries, and what has become of each. */
export class Plan {
  readonly entries: Entry[];
  readonly outcomes: Outcome[];
  readonly adds: boolean;
  /** The errors of the entries that the rules refuse, without those inside a folder that is refused. */
  readonly refusals: TransferError[] = [];
  readonly #limits: UploadLimits;
  /** Each entry's safe name. */
  readonly #names: string[];

  /** Throws if there are too many files or folders. */
  constructor(entries: Entry[], adds: boolean, limits: UploadLimits) {
    checkCount(entries.filter(({ kind }) => kind === "file").length, limits);
    this.entries = entries;
    this.outcomes = entries.map(() => WANTED);
    this.adds = adds;
    this.#limits = limits;
    this.#names = entries.map(({ path, size }, index) => {
      try {
        const name = safeName(path) || "_";
        checkSize(name, size, limits);
        return name === path ? path : name;
      } catch (error) {
        this.#refuse(index, error);
        return path;
      }
    });
    this.#refuseClashes();
    checkFolderCount(this.#names, limits);
  }

  /** The indexes of the entries of a kind, in a state if one is given. */
  indexesOf(kind: Entry["kind"], state?: Outcome["state"]): number[] {
    const isOne = (index: number) =>
      this.entries[index]!.kind === kind && (!state || this.outcomes[index]!.state === state);
    return [...this.entries.keys()].filter(isOne);
  }

  /** An entry as a tree knows it. */
  fileAt(index: number): TreeFile {
    const { kind, size, modified, mode, stamp = "" } = this.entries[index]!;
    const name = this.#names[index]!;
    const version = `${size}:${modified}:${stamp}`;
    const scope = this.adds && kind === "file" && !name.includes("/") ? encodeURIComponent(version) : undefined;
    return { name, scope, size, mode, version, modified: modified === undefined ? undefined : new Date(modified) };
  }

  /** A file as a sink is told of it. */
  uploadAt(index: number): Omit<IncomingFile, "content"> {
    const file = this.fileAt(index);
    const { type = getMimeType(file.name.toLowerCase()) } = this.entries[index]!;
    return { ...file, type: describeUpload(file.name, type).type };
  }

  /**
   * Throws if the files that are wanted are too many or too large, together with those that the tree has stored for any
   * manifest. Gives how much those are.
   */
  checkLimits(tree?: SinkTree): { files: number; bytes: number } {
    const wanted = this.indexesOf("file", "wanted");
    const replaced = new Set(tree?.hasContent ? wanted.map((index) => keyOf(this.fileAt(index))) : []);
    const stored = { files: 0, bytes: 0 };
    for (const [key, size] of tree?.sizes() ?? []) {
      if (replaced.has(key)) continue;
      stored.files++;
      stored.bytes += size;
    }
    checkCount(stored.files + wanted.length, this.#limits);
    checkTotal(wanted.reduce((sum, index) => sum + (this.entries[index]!.size ?? 0), stored.bytes), this.#limits);
    return stored;
  }

  /** Finds out which files are there already, or partly. `bytesOf` knows those that are open. */
  async examine(tree: SinkTree, bytesOf: (file: TreeFile) => number | undefined): Promise<void> {
    await inParallel(this.indexesOf("file", "wanted"), LOOKUPS_AT_ONCE, async (index) => {
      const file = this.fileAt(index);
      try {
        const offset = bytesOf(file);
        await this.#apply(index, offset === undefined ? await tree.examine(file) : { offset });
      } catch (error) {
        this.#refuse(index, error);
      }
    });
  }

  /** Makes the folders. What is in one that is refused is refused with it. */
  async placeFolders(tree: SinkTree): Promise<void> {
    const parents = new Set(this.#names.map((name) => name.slice(0, name.lastIndexOf("/") + 1)));
    const refused = new Map<string, Outcome>();
    const tops = new Set<string>();
    for (const [index, name] of this.#names.entries()) {
      if (this.outcomes[index]!.state === "refused") continue;
      const isFolder = this.entries[index]!.kind === "folder";
      const top = name.split("/", 1)[0]!;
      // A page lists no folders.
      const isImplied = top !== name && !tops.has(top);
      tops.add(top);
      if (isImplied) {
        await tree.placeFolder({ name: top }, false).catch((error) => refused.set(top, this.#refusal(top, error)));
      }
      const inherited = refusalAbove(name, refused);
      if (inherited) this.outcomes[index] = inherited;
      if (inherited || !isFolder) continue;
      try {
        const placed = await tree.placeFolder(this.fileAt(index), !parents.has(`${name}/`));
        this.outcomes[index] = placed === undefined
          ? { state: "skipped", message: "the destination cannot hold empty folders" }
          : this.storedAs(index, placed);
      } catch (error) {
        refused.set(name, this.#refuse(index, error));
      }
    }
  }

  /** Makes the links, and gives the folders their modes and times. */
  async finish(tree: SinkTree): Promise<void> {
    const folders = this.indexesOf("folder", "stored").map((index) => this.fileAt(index));
    const indexes = this.indexesOf("link", "wanted");
    const links = indexes.map((index) => ({ ...this.fileAt(index), target: this.entries[index]!.target! }));
    (await tree.finish(folders, links)).forEach((message, position) => {
      this.outcomes[indexes[position]!] = message === undefined ? STORED : { state: "skipped", message };
    });
  }

  /** Whether nothing is refused, and no file is missing. */
  get hasAllFiles(): boolean {
    return this.outcomes.every(({ state }, index) =>
      state !== "refused" && (state !== "wanted" || this.entries[index]!.kind !== "file")
    );
  }

  equals({ entries }: Plan): boolean {
    const isSame = (entry: Entry, index: number) => JSON.stringify(entry) === JSON.stringify(entries[index]);
    return entries.length === this.entries.length && this.entries.every(isSame);
  }

  storedAs(index: number, path: string): Outcome & { state: "stored" } {
    return path === this.entries[index]!.path ? STORED : { state: "stored", path };
  }

  async #apply(index: number, standing: Standing): Promise<void> {
    if (standing.storedAs !== undefined) {
      this.outcomes[index] = this.storedAs(index, standing.storedAs);
    } else if (standing.offset > 0) {
      // A page keeps its id for one link only, so its bytes are never another link's.
      const sha256 = this.adds ? undefined : await standing.sha256?.();
      this.outcomes[index] = { state: "wanted", offset: standing.offset, sha256 };
    }
  }

  /** Two paths may become one name. The path that is that name keeps it. */
  #refuseClashes(): void {
    const renamed = [...this.#names.keys()].filter((index) => this.#names[index] !== this.entries[index]!.path);
    const taken = new Set(renamed.length > 0 ? this.entries.map(({ path }) => path) : []);
    for (const index of renamed) {
      const key = this.#names[index]!;
      if (taken.has(key)) this.#refuse(index, new ActionError(409, "exists", saving(key), "the name is taken"));
      taken.add(key);
    }
  }

  #refuse(index: number, error: unknown): Outcome {
    return this.outcomes[index] = this.#refusal(this.entries[index]!.path, error);
  }

  #refusal(path: string, cause: unknown): Outcome {
    const error = asTransferError(cause, saving(path));
    this.refusals.push(error);
    return refusalOf(error);
  }
}

export function refusalOf({ code, message }: TransferError): Outcome {
  return { state: "refused", code, message };
}

/** A path also makes the folders above it, whether or not they are listed. */
function checkFolderCount(names: string[], { maxFiles = DEFAULT_MAX_FILES }: UploadLimits): void {
  const most = maxEntriesFor(maxFiles);
  const folders = new Set<string>();
  for (const name of names) {
    let end = name.lastIndexOf("/");
    while (end > 0 && folders.size < folders.add(name.slice(0, end)).size) end = name.lastIndexOf("/", end - 1);
    if (folders.size <= most) continue;
    throw new ActionError(413, "too_many_files", "Cannot save the upload", `it has over ${most} folders`);
  }
}

function refusalAbove(name: string, refused: Map<string, Outcome>): Outcome | undefined {
  for (let end = name.indexOf("/"); end > 0 && refused.size > 0; end = name.indexOf("/", end + 1)) {
    const refusal = refused.get(name.slice(0, end));
    if (refusal) return refusal;
  }
}
