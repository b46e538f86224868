import { declaredDigest } from "../http/digest.ts";
import { declaredLength } from "../http/request.ts";
import { type Chunks, fromStream, fromWritable } from "../lib/chunks.ts";
import { chunksOf, limit, pipe, prepend, tap } from "../lib/stages.ts";
import { ActionError, asTransferError, notFound, saving, stalled, TransferError } from "../lib/transfer-error.ts";
import { checkLaterRequest, checkSupported } from "../transfer/conditions.ts";
import { checkUnspent, type Exchange } from "../transfer/exchange.ts";
import type { Item } from "../transfer/item.ts";
import { checkCount, type UploadLimits } from "../transfer/limits.ts";
import { type RequestBody, requestBody } from "../transfer/request-body.ts";
import type { Unpacker } from "../transfer/archive.ts";
import { DEFAULT_EXPIRY } from "../transfer/sink-tree.ts";
import type { Sink, SinkResult } from "../transfer/sink.ts";
import { bundleResult, checkBundle } from "./bundle.ts";
import { commit, type CommitOptions } from "./commit.ts";
import { asSent, type Decoding, type Draft, type UploadDecoder } from "./decoding.ts";
import { FinishedUploads } from "./finished.ts";
import { heldStore } from "./held-store.ts";
import { type KeylessUpload, KeylessUploads, progressOf } from "./keyless.ts";
import { badTus } from "./metadata.ts";
import {
  type ConsumableStore,
  type ResumableRecord,
  type ResumableStore,
  storeCapabilities,
  type StoredUpload,
} from "./store.ts";
import { expired, type OpenUpload, UnfinishedUploads } from "./unfinished.ts";

/** Where resumable uploads go, and for how long they are kept. Unpacking needs a store that can be read back. */
export type ResumableOptions =
  & UploadLimits
  & { expiry?: number; decoder?: UploadDecoder }
  & ({ resumable?: ResumableStore; unpack?: undefined } | { resumable: ConsumableStore; unpack: Unpacker });

/** The bytes that one request brings. */
interface PatchBody {
  body: RequestBody;
  /** Whether the request declares a hash for them. */
  hasDigest: boolean;
}

/** What each request of the protocol does to an upload. */
export class ResumableUploads {
  readonly finished = new FinishedUploads();
  readonly unfinished: UnfinishedUploads;
  readonly #keyless = new KeylessUploads((record) => this.unfinished.giveUp(record));
  readonly #store: ResumableStore;
  readonly #destination: CommitOptions;
  readonly #limits: UploadLimits;
  readonly #single: boolean;
  readonly #expiry: number;
  readonly #decoder?: UploadDecoder;

