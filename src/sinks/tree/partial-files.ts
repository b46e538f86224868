/** The large files of one transfer that are not whole yet. Each is named by a hash of its key and version. */
import { createHash } from "node:crypto";
import { closeSync, constants } from "node:fs";
import { basename, join } from "node:path";
import type { Chunks } from "../../lib/chunks.ts";
import { drain, pipe, tap } from "../../lib/stages.ts";
import { fstat, open } from "../../system/io/descriptors.ts";
import { readRange } from "../../system/io/file-reader.ts";
import { type Sink, sinkCapabilities } from "../../transfer/sink.ts";
import { keyOf, type Partials, type Standing, type TreeFile } from "../../transfer/tree.ts";
import { statOfSync } from "../existing.ts";
import { namesIn, removeQuietly } from "../temporary.ts";
import { hashOf } from "./record.ts";

/** A smaller file is sent again sooner than it is resumed. */
const MIN_SIZE = 1_000_000;
const EXTENSION = ".data";
const { O_RDONLY, O_NOFOLLOW = 0 } = constants;

export class PartialFiles implements Partials {
  readonly #folder: string;
  readonly #sink: Sink;
  /** By path and status. A client that gives up waiting for one asks again. */
  readonly #hashes = new Map<string, Promise<string>>();

  constructor(folder: string, sink: Sink) {
    this.#folder = folder;
    this.#sink = sink;
  }

  names(): string[] {
    return namesIn(this.#folder).filter((name) => name.endsWith(EXTENSION));
  }

  size(): number {
    return namesIn(this.#folder).reduce((sum, name) => sum + (statOfSync(join(this.#folder, name))?.size ?? 0), 0);
  }

  keeps({ version, size = Infinity }: TreeFile): boolean {
    return version !== undefined && size > MIN_SIZE;
  }

  pathOf(file: TreeFile): string | undefined {
    return this.keeps(file) ? join(this.#folder, hashOf(`${keyOf(file)}\0${file.version}`) + EXTENSION) : undefined;
  }

  standingOf(file: TreeFile): Standing {
    const path = this.pathOf(file);
    const stats = path === undefined ? undefined : statOfSync(path);
    // One with a second link has been given its name, and must not be written to.
    if (!stats?.isFile() || stats.nlink > 1 || stats.size > (file.size ?? Infinity)) return { offset: 0 };
    const key = `${path} ${stats.size} ${stats.mtimeMs}`;
    const sha256 = () => {
      if (!this.#hashes.has(key)) this.#hashes.set(key, hashFile(path!));
      return this.#hashes.get(key)!;
    };
    return { offset: stats.size, sha256 };
  }

  async fill(file: TreeFile, content: Chunks, request: Request): Promise<void> {
    const staged = await sinkCapabilities.of(this.#sink).stage!({ ...file, modified: undefined, type: "", request });
    await pipe(content, staged).then(staged.sync).finally(staged.discard);
  }

  async read(file: TreeFile): Promise<Chunks> {
    return (await readFile(this.pathOf(file)!)).content;
  }

  discard(file: TreeFile): void {
    if (this.keeps(file)) removeQuietly(this.pathOf(file)!);
  }

  discardOthers(files: TreeFile[]): void {
    const kept = new Set(files.map((file) => basename(this.pathOf(file) ?? "")));
    for (const name of this.names()) if (!kept.has(name)) removeQuietly(join(this.#folder, name));
  }
}

export async function readFile(path: string): Promise<{ size: number; content: Chunks }> {
  const fd = await open(path, O_RDONLY | O_NOFOLLOW);
  const { size } = await fstat(fd);
  return {
    size,
    content: readRange(fd, { start: 0, end: size }, { name: "the upload", release: () => closeSync(fd) }),
  };
}

async function hashFile(path: string): Promise<string> {
  const hash = createHash("sha256");
  await drain(tap((await readFile(path)).content, (chunk) => hash.update(chunk)));
  return hash.digest("hex");
}
