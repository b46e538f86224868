/** The file of an unfinished download, kept so that a later run can resume it. */
import { constants, fstatSync, ftruncateSync, statSync } from "node:fs";
import { copyFile } from "node:fs/promises";
import { uptime } from "node:os";
import { join } from "node:path";
import { randomHex } from "../../lib/hex.ts";
import { removeQuietly } from "../../sinks/temporary.ts";
import { type Closer, closer, fsync, open, setModified } from "../../system/io/descriptors.ts";
import { FileWriter } from "../../system/io/file-writer.ts";
import type { Offer } from "../offer.ts";
import type { Held } from "../target.ts";
import { setMode } from "./folders.ts";
import { type PartialRecord, readRecord, writeRecord } from "./partial-record.ts";

/** Milliseconds between syncs while bytes come: about what a power cut loses. */
const SYNC_EVERY = 5000;

export class PartialFile {
  readonly path: string;
  readonly #folder: string;
  readonly #link: URL;
  readonly #record: PartialRecord;
  readonly #fd: number;
  readonly #closer: Closer;
  readonly #writer: FileWriter;
  #bytes: number;
  #syncDue = performance.now() + SYNC_EVERY;
  #syncing: Promise<void> = Promise.resolve();
  #syncFailure?: { error: unknown };

  static async create(folder: string, link: URL, offer: Offer): Promise<PartialFile> {
    const record = { id: randomHex(4), offer, synced: 0, whole: false };
    writeRecord(folder, link, record);
    // Its owner may write to it until it is whole.
    const fd = await open(dataPath(folder, record), "ax", (offer.mode ?? 0o666) | 0o600);
    return new PartialFile(folder, link, record, fd, 0);
  }

  /** Opens the file that an earlier run has left in `from`, if usable. It is copied if `from` is not our own folder. */
  static async reopen(folder: string, link: URL, from = folder): Promise<PartialFile | undefined> {
    const record = readRecord(from, link);
    const stats = record && statSync(dataPath(from, record), { throwIfNoEntry: false });
    // A second hard link means that the file already has its final name.
    if (!record || !stats || stats.nlink > 1) return undefined;
    const path = dataPath(folder, record);
    if (from !== folder) {
      await copyFile(dataPath(from, record), path, constants.COPYFILE_FICLONE);
      writeRecord(folder, link, { ...record, synced: 0, whole: false });
    }
    if ((stats.mode & 0o600) !== 0o600) setMode(path, stats.mode & 0o777 | 0o600);
    const fd = await open(path, "r+");
    let { size } = fstatSync(fd);
    // After a power cut a file can be longer than what was really written to it.
    if (size > record.synced && stats.ctimeMs < Date.now() - uptime() * 1000) ftruncateSync(fd, size = record.synced);
    closer(fd).now();
    const whole = record.whole && size === record.synced;
    const synced = from === folder ? Math.min(size, record.synced) : 0;
    return new PartialFile(folder, link, { ...record, synced, whole }, await open(path, "a"), size);
  }

  private constructor(folder: string, link: URL, record: PartialRecord, fd: number, bytes: number) {
    this.path = dataPath(folder, record);
    this.#folder = folder;
    this.#link = link;
    this.#record = record;
    this.#fd = fd;
    this.#closer = closer(fd);
    this.#writer = new FileWriter(fd, this.path);
    this.#bytes = bytes;
  }

  get held(): Held {
    const { offer, whole } = this.#record;
    return { offer, bytes: this.#bytes, whole: whole || this.#bytes === offer.size };
  }

  async write(chunk: Uint8Array): Promise<void> {
    await this.#writer.write(chunk);
    this.#bytes += chunk.length;
    if (performance.now() < this.#syncDue) return;
    await this.#writer.flush();
    this.#syncInBackground();
  }

  /** Takes its bytes for the start of another offer, which the sender has said that they are. */
  continueAs(offer: Offer): void {
    writeRecord(this.#folder, this.#link, Object.assign(this.#record, { offer, whole: false }));
  }

  /** Makes the whole file durable, and closes it. It gets those of its permission bits that are `allowed`. */
  async complete(allowed: number): Promise<void> {
    const { modified, mode } = this.#record.offer;
    await this.#writer.flush();
    await this.#syncing;
    if (mode !== undefined) setMode(this.path, mode & allowed);
    if (modified !== undefined) await setModified(this.#fd, new Date(modified));
    await this.#sync(true);
    this.#closer.now();
  }

  /** Closes the file, and gives the bytes in it that a later run can use. */
  async close(): Promise<number> {
    await this.#writer.flush().catch(() => {});
    await this.#syncing;
    await this.#closer.offThread().catch(() => {});
    const { offer, whole } = this.#record;
    if (this.#syncFailure || (!whole && offer.validator === undefined)) return 0;
    return statSync(this.path, { throwIfNoEntry: false })?.size ?? 0;
  }

  async remove(): Promise<void> {
    await this.#writer.discard();
    await this.close();
    removeQuietly(this.path);
  }

  #syncInBackground(): void {
    this.#syncDue = Infinity;
    this.#syncing = this.#sync(false).catch(() => {}).then(() => {
      this.#syncDue = performance.now() + SYNC_EVERY;
    });
  }

  /** The system reports a lost write only once, so one failure fails every later sync too. */
  async #sync(whole: boolean): Promise<void> {
    const synced = this.#bytes;
    await fsync(this.#fd).catch((error) => this.#syncFailure ??= { error });
    if (this.#syncFailure) throw this.#syncFailure.error;
    try {
      writeRecord(this.#folder, this.#link, Object.assign(this.#record, { synced, whole }));
    } catch {
      // The file may have filled the disk, and it can be moved into place without a record.
    }
  }
}

function dataPath(folder: string, { id }: PartialRecord): string {
  return join(folder, `${id}.data`);
}
