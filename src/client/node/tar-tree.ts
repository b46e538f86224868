/** Unpacks a folder's tar or tar.gz into a tree as it comes. A later run resumes a tar at the last member it recorded. */
import { statSync } from "node:fs";
import { join } from "node:path";
import { decodeByteString } from "../../http/header-value.ts";
import { END_OF_TIME } from "../../http/manifest.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { collect, prepend } from "../../lib/stages.ts";
import { type Deferred, deferred } from "../../lib/timers.ts";
import { gunzip, isGzip } from "../../sinks/unpack/gunzip.ts";
import { BLOCK, cannotUnpack, isTarHeader, type TarHeader, TarReader } from "../../sinks/unpack/tar-reader.ts";
import type { Held } from "../target.ts";
import { readStart } from "./content.ts";
import { statusAt } from "./folders.ts";
import type { PartialRecord } from "./partial-record.ts";
import type { Status, TreeWriter } from "./tree-writer.ts";

/** Milliseconds between records: about what a kill loses, beside the member that it interrupts. */
const RECORD_EVERY = 5000;

export class TarTree {
  readonly #writer: TreeWriter;
  readonly #record: PartialRecord;
  readonly #save: (record: PartialRecord) => void;
  readonly #input = new Handover();
  readonly #unpacked: Promise<void>;
  /** The archive's bytes that have come, and the offset of its first member that is not in the tree. */
  #bytes: number;
  #boundary: number;
  #recordDue = performance.now() + RECORD_EVERY;

  /** Continues from a record's `synced`. */
  constructor(writer: TreeWriter, record: PartialRecord, save: (record: PartialRecord) => void) {
    this.#writer = writer;
    this.#record = record;
    this.#save = save;
    this.#bytes = this.#boundary = record.synced;
    if (record.tree) writer.restore(record.tree);
    else for (const path of record.offer.unreadable ?? []) writer.lose(path, "the sender cannot read it");
    this.#unpacked = record.whole ? Promise.resolve() : this.#unpack();
    this.#unpacked.catch((error) => this.#input.fail(error));
  }