  constructor(sink: Sink, options: ResumableOptions) {
    const { maxSize, maxFiles, maxTotal, expiry = DEFAULT_EXPIRY } = options;
    this.#store = options.resumable ?? heldStore(sink);
    this.#destination = options.unpack
      ? { store: options.resumable, unpack: options.unpack, sink }
      : { store: this.#store };
    this.#limits = { maxSize, maxFiles, maxTotal };
    this.#single = sink.single === true;
    this.#expiry = expiry;
    this.#decoder = options.decoder;
    const { holdsOpen: held = false } = storeCapabilities.of(this.#store);
    const unfinishedOptions = { ...this.#limits, expiry, held, unpacks: Boolean(options.unpack) };
    this.unfinished = new UnfinishedUploads(this.#store, unfinishedOptions);
  }

  /** Starts an upload, and takes the request's body where `withBody` is set. */
  async create(exchange: Exchange, draft: Draft, withBody: boolean): Promise<StoredUpload> {
    const { file, decoding } = await this.#decoder?.(draft) ?? { file: draft };
    const record = { ...file, expires: Date.now() + this.#expiry };
    checkCount(record.batchCount, this.#limits);
    checkBundle(record, this.#store, this.#limits);
    const piece = withBody ? pieceOf(exchange) : undefined;
    try {
      if (!decoding?.showsKey) return await this.#begin(exchange, record, decoding, piece);
      if (!this.unfinished.hasTurn(record)) await checkUnspent(exchange);
      return await this.#beginOnKey(exchange, this.#keyless.add(record, decoding), piece);
    } catch (cause) {
      // Without our reply the client has no address to resume at.
      const error = asTransferError(cause, saving(record.name));
      const open = this.unfinished.get(record.id);
      if (open) await this.unfinished.drop(open, error);
      throw error;
    }
  }

  /** Says how far an upload is. One whose last byte came just before a break is committed first. */
  status(exchange: Exchange, id: string): Promise<StoredUpload> {
    return this.#takeOver(id, undefined, async (upload, open) => {
      if (!open) return upload;
      await checkUnspent(exchange);
      const sent = asSent(upload, open.decoding);
      if (sent.offset !== sent.record.size) return sent;
      return await open.batch.during(exchange, () => this.#advance(exchange, open, upload));
    });
  }

  /** Takes a request's body at an offset. A client that deferred the length may give it as `size`. */
  append(exchange: Exchange, id: string, offset: number, size?: number): Promise<StoredUpload> {
    const piece = pieceOf(exchange);
    return this.#takeOver(id, piece.body, async (stored, open, keyless) => {
      const upload = asSent(stored, open?.decoding);
      if (offset !== upload.offset) {
        const message = `Cannot resume at ${offset}: the server has ${upload.offset} bytes`;
        throw new TransferError(409, "wrong_offset", message);
      }
      const record = { ...upload.record, size: upload.record.size ?? size };
      if (size !== undefined && (size < offset || size !== record.size)) {
        throw badTus("Upload-Length does not fit this upload");
      }
      checkLaterRequest(exchange.request, record.name, record.conditions);
      checkFits(record, offset + (declaredLength(exchange.request) ?? 0));
      if (keyless) {
        keyless.decoding.sent.size = record.size;
        return await this.#beginOnKey(exchange, keyless, piece);
      }
      if (!open) return upload;
      return await open.batch.during(exchange, async () => {
        if (!this.unfinished.get(id)) throw notFound();
        if (open.decoding) open.decoding.sent.size = record.size;
        else if (record.size !== upload.record.size) await this.#store.update(record);
        return await this.#advance(exchange, open, open.decoding ? stored : { record, offset }, piece);
      });
    });
  }

  /** Whether the next bytes of an unfinished upload may have to wait for a turn. */
  lacksTurn(id: string): boolean {
    return this.unfinished.get(id)?.batch.transfer.hasTurn === false;
  }

  /** What the destination reported, for an upload that is finished. */
  async resultOf(id: string): Promise<SinkResult | undefined> {
    return (await this.#find(id))?.result;
  }

  /** Discards an unfinished upload at its client's wish. A finished one stays stored. */
  terminate(id: string): Promise<void> {
    return this.#takeOver(id, undefined, async (_, open, keyless) => {
      if (keyless) return await this.#keyless.drop(keyless);
      if (!open) return this.finished.forget(id);
      await this.unfinished.drop(open, new TransferError(400, "cancelled", "The client cancelled the upload"));
    });
  }

  /** Takes a piece of a keyless upload, and begins the upload once it has shown the key. */
  async #beginOnKey(exchange: Exchange, keyless: KeylessUpload, piece?: PatchBody): Promise<StoredUpload> {
    const start = await this.#keyless.readKey(keyless, piece?.body ?? chunksOf());
    if (!start || !piece) return progressOf(keyless);
    const body = { ...prepend(start, piece.body), cancel: piece.body.cancel };
    return await this.#begin(exchange, keyless.record, keyless.decoding, { ...piece, body }, keyless);
  }

  /** Gets a turn for a new upload, puts it in the store, and takes its first piece. */
  #begin(
    exchange: Exchange,
    record: ResumableRecord,
    decoding?: Decoding,
    piece?: PatchBody,
    keyless?: KeylessUpload,
  ): Promise<StoredUpload> {
    checkSupported(record.conditions, record.name, storeCapabilities.of(this.#store).checksConditions);
    const batch = this.unfinished.batchOf(record);
    return batch.during(exchange, async () => {
      if (this.#single) {
        // A single-file sink allows a second upload only as a retry by a client that missed our first reply.
        if (batch.started) checkCount(batch.open.size + 1, { maxFiles: 1 });
        await this.unfinished.dropAll(batch, stalled());
      }
      const open = this.unfinished.admit(record.id, batch);
      open.decoding = decoding;
      if (keyless) this.#keyless.handOver(keyless, open);
      try {
        batch.quotaFor(record).checkRoom(record.name, record.size ?? 0);
        await this.#store.create(record, exchange.request);
      } catch (cause) {
        const error = asTransferError(cause, saving(record.name));
        await this.unfinished.drop(open, error);
        throw error;
      }
      return await this.#advance(exchange, open, { record, offset: 0 }, piece);
    });
  }

  async #find(id: string): Promise<StoredUpload | undefined> {
    // An upload that another handler began cannot be decoded here, and must not be continued unencrypted.
    if (this.#decoder && !this.unfinished.get(id)?.decoding) return this.finished.get(id);
    const upload = this.finished.get(id) ?? await this.#store.get(id);
    const outcome = upload?.result && upload.record.bundle?.outcome;
    return outcome ? { ...upload, result: bundleResult(outcome) } : upload;
  }

  /**
   * Does one request's work on an upload, after ending the request before it: a connection that went silent may never
   * close. `open` is absent for a finished upload, and for a keyless one.
   */
  #takeOver<T>(
    id: string,
    body: RequestBody | undefined,
    work: (upload: StoredUpload, open?: OpenUpload, keyless?: KeylessUpload) => Promise<T>,
  ): Promise<T> {
    const run = async () => {
      const keyless = this.#keyless.get(id);
      if (keyless) return await work(progressOf(keyless), undefined, keyless);
      const upload = await this.#find(id);
      if (!upload) throw notFound();
      if (upload.result) return await work(upload);
      if (this.#decoder && !this.unfinished.get(id)) throw notFound();
      const open = this.unfinished.get(id) ?? this.unfinished.adopt(upload);
      if (upload.record.expires > Date.now()) return await work(upload, open);
      const error = expired();
      await this.unfinished.drop(open, error);
      throw error;
    };
    const open = this.unfinished.get(id) ?? this.#keyless.get(id);
    if (!open) return run();
    open.body?.cancel(new TransferError(409, "superseded", "Another request has taken over this upload"));
    open.body = body;
    return open.lock.hold(run);
  }

  /** Writes a piece, if there is one, and commits the upload if that makes it whole. */
  async #advance(exchange: Exchange, open: OpenUpload, upload: StoredUpload, piece?: PatchBody): Promise<StoredUpload> {
    let { record } = upload;
    const item = await this.#itemOf(exchange, open, upload);
    this.unfinished.wake(open);
    const progress = () => asSent({ record, offset: item.bytes }, open.decoding);
    let broken: unknown;
    try {
      item.expect(record.size);
      // Renew before writing too, or another process that shares the store may expire it while the bytes arrive.
      record = await this.#renew(record);
      if (piece) broken = await this.#write(exchange, open, record, piece);
      const sent = progress();
      if (!broken && sent.offset === sent.record.size) return await this.#finish(exchange, open, record);
      record = await this.#renew(record);
    } catch (cause) {
      const error = asTransferError(cause, saving(record.name));
      // A shared store has let another handler's request take over; the upload is that one's now.
      if (error.code !== "superseded") await this.unfinished.drop(open, error);
      throw error;
    }
    this.unfinished.rest(open, { record, offset: item.bytes });
    if (broken) throw broken;
    return progress();
  }

  /** Extends an upload's expiry, but only once 1% of it has passed, which saves a store write on most requests. */
  async #renew(record: ResumableRecord): Promise<ResumableRecord> {
    if (record.expires - Date.now() >= 0.99 * this.#expiry) return record;
    const renewed = { ...record, expires: Date.now() + this.#expiry };
    await this.#store.update(renewed);
    return renewed;
  }

  /** The upload as an item of its batch's transfer, at the offset that the store has. */
  async #itemOf(exchange: Exchange, open: OpenUpload, { record, offset }: StoredUpload): Promise<Item> {
    if (open.item) {
      await open.item.seek(offset);
      return open.item;
    }
    const { id, name, size, digest } = record;
    const store = this.#store;
    const reread = store.read && (async () => fromStream(await store.read!(id)));
    const description = { name, size, offset, hashed: digest ? true : undefined, reread };
    open.item = await open.batch.transfer.add(exchange, description, open.batch.quotaFor(record));
    // Events are emitted for a bundle's files, and not for the bundle.
    if (!record.bundle) open.item.start();
    return open.item;
  }

  /** Writes a request's body. An error that leaves the upload resumable is returned; any other is thrown. */
  async #write(exchange: Exchange, open: OpenUpload, record: ResumableRecord, piece: PatchBody): Promise<unknown> {
    const item = open.item!;
    const { decoding } = open;
    const sent = asSent({ record, offset: item.bytes }, decoding);
    if (!decoding) item.expect(item.bytes + (declaredLength(exchange.request) ?? 0));
    const writer = fromWritable(await this.#store.append(record.id, item.bytes, exchange.request));
    let broken: unknown;
    const untilBroken: Chunks = {
      read: () =>
        piece.body.read().catch((error) => {
          broken = error;
          return undefined;
        }),
    };
    const fitting = limit(untilBroken, (end) => checkFits(sent.record, end), sent.offset);
    const arriving = tap(fitting, () => open.batch.started = true);
    try {
      await pipe(item.meter(decoding?.stage(arriving) ?? arriving), writer);
    } catch (error) {
      await writer.abort(error);
      throw error;
    }
    await writer.close();
    // The store now holds bytes that failed or missed their digest check, and it cannot take them back.
    if (broken && piece.hasDigest) throw broken;
    return broken;
  }

  async #finish(exchange: Exchange, open: OpenUpload, known: ResumableRecord): Promise<StoredUpload> {
    open.decoding?.checkWhole();
    const record = { ...known, size: open.item!.bytes };
    if (known.size === undefined) await this.#store.update(record);
    const result = await commit(exchange, open, record, this.#destination);
    const upload = asSent({ record, offset: record.size, result }, open.decoding);
    this.unfinished.finish(open);
    open.batch.transfer.lingerUntil(this.finished.add(upload, exchange));
    await open.item!.done(result, exchange.receipt.skipped);
    return upload;
  }
}

function pieceOf(exchange: Exchange): PatchBody {
  const digest = declaredDigest(exchange.request.headers, "content-digest");
  return { body: requestBody(exchange, digest ? [digest] : []), hasDigest: digest !== undefined };
}

function checkFits({ name, size = Infinity }: ResumableRecord, end: number): void {
  if (end <= size) return;
  throw new ActionError(413, "too_large", saving(name), "it is longer than its Upload-Length");
}
