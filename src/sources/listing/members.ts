import { sourceCapabilities } from "../../app/presentation.ts";
import { toStream } from "../../lib/chunks.ts";
import { within } from "../../lib/timers.ts";
import { notFound } from "../../lib/transfer-error.ts";
import type { Source } from "../../transfer/source.ts";
import { type ByteString, toText } from "../archive/byte-string.ts";
import type { EntryTable, ScannedEntry } from "../archive/entry-table.ts";
import { hasType, statusOf } from "../archive/file-status.ts";
import { layoutChunks } from "../archive/layout-chunks.ts";
import { layOut } from "../archive/layout.ts";
import type { ScannedArchive, Scans } from "../archive/scan.ts";
import { FileIndex } from "./file-index.ts";

/** A tree of up to this many entries is rescanned for each request, which waits at most QUICK_SCAN_WITHIN ms. */
const QUICK_ENTRIES = 2000;
const QUICK_SCAN_WITHIN = 1000;
/** A larger tree is rescanned at most once in this many milliseconds. */
const LARGE_SCAN_EVERY = 30_000;

/** An archive's regular files as sources. A requested name is looked up in the scan, and never used as a path. */
export class Members {
  readonly #scans: Scans;
  #indexed?: { entries: EntryTable; index: Promise<FileIndex> };
  #nextLargeScan = 0;

  constructor(scans: Scans) {
    this.#scans = scans;
  }

  /** The archive, as recent as can be had without a long wait. */
  async recent(): Promise<ScannedArchive> {
    // What makes a scan fail is reported to whoever asks for the archive, or for a file that it concerns.
    const rescan = () => this.#scans.rescan().catch(() => {});
    const isLarge = this.#scans.latest().entries.length > QUICK_ENTRIES;
    if (isLarge && Date.now() < this.#nextLargeScan) return this.#scans.latest();
    if (isLarge) this.#nextLargeScan = Date.now() + LARGE_SCAN_EVERY;
    await within(QUICK_SCAN_WITHIN, rescan());
    return this.#scans.latest();
  }

  /** The index of the latest scan. */
  index(): Promise<FileIndex> {
    const { entries } = this.#scans.latest();
    if (this.#indexed?.entries !== entries) this.#indexed = { entries, index: FileIndex.of(entries) };
    return this.#indexed.index;
  }

  /**
   * A file as it is now.
   *
   * @throws {TransferError} 404 where the archive holds no such file.
   */
  async open(name: ByteString): Promise<Source> {
    let file = await this.#find(name);
    if (!isAsScanned(file)) {
      await this.#scans.rescan();
      file = await this.#find(name);
    }
    const { size, mode, ino, mtimeMs, ctimeMs, snapshot } = file;
    const layout = await layOut(1, () => [{ length: size, file }]);
    const status = [ino, size, mtimeMs * 1000, ctimeMs * 1000].map((part) => Math.round(part).toString(36));
    const source: Source = {
      name: toText(name),
      size,
      modified: new Date(mtimeMs),
      // The status of a file of /proc says nothing of its content.
      version: snapshot?.content ? this.#scans.latest().source.version : status.join("-"),
      stream: (range) => toStream(layoutChunks(layout, range)),
      refresh: () => this.open(name),
    };
    return sourceCapabilities.declare(source, { mode });
  }

  async #find(name: ByteString): Promise<ScannedEntry> {
    const index = await this.index();
    const position = index.positionOf(name);
    if (position === undefined) throw notFound();
    return index.entries.at(position);
  }
}

/** Whether a new scan would find the same file: it has not changed, and no link has taken the place of its folders. */
function isAsScanned({ name, target, ino, size, mtimeMs, ctimeMs, snapshot }: ScannedEntry): boolean {
  if (snapshot?.content) return false;
  try {
    let folder = target;
    for (let depth = name.split("/").length - 1; depth > 0; depth--) {
      folder = folder.slice(0, folder.lastIndexOf("/"));
      if (!hasType(statusOf(folder || "/"), "S_IFDIR")) return false;
    }
    const now = statusOf(target);
    return now.ino === ino && now.size === size && now.mtimeMs === mtimeMs && now.ctimeMs === ctimeMs;
  } catch {
    return false;
  }
}
