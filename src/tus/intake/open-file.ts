import type { Chunks } from "../../lib/chunks.ts";
import { Lock } from "../../lib/lock.ts";
import { chunksOf, interruptible } from "../../lib/stages.ts";
import { type Deferred, deferred } from "../../lib/timers.ts";
import { asTransferError, saving, TransferError } from "../../lib/transfer-error.ts";
import { type ArchiveEntry, saveArchive, type Unpacker } from "../../transfer/archive.ts";
import { reportRefusal } from "../../transfer/events.ts";
import type { Exchange } from "../../transfer/exchange.ts";
import type { IncomingFile } from "../../transfer/incoming.ts";
import type { Item } from "../../transfer/item.ts";
import type { Quota } from "../../transfer/limits.ts";
import { Saver } from "../../transfer/saver.ts";
import type { SinkTree } from "../../transfer/sink.ts";
import type { Source } from "../../transfer/source.ts";
import type { Transfer } from "../../transfer/transfer.ts";
import { keyOf } from "../../transfer/tree.ts";
import { checkAnyStored } from "../../transfer/upload.ts";

/** Where a transfer's files go. */
export interface FileTarget {
  transfer: Transfer;
  tree: SinkTree;
  quota: Quota;
  /** The quota for what may be archives, whose files count against the other. */
  containers: Quota;
  unpack?: Unpacker;
}

export type FileEnding =
  | { error: TransferError }
  | { error?: undefined; name: string; reply?: Source; skipped: string[] };

/** A file on its way into the destination. It stays open between requests, and from one upload to the next. */
export class OpenFile {
  readonly file: Omit<IncomingFile, "content">;
  /** Where the next byte belongs. */
  bytes: number;
  readonly ended: Promise<FileEnding>;
  readonly #exchange: Exchange;
  readonly #target: FileTarget;
  readonly #saver: Saver;
  readonly #content = interruptible({ read: () => this.#ask() });
  readonly #lock = new Lock();
  /** Resolved while the destination waits for a chunk, and for good once it has ended. */
  #isAsking = deferred();
  /** Present while the destination waits for a chunk. */
  #next?: Deferred<Uint8Array | undefined>;
  #item?: Item;
  #isComplete = false;
  #isOver = false;

  constructor(exchange: Exchange, target: FileTarget, file: Omit<IncomingFile, "content">) {
    this.file = file;
    this.bytes = file.offset ?? 0;
    this.#exchange = { ...exchange, receipt: { files: [], skipped: [] } };
    this.#target = target;
    const options = { quota: target.quota, onSinkError: this.#content.cancel };
    this.#saver = new Saver(this.#exchange, target.transfer, target.tree.sink, options);
    this.ended = this.#run();
  }

  /** Whether it has failed, or is stored. */
  get isOver(): boolean {
    return this.#isOver;
  }

  /** Whether it waits for its client, and not for the destination. */
  get wantsBytes(): boolean {
    return this.#next !== undefined;
  }

  /** Takes the bytes at a position, and drops those that it has already. The chunk may be reused once this resolves. */
  write(position: number, chunk: Uint8Array): Promise<void> {
    return this.#lock.hold(async () => {
      if (position > this.bytes) throw wrongOffset(position, this.bytes);
      const fresh = chunk.subarray(this.bytes - position);
      if (fresh.length === 0 || this.#isComplete) return;
      await this.#give(fresh);
      this.bytes += fresh.length;
      await this.#isAsking.promise;
    });
  }

  /** Says that there are no bytes from a position on. */
  end(position: number): Promise<void> {
    return this.#lock.hold(async () => {
      if (position !== this.bytes) throw wrongOffset(position, this.bytes);
      if (!this.#isComplete) await this.#give(undefined);
      this.#isComplete = true;
    });
  }

  /** Fails the file, unless all of it has come. A tree that keeps partial files still has its bytes. */
  async abort(reason: TransferError): Promise<void> {
    if (!this.#isComplete) {
      this.#content.cancel(reason);
      await this.#saver.discard(reason);
    }
    await this.ended;
  }

  #ask(): Promise<Uint8Array | undefined> {
    if (this.#isComplete) return Promise.resolve(undefined);
    this.#next = deferred();
    this.#isAsking.resolve();
    return this.#next.promise;
  }

  async #give(chunk: Uint8Array | undefined): Promise<void> {
    await this.#isAsking.promise;
    if (this.#isOver) return;
    this.#isAsking = deferred();
    this.#isComplete = chunk === undefined;
    this.#next!.resolve(chunk);
    this.#next = undefined;
  }

  async #run(): Promise<FileEnding> {
    const saver = this.#saver;
    try {
      const isArchive = await this.#store({ ...this.file, content: { read: this.#content.read } });
      const { files, skipped } = this.#exchange.receipt;
      return { name: isArchive ? this.file.name : files[0]!.name, reply: saver.replies[0], skipped };
    } catch (cause) {
      const error = asTransferError(cause, saving(this.file.name));
      await saver.discard(error);
      this.#item?.fail(error);
      reportRefusal(this.#exchange.options, error);
      for (const reply of saver.replies) reply.close?.();
      return { error };
    } finally {
      this.#isOver = true;
      this.#isAsking.resolve();
    }
  }

  /** Says whether the file was an archive. */
  async #store(file: IncomingFile): Promise<boolean> {
    const { tree, unpack, quota } = this.#target;
    const saver = this.#saver;
    const reread = file.offset ? () => tree.partials!.read(file) : undefined;
    if (!unpack) {
      await saver.save(file, { isCounted: true, reread });
      await saver.commit();
      return false;
    }

    // An archive that can be resumed is unpacked only once it is whole.
    const isHeld = tree.partials?.keeps(file) === true;
    const content = isHeld ? await this.#hold(file) : file.content;
    try {
      const found = await unpack({ ...file, content, isStored: isHeld });
      if (Symbol.asyncIterator in found) return await this.#saveArchive(file, found);
      if (isHeld) {
        quota.checkRoom(file.name, this.bytes);
        quota.countBytes(this.bytes);
        await saver.save({ ...file, offset: this.bytes, content: chunksOf() }, { item: this.#item });
      } else await saver.save(found);
      await saver.commit();
      return false;
    } finally {
      await content.cancel?.(undefined);
    }
  }

  async #hold(file: IncomingFile): Promise<Chunks> {
    const { transfer, tree } = this.#target;
    const reread = () => tree.partials!.read(file);
    const item = this.#item = await transfer.add(this.#exchange, { ...file, reread }, this.#target.containers);
    item.start();
    await tree.partials!.fill(file, item.meter(file.content), this.#exchange.request);
    await item.sha256();
    return await reread();
  }

  async #saveArchive(file: IncomingFile, entries: AsyncIterable<ArchiveEntry>): Promise<true> {
    const { transfer, tree } = this.#target;
    const description = { name: file.name, size: file.size, offset: file.size, hashed: false };
    const item = this.#item ??= await transfer.add(this.#exchange, description, this.#target.containers);
    item.start();
    await saveArchive(this.#saver, entries, tree, keyOf(file));
    await this.#saver.commit();
    checkAnyStored(this.#exchange.receipt);
    tree.markStored(file);
    await item.done({}, this.#exchange.receipt.skipped);
    return true;
  }
}

export function wrongOffset(asked: number, held: number): TransferError {
  return new TransferError(409, "wrong_offset", `Cannot resume at ${asked}: the server has ${held} bytes`);
}
