import type { Chunks } from "../lib/chunks.ts";
import { pipe } from "../lib/stages.ts";
import { type Action, asTransferError, saving, type TransferError } from "../lib/transfer-error.ts";
import { type Commit, CommitQueue } from "./commit-queue.ts";
import { checkSupported, type Conditions } from "./conditions.ts";
import type { Exchange } from "./exchange.ts";
import { type IncomingFile, recordSkipped } from "./incoming.ts";
import type { Item } from "./item.ts";
import { checkCount } from "./limits.ts";
import { type OpenSink, openSink, type Sink, sinkCapabilities, type SinkResult, type StagedFile } from "./sink.ts";
import { type Source, toSource } from "./source.ts";
import type { Transfer } from "./transfer.ts";

/** What an archive holds, in its order. A folder comes after its content, since adding to it would change its time. */
export type ArchiveEntry =
  | { kind: "file"; file: IncomingFile }
  | { kind: "folder"; empty: boolean; /** Gives the name as it turned out. */ make(): Promise<string> }
  | { kind: "skipped"; name: string };

/** Inspects the start of a file. Returns an archive's entries, or any other file with its content intact. */
export type Unpacker = (
  file: IncomingFile & { /** Set where all of it has arrived, and is read from a store. */ isStored?: boolean },
) => Promise<IncomingFile | AsyncIterable<ArchiveEntry>>;

/** The options and callbacks of a {@link Saver}. */
export interface SaverOptions {
  /** Commit nothing until `commit` is called, for files that have yet to be verified. */
  deferCommits?: boolean;
  /** The preconditions for each file. */
  conditions?: Conditions;
  /** Called if the sink has a reply while its file is still arriving. */
  onEarlyReply?(): void;
  /** Called if the sink fails, which may be while the request's next bytes are awaited. */
  onSinkError?(error: TransferError): void;
}

/** A file or folder that has been begun and is not yet stored. */
interface Unstored extends Commit {
  discard?(error: TransferError): Promise<void>;
}

/** Files that may stay open while they wait for `commit`. */
const MAX_UNCOMMITTED = 1000;

/**
 * Puts one request's files into a sink, and lists them in the request's receipt. They are written one after another. A
 * sink that can `stage` files takes the next while earlier ones are still being synced; any other sink has stored one
 * file before it is asked for the next.
 */
export class Saver {
  /** What the sink answered with, in the order of the files. */
  readonly replies: Source[] = [];
  /** Whether the sink has been opened for any file. */
  opened = false;
  readonly #exchange: Exchange;
  readonly #transfer: Transfer;
  readonly #sink: Sink;
  readonly #options: SaverOptions;
  readonly #queue = new CommitQueue((error) => this.#onSinkError(error, "Cannot save the upload"));
  readonly #unstored = new Set<Unstored>();
  /** Files and folders that are whole, and wait for `commit`. */
  readonly #deferred: Unstored[] = [];

  constructor(exchange: Exchange, transfer: Transfer, sink: Sink, options: SaverOptions = {}) {
    this.#exchange = exchange;
    this.#transfer = transfer;
    this.#sink = sink;
    this.#options = options;
  }

  /** Writes a file, and begins its commit unless that is deferred. It is sure to be stored only after `commit`. */
  async save(file: IncomingFile): Promise<void> {
    try {
      await this.#queue.room();
      await this.#saveFile(file);
    } catch (error) {
      throw await this.firstFailure(error);
    }
  }

