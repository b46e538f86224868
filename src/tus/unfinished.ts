import { Lock } from "../lib/lock.ts";
import { firstOfLargest, sharesOf } from "../lib/shares.ts";
import { after } from "../lib/timers.ts";
import { disconnected, stalled, TransferError } from "../lib/transfer-error.ts";
import type { Item } from "../transfer/item.ts";
import type { UploadLimits } from "../transfer/limits.ts";
import type { RequestBody } from "../transfer/request-body.ts";
import { Batch } from "./batch.ts";
import type { Decoding } from "./decoding.ts";
import { displaced, Leftovers } from "./leftovers.ts";
import type { ResumableRecord, ResumableStore, StoredUpload } from "./store.ts";

/** The part of an unfinished upload's state that lives in this process. */
export interface OpenUpload {
  id: string;
  batch: Batch;
  /** Whether another handler began it. */
  adopted: boolean;
  /** Present once a request has worked on it. */
  item?: Item;
  /** Held by the request that works on it. */
  lock: Lock;
  /** The body of the latest request for it. */
  body?: RequestBody;
  /** Present while no request works on it: since when, and the bytes that the store has of it and its record. */
  idle?: { since: number; offset: number; bytes: number };
  cancelExpiry?(): void;
  /** Present where the bytes that are sent are not the file's. */
  decoding?: Decoding;
}

/** The limits and expiry of unfinished uploads, and the kind of their store. */
interface UnfinishedOptions extends UploadLimits {
  /** Whether they are sinks that are held open, and not records in a store of their own. */
  held: boolean;
  unpacks: boolean;
  /** Milliseconds without a request after which one is discarded. */
  expiry: number;
}

/** The most unfinished uploads at once. A held one costs a descriptor or a process, a stored one only its record. */
const MAX_HELD = 256;
const MAX_STORED = 1024;

/** The error for an upload that was not finished in time. */
export function expired(): TransferError {
  return new TransferError(410, "expired", "The upload was left unfinished for too long");
}

/** The unfinished uploads of one handler, with their batches and their expiry. */
export class UnfinishedUploads {
  readonly leftovers: Leftovers;
  readonly #store: ResumableStore;
  readonly #options: UnfinishedOptions;
  readonly #uploads = new Map<string, OpenUpload>();
  readonly #batches = new Map<string, Batch>();
  #restored?: Promise<void>;

  constructor(store: ResumableStore, options: UnfinishedOptions) {
    this.#store = store;
    this.#options = options;
    this.leftovers = new Leftovers(options.maxTotal);
  }

  get(id: string): OpenUpload | undefined {
    return this.#uploads.get(id);
  }