  get held(): Held {
    const { offer, whole } = this.#record;
    return { offer, bytes: this.#bytes, whole: whole || this.#bytes === offer.size };
  }

  async write(chunk: Uint8Array): Promise<void> {
    await this.#input.write(chunk);
    this.#bytes += chunk.length;
  }

  /** Makes the files durable. Rejects unless the archive was whole. */
  async complete(): Promise<void> {
    this.#input.end();
    await this.#unpacked;
    this.#boundary = this.#bytes;
    await this.#checkpoint(true);
  }

  /** Stops, and says whether a later run can use the tree. */
  async close(): Promise<boolean> {
    const { offer, whole } = this.#record;
    this.#input.fail(new Error("The download has stopped"));
    await this.#unpacked.catch(() => {});
    this.#writer.pause();
    if (whole) return true;
    if (offer.validator === undefined || this.#boundary === 0) return false;
    return await this.#checkpoint(false).then(() => true, () => false);
  }

  async #checkpoint(whole: boolean): Promise<void> {
    await this.#writer.flush();
    try {
      this.#save(Object.assign(this.#record, { synced: this.#boundary, whole, tree: this.#writer.notes }));
    } catch {
      // The files may have filled the disk, and they can be moved into place without a record.
    }
    this.#recordDue = performance.now() + RECORD_EVERY;
  }

  async #unpack(): Promise<void> {
    const { offer: { name }, synced: from } = this.#record;
    const start = await collect(this.#input, BLOCK);
    const isCompressed = from === 0 && isGzip(start) && !isTarHeader(start);
    if (from === 0 && !isCompressed && !isTarHeader(start) && start.some(Boolean)) {
      throw cannotUnpack(name, "it is not a tar archive");
    }
    const archive = prepend(start, this.#input);
    const reader = new TarReader(isCompressed ? gunzip(archive, name) : archive, name);
    try {
      for (let header = await reader.next(); header; header = await reader.next()) {
        reader.allowMoreHeaders();
        await this.#add(header, reader, from > 0);
        if (isCompressed) continue;
        this.#boundary = from + reader.nextMember;
        if (performance.now() > this.#recordDue) await this.#checkpoint(false);
      }
    } finally {
      reader.close();
    }
  }

  async #add(header: TarHeader, reader: TarReader, isResumed: boolean): Promise<void> {
    const writer = this.#writer;
    const { type, pax, mode } = header;
    const name = pax?.path ?? asText(header.name);
    const target = pax?.linkpath ?? asText(header.linkname ?? "");
    const time = pax?.mtime === undefined ? header.mtime.getTime() : Math.floor(Number(pax.mtime) * 1000);
    const status = { mode: mode & 0o777, modified: time >= 0 && time < END_OF_TIME ? time : undefined };
    // Before ustar, only a trailing slash marked a folder.
    const isFolder = type === "directory" || (type === "file" && name.endsWith("/"));
    // The entry `./` stands for the destination itself.
    const path = isFolder && /^[./]*$/.test(name) && !name.includes("...") ? undefined : writer.pathFor(name);
    const isSparse = Object.keys(pax ?? {}).some((key) => key.startsWith("GNU.sparse."));
    if (path === undefined) return await skip(reader);
    if (isFolder) return writer.addFolder(path, status);
    if (type === "symlink") return writer.addLink(path, target, status.modified);
    // The earlier run may have got further than its record.
    if (isResumed) writer.remove(path);
    if (type === null || isSparse) writer.lose(path, "it is a sparse file, or of a kind that is not known");
    else if (type === "file" || type === "contiguous-file") await this.#addFile(path, status, reader);
    else if (type === "link") await this.#addCopy(path, status, writer.pathFor(target));
    else writer.leftOut.push({ path, reason: `it is a ${type === "fifo" ? "FIFO" : "device"}`, isLoss: false });
    await skip(reader);
  }

  async #addFile(path: string, status: Status, content: Chunks): Promise<void> {
    const writer = this.#writer;
    if (!writer.open(path, status)) return;
    for (let chunk = await content.read(); chunk; chunk = await content.read()) {
      if (!writer.write(chunk)) return;
    }
    await writer.close();
  }

  /** A hard link becomes a file with the same content. */
  async #addCopy(path: string, status: Status, original: string | undefined): Promise<void> {
    const from = join(this.#writer.root, original ?? "");
    if (!statusAt(from)?.isFile()) return this.#writer.lose(path, "it is a hard link to a file that is not there");
    const content = readStart(from, statSync(from).size);
    await this.#addFile(path, status, content).finally(() => content.cancel?.(undefined));
  }
}

/** Passes over what is unread of a member. */
async function skip(reader: TarReader): Promise<void> {
  while (await reader.read());
}

function asText(path: string): string {
  return path.split("/").map(decodeByteString).join("/");
}

/** Chunks that are written at one end and read at the other. A write resolves once the reader asks for more. */
class Handover implements Chunks {
  #next = deferred<{ chunk: Uint8Array; taken: Deferred<void> } | undefined>();
  #reading?: Deferred<void>;
  #writing?: Deferred<void>;
  #failure?: { error: unknown };

  write(chunk: Uint8Array): Promise<void> {
    if (this.#failure) return Promise.reject(this.#failure.error);
    this.#writing = deferred();
    this.#next.resolve({ chunk, taken: this.#writing });
    return this.#writing.promise;
  }

  end(): void {
    this.#next.resolve(undefined);
  }

  fail(error: unknown): void {
    this.#failure ??= { error };
    this.#writing?.reject(error);
    this.end();
  }

  async read(): Promise<Uint8Array | undefined> {
    this.#reading?.resolve();
    const next = this.#failure ? undefined : await this.#next.promise;
    if (this.#failure) throw this.#failure.error;
    if (next) this.#next = deferred();
    this.#reading = next?.taken;
    return next?.chunk;
  }
}