  /** Stores what an archive holds, unless that is deferred. As in a form, what is skipped counts as a file too. */
  async saveArchive(entries: AsyncIterable<ArchiveEntry>): Promise<void> {
    try {
      for await (const entry of entries) {
        await this.#queue.room();
        if (entry.kind === "file") await this.#saveFile(entry.file);
        else if (entry.kind === "folder") this.#saveFolder(entry);
        else {
          this.#transfer.quota.countFile();
          recordSkipped(this.#exchange, entry.name);
        }
      }
    } catch (error) {
      throw await this.firstFailure(error);
    }
    await this.#queue.stored;
  }

  /** Resolves once everything that has been written is stored. */
  async commit(): Promise<void> {
    try {
      for (const unstored of this.#deferred.splice(0)) {
        await this.#queue.room();
        this.#queue.add(unstored);
      }
    } finally {
      await this.#queue.stored;
    }
  }

  /** Waits for the running commits. Returns the error of one that fails, which came first, or else `error`. */
  async firstFailure(error: unknown): Promise<unknown> {
    try {
      await this.#queue.stored;
      return error;
    } catch (earlier) {
      return earlier;
    }
  }

  /** Waits for the running commits, then discards everything that is not stored. */
  async discard(error: TransferError): Promise<void> {
    await this.firstFailure(error);
    const unstored = [...this.#unstored];
    this.#unstored.clear();
    this.#deferred.length = 0;
    await Promise.all(unstored.map(({ discard }) => discard?.(error)));
  }

  async #saveFile({ content, ...file }: IncomingFile): Promise<void> {
    const { conditions } = this.#options;
    const { checksConditions, stage } = sinkCapabilities.of(this.#sink);
    checkSupported(conditions, file.name, checksConditions);
    this.#transfer.quota.countFile();
    const item = await this.#transfer.add(this.#exchange, { name: file.name, size: file.size });
    item.expect(file.size);
    const upload = { ...file, request: this.#exchange.request, ...conditions && { conditions } };
    if (stage) return await this.#saveStaged(item, content, await stage(upload));
    // An archive's folder may still be being created.
    await this.#queue.stored;
    await this.#saveInSink(item, content, await openSink(this.#sink, upload));
  }

  async #saveStaged(item: Item, content: Chunks, file: StagedFile): Promise<void> {
    let result: SinkResult;
    const unstored: Unstored = {
      revocable: file.revocable,
      sync: file.sync,
      name: () => this.#transfer.confirm().then(file.name),
      async keep() {
        result = await file.keep();
      },
      report: () => {
        if (result.reply) this.replies.push(toSource(result.reply));
        return this.#report(unstored, item, result);
      },
      discard(error) {
        item.fail(error);
        return file.discard();
      },
    };
    this.#begin(unstored, item);
    await pipe(item.meter(content), file);
    this.#commitUnlessDeferred(unstored);
  }

  async #saveInSink(item: Item, content: Chunks, sink: OpenSink): Promise<void> {
    let result: SinkResult;
    let replied = false;
    const addReply = ({ reply }: SinkResult) => {
      if (reply && !replied) this.replies.push(toSource(reply));
      replied = true;
    };
    const unstored: Unstored = {
      name: async () => {
        await this.#transfer.confirm();
        result = await sink.commit();
      },
      report: () => {
        addReply(result);
        return this.#report(unstored, item, result);
      },
      discard(error) {
        item.fail(error);
        // A reply that is under way goes on until the client has all the output that there was.
        return replied ? sink.writer.abort(error) : sink.discard(error);
      },
    };
    const isNext = this.#deferred.length === 0;
    this.#begin(unstored, item);

    let writing = true;
    sink.result.then((result) => {
      if (!writing || !result.reply || !isNext) return;
      addReply(result);
      this.#options.onEarlyReply?.();
    }, (error) => {
      if (writing) this.#onSinkError(error, saving(item.name));
    });
    try {
      await pipe(item.meter(content), sink.writer);
    } finally {
      writing = false;
    }
    this.#commitUnlessDeferred(unstored);
    await this.#queue.stored;
  }

  /** An empty folder is stored for its own sake, so it counts and is listed like a file. */
  #saveFolder({ empty, make }: ArchiveEntry & { kind: "folder" }): void {
    if (empty) this.#transfer.quota.countFile();
    let name: string;
    this.#commitUnlessDeferred({
      name: async () => {
        await this.#transfer.confirm();
        name = await make();
      },
      report: () => {
        if (empty) this.#exchange.receipt.files.push({ name: `${name}/`, size: 0 });
      },
    });
  }

  /** Emits a file's `start` only once earlier commits are stored, so a file that follows a failure has no events. */
  #begin(unstored: Unstored, item: Item): void {
    this.opened = true;
    this.#unstored.add(unstored);
    const earlier = this.#queue.stored;
    if (earlier) earlier.then(() => item.start()).catch(() => {});
    else item.start();
  }

  #commitUnlessDeferred(unstored: Unstored): void {
    if (!this.#options.deferCommits) return this.#queue.add(unstored);
    this.#deferred.push(unstored);
    checkCount(this.#deferred.length, { maxFiles: MAX_UNCOMMITTED });
  }

  #report(stored: Unstored, item: Item, result: SinkResult): Promise<void> {
    this.#unstored.delete(stored);
    this.#exchange.receipt.files.push({ name: result.name ?? item.name, size: item.bytes });
    return item.done(result);
  }

  #onSinkError(error: unknown, action: Action): void {
    this.#options.onSinkError?.(asTransferError(error, action));
  }
}