  /** Loads the uploads that earlier runs left in the store. Later calls share the first one's result. */
  restore(): Promise<void> {
    this.#restored ??= this.#store.list().then((uploads) => {
      for (const upload of uploads) {
        if (upload.result) this.#adoptCommitted(upload);
        else this.adopt(upload);
      }
    }, (error) => {
      this.#restored = undefined;
      throw error;
    });
    return this.#restored;
  }

  /** The batch that an upload belongs to, which is new for the first of them. */
  batchOf({ batch: key, batchCount }: ResumableRecord): Batch {
    const known = this.#batches.get(key);
    if (known) return known;
    let cancelExpiry = () => {};
    const forget = () => {
      if (this.#batches.get(key) === batch) this.#batches.delete(key);
    };
    const forgetIfIdle = () => {
      if (batch.open.size === 0) forget();
    };
    const batch: Batch = new Batch(batchCount, this.#options, {
      onYield: () => {
        // A held sink would run alongside the next client's, so it cannot stay open for its own client's return.
        if (this.#options.held) this.dropAll(batch, stalled());
      },
      onAbandoned: () => this.#onAbandoned(batch),
      onReturn: () => this.leftovers.delete(batch),
      onSettled: async () => {
        cancelExpiry();
        if (batch.whole || batch.stored === 0) forget();
        else cancelExpiry = after(this.#options.expiry, forgetIfIdle, { background: true });
        const kept = [...batch.kept];
        batch.kept.clear();
        await this.dropAll(batch, stalled());
        for (const id of kept) await this.#store.remove(id).catch(() => {});
      },
    });
    this.#batches.set(key, batch);
    return batch;
  }

  /** Whether an upload's batch has a turn already. */
  hasTurn({ batch }: ResumableRecord): boolean {
    return this.#batches.get(batch)?.transfer.hasTurn === true;
  }

  /** Tells a batch, if it has begun, that it has lost an upload which it never held. */
  async giveUp(record: ResumableRecord): Promise<void> {
    const batch = this.#batches.get(record.batch);
    if (!batch) return;
    batch.broken = true;
    await batch.review();
  }

  /** Adds a new upload, if there is room for one or another makes room. */
  admit(id: string, batch: Batch): OpenUpload {
    const isFull = this.#uploads.size >= (this.#options.held ? MAX_HELD : MAX_STORED);
    if (!isFull || this.#makeRoomFor(batch)) return this.#add(id, batch, false);
    throw new TransferError(429, "busy", "Too many uploads are unfinished; try again later", {
      headers: { "retry-after": "30" },
    });
  }

  /** Takes on an unfinished upload that this handler did not start. */
  adopt(stored: StoredUpload): OpenUpload {
    const { record } = stored;
    const batch = this.batchOf(record);
    batch.started = true;
    const upload = this.#add(record.id, batch, true);
    this.rest(upload, stored, record.expires - this.#options.expiry);
    return upload;
  }

  /** Says that a request begins to work on an upload. */
  wake(upload: OpenUpload): void {
    upload.idle = undefined;
    upload.cancelExpiry?.();
  }

  /** Says that an upload waits for its next request. */
  rest(upload: OpenUpload, { record, offset }: StoredUpload, since = Date.now()): void {
    upload.idle = { since, offset, bytes: offset + (record.metadata?.length ?? 0) };
    this.#expireAt(upload, record.expires);
  }

  /** Schedules an upload to be discarded at `time`, unless its record has been renewed by then. */
  #expireAt(upload: OpenUpload, time: number): void {
    upload.cancelExpiry = after(time - Date.now(), async () => {
      // Another process that shares the store may have renewed it.
      const stored = await this.#store.get(upload.id).catch(() => undefined);
      if (stored && stored.record.expires > Date.now()) this.#expireAt(upload, stored.record.expires);
      else await this.drop(upload, expired()).catch(() => {});
    }, { background: true });
  }

  /** Moves a committed upload from its batch's open uploads to its kept ones. */
  finish({ id, batch }: OpenUpload): void {
    this.#uploads.delete(id);
    batch.open.delete(id);
    batch.kept.add(id);
    batch.started = true;
  }

  /** Gives an upload up, and discards its bytes. */
  async drop(upload: OpenUpload, reason: TransferError): Promise<void> {
    const { id, batch } = upload;
    if (!this.#uploads.delete(id)) return;
    upload.cancelExpiry?.();
    upload.item?.fail(reason);
    await this.#store.remove(id, reason).catch(() => {});
    batch.open.delete(id);
    batch.broken = true;
    await batch.review();
  }

  /** Ends the requests of a batch whose client has gone. Its uploads stay, in case the client comes back. */
  async leave(key: string): Promise<void> {
    const batch = this.#batches.get(key);
    if (!batch?.transfer.hasTurn) return;
    for (const id of batch.open) this.#uploads.get(id)?.body?.cancel(disconnected());
    await batch.leave();
  }

  /** Gives up every unfinished upload of a batch. */
  async dropAll(batch: Batch, reason: TransferError): Promise<void> {
    await Promise.all(this.#uploadsOf(batch).map((upload) => this.drop(upload, reason)));
  }

  #uploadsOf(batch: Batch): OpenUpload[] {
    return [...batch.open].flatMap((id) => this.#uploads.get(id) ?? []);
  }

  /**
   * Gives up the longest idle upload of the network that has most. One that is not abandoned goes only for a network
   * that has fewer, since its client is probably about to send more.
   */
  #makeRoomFor({ network: own }: Batch): boolean {
    const all = [...this.#uploads.values()].map((upload) => ({ upload, network: upload.batch.network }));
    const shares = sharesOf(all);
    const spare = all.filter(({ upload: { idle, batch }, network }) => {
      if (!idle) return false;
      const isAbandoned = batch.transfer.hasTurn ? Date.now() - idle.since >= batch.stallTimeout : !batch.isBusy;
      return shares.get(network)! >= (shares.get(own) ?? 0) + (isAbandoned ? 0 : 2);
    });
    const oldest = firstOfLargest(spare.sort((a, b) => a.upload.idle!.since - b.upload.idle!.since));
    if (oldest) this.drop(oldest.upload, displaced()).catch(() => {});
    return oldest !== undefined;
  }

  #onAbandoned(batch: Batch): void {
    const uploads = this.#uploadsOf(batch);
    // A held sink ends with its turn, so there are no more of those than turns.
    if (this.#options.held || uploads.length === 0) return this.leftovers.delete(batch);
    const bytes = uploads.reduce((sum, { idle }) => sum + (idle?.bytes ?? 0), 0);
    const discard = async () => {
      // Another process that shares the store may be going on with it.
      const stored = await Promise.all(uploads.map(({ id }) => this.#store.get(id)));
      const hasMoved = uploads.some(({ idle }, index) => (stored[index]?.offset ?? 0) > (idle?.offset ?? Infinity));
      if (!hasMoved && !batch.isBusy) await this.dropAll(batch, displaced());
    };
    this.leftovers.add(batch, { network: batch.network, bytes, discard });
  }

  #add(id: string, batch: Batch, adopted: boolean): OpenUpload {
    const upload = { id, batch, adopted, lock: new Lock() };
    this.#uploads.set(id, upload);
    batch.open.add(id);
    return upload;
  }

  #adoptCommitted({ record, offset }: StoredUpload): void {
    const batch = this.batchOf(record);
    batch.started = true;
    const { files, bytes } = record.bundle?.outcome ?? { files: 1, bytes: offset };
    batch.stored += files;
    batch.kept.add(record.id);
    batch.transfer.quota.countBytes(bytes);
  }
}
