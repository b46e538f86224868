import type { Chunks } from "../lib/chunks.ts";
import { pipe } from "../lib/stages.ts";
import { type Action, asTransferError, saving, type TransferError } from "../lib/transfer-error.ts";
import { type Commit, CommitQueue } from "./commit-queue.ts";
import { checkSupported, type Conditions } from "./conditions.ts";
import type { Exchange } from "./exchange.ts";
import { type IncomingFile, recordSkipped } from "./incoming.ts";
import type { Item, ItemDescription } from "./item.ts";
import { checkCount, type Quota } from "./limits.ts";
import { type OpenSink, openSink, type Sink, sinkCapabilities, type SinkResult, type StagedFile } from "./sink.ts";
import { type Source, toSource } from "./source.ts";
import type { Transfer } from "./transfer.ts";
import type { TreeEntry } from "./tree.ts";

/** The options and callbacks of a {@link Saver}. */
export interface SaverOptions {
  /** Commit nothing until `commit` is called, for files that have yet to be verified. */
  deferCommits?: boolean;
  /** The preconditions for each file. */
  conditions?: Conditions;
  /** Default: the transfer's. */
  quota?: Quota;
  /** Called if the sink has a reply while its file is still arriving. */
  onEarlyReply?(): void;
  /** Called if the sink fails, which may be while the request's next bytes are awaited. */
  onSinkError?(error: TransferError): void;
}

/** How one file is saved. */
interface SaveOptions {
  /** Default: the saver's. */
  sink?: Sink;
  /** Whether the quota has counted it already. */
  isCounted?: boolean;
  /** Its item, if that has been started already. */
  item?: Item;
  /** Opens all of a file that begins at an offset. */
  reread?: ItemDescription["reread"];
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
  readonly quota: Quota;
  readonly #exchange: Exchange;
  readonly #transfer: Transfer;
  readonly #sink: Sink;
  readonly #options: SaverOptions;
  readonly #queue = new CommitQueue((error) => this.#onSinkError(error, "Cannot save the upload"));
  readonly #unstored = new Set<Unstored>();
  /** Files and folders that are whole, and wait for `commit`. */
  readonly #deferred: Unstored[] = [];
  readonly #lastSteps: (() => Promise<void>)[] = [];
  #defers: boolean;

  constructor(exchange: Exchange, transfer: Transfer, sink: Sink, options: SaverOptions = {}) {
    this.#exchange = exchange;
    this.#transfer = transfer;
    this.#sink = sink;
    this.#options = options;
    this.#defers = options.deferCommits === true;
    this.quota = options.quota ?? transfer.quota;
  }

  /** Writes a file, and begins its commit unless that is deferred. It is sure to be stored only after `commit`. */
  async save(file: IncomingFile, options: SaveOptions = {}): Promise<void> {
    try {
      await this.#queue.room();
      await this.#saveFile(file, options);
    } catch (error) {
      throw await this.firstFailure(error);
    }
  }

  /** Makes a folder in its place among the files. An empty one counts and is listed like a file. */
  async saveFolder(folder: TreeEntry, isEmpty: boolean, make: () => Promise<string | undefined>): Promise<void> {
    await this.#queue.room();
    if (isEmpty) this.quota.countFile();
    let name: string | undefined;
    this.#commitUnlessDeferred({
      revocable: true,
      name: async () => {
        await this.#transfer.confirm();
        name = await make();
      },
      report: () => {
        if (name === undefined) this.skip(`${folder.name}/`);
        else if (isEmpty) this.#exchange.receipt.files.push({ name: `${name}/`, size: 0 });
      },
    });
  }

  skip(name: string): void {
    recordSkipped(this.#exchange, name);
  }

  /** Adds a step to `commit`, which runs once everything before it is stored. */
  afterCommit(step: () => Promise<void>): void {
    this.#lastSteps.push(step);
  }

  /** Resolves once everything that has been written is stored. */
  async commit(): Promise<void> {
    this.#defers = false;
    try {
      for (const unstored of this.#deferred.splice(0)) {
        await this.#queue.room();
        this.#queue.add(unstored);
      }
    } finally {
      await this.#queue.stored;
    }
    for (const step of this.#lastSteps.splice(0)) {
      await step();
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

  async #saveFile({ content, ...file }: IncomingFile, options: SaveOptions): Promise<void> {
    const { sink = this.#sink, reread } = options;
    const { conditions } = this.#options;
    const { checksConditions, stage } = sinkCapabilities.of(sink);
    const { name, size, offset } = file;
    checkSupported(conditions, name, checksConditions);
    if (!options.isCounted) this.quota.countFile();
    const item = options.item ?? await this.#transfer.add(this.#exchange, { name, size, offset, reread }, this.quota);
    item.expect(size);
    const upload = { ...file, request: this.#exchange.request, ...conditions && { conditions } };
    if (stage) return await this.#saveStaged(item, content, await stage(upload));
    // An archive's folder may still be being created.
    await this.#queue.stored;
    await this.#saveInSink(item, content, await openSink(sink, upload));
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

  /** Emits a file's `start` only once earlier commits are stored, so a file that follows a failure has no events. */
  #begin(unstored: Unstored, item: Item): void {
    this.opened = true;
    this.#unstored.add(unstored);
    const earlier = this.#queue.stored;
    if (earlier) earlier.then(() => item.start()).catch(() => {});
    else item.start();
  }

  #commitUnlessDeferred(unstored: Unstored): void {
    if (!this.#defers) return this.#queue.add(unstored);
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
