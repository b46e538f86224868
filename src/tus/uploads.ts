import { checkDigest, createHasher, declaredDigest } from "../http/digest.ts";
import { toHex } from "../lib/hex.ts";
import type { Hasher } from "../transfer/connection.ts";
import { borrow, lendTo } from "../lib/lending.ts";
import { asTransferError, notFound, stalled, TransferError } from "../lib/transfer-error.ts";
import { after } from "../lib/timers.ts";
import { checkUnspent, type Exchange } from "../transfer/exchange.ts";
import { checkCount, checkSize, type UploadLimits } from "../transfer/limits.ts";
import { declaredLength, type RequestBody, requestBody } from "../transfer/request-body.ts";
import type { Sink, SinkResult } from "../transfer/sink.ts";
import { Transfer } from "../transfer/transfer.ts";
import { Batch } from "./batch.ts";
import { FinishedUploads } from "./finished.ts";
import { heldStore } from "./held-store.ts";
import { badTus } from "./metadata.ts";
import type { ResumableRecord, ResumableStore, StoredUpload } from "./store.ts";

/** Where resumable uploads go, and for how long they are kept. */
export interface ResumableOptions extends UploadLimits {
  resumable?: ResumableStore;
  expiry?: number;
}

/** The part of an upload's state that lives in this process. */
interface Live {
  id: string;
  batch: Batch;
  transfer?: Transfer;
  /** Covers every byte so far, or is absent. */
  hasher?: Hasher;
  /** The end of the line of requests for this upload. */
  line: Promise<unknown>;
  /** The body of the latest of them. */
  body?: RequestBody;
  cancelExpiry?(): void;
}

const DEFAULT_EXPIRY = 24 * 60 * 60 * 1000;
/** Unfinished uploads at once. A held one costs a descriptor or a process, a stored one only its record. */
const MAX_HELD = 256, MAX_STORED = 1024;

/** The resumable uploads of one handler: their bytes, their turns at the gate and their expiry. */
export class ResumableUploads {
  readonly finished = new FinishedUploads();
  readonly #store: ResumableStore;
  readonly #options: ResumableOptions;
  readonly #single: boolean;
  readonly #expiry: number;
  readonly #live = new Map<string, Live>();
  readonly #batches = new Map<string, Batch>();
  #restored?: Promise<void>;

  constructor(sink: Sink, options: ResumableOptions) {
    this.#store = options.resumable ?? heldStore(sink);
    this.#options = options;
    this.#single = sink.single === true;
    this.#expiry = options.expiry ?? DEFAULT_EXPIRY;
  }

  /** Picks up what the store holds from before. */
  restore(): Promise<void> {
    return this.#restored ??= this.#store.list().then((uploads) => {
      for (const upload of uploads) this.#adopt(upload);
    }, (error) => {
      this.#restored = undefined;
      throw error;
    });
  }

  /** Starts an upload, and takes the request's body where `withBody` is set. */
  async create(exchange: Exchange, draft: Omit<ResumableRecord, "expires">, withBody: boolean): Promise<StoredUpload> {
    const record = { ...draft, expires: Date.now() + this.#expiry };
    checkCount(record.batchCount, this.#options);
    const batch = this.#batchOf(record);
    return await batch.during(exchange, async () => {
      // A destination for one file is wanted again only where the client never learnt of its first attempt.
      if (this.#single && batch.started && batch.open.size > 0) checkCount(2, { maxFiles: 1 });
      if (this.#single) await this.#dropAll(batch, stalled());
      const live = this.#admit(record, batch);
      try {
        checkSize(record.name, record.size, this.#options);
        await this.#store.create(record, exchange.request);
        return await this.#advance(exchange, live, { record, offset: 0 }, withBody ? requestBody(exchange) : undefined);
      } catch (cause) {
        // Without our reply the client has no address to resume at.
        throw await this.#drop(live, asTransferError(cause, `Cannot save "${record.name}"`));
      }
    });
  }

  /** Says how far an upload is. One whose last byte came just before a break is committed first. */
  status(exchange: Exchange, id: string): Promise<StoredUpload> {
    return this.#takeOver(id, undefined, async (upload, live) => {
      if (!live) return upload;
      await checkUnspent(exchange);
      if (upload.offset !== upload.record.size) return upload;
      return await live.batch.during(exchange, () => this.#advance(exchange, live, upload));
    });
  }

  /** Takes a request's body at an offset. A client that deferred the length may give it as `size`. */
  append(exchange: Exchange, id: string, offset: number, size?: number): Promise<StoredUpload> {
    const body = requestBody(exchange);
    return this.#takeOver(id, body, async (upload, live) => {
      if (offset !== upload.offset) {
        throw new TransferError(
          409,
          "wrong_offset",
          `Cannot resume at ${offset}: the server has ${upload.offset} bytes`,
        );
      }
      if (size !== undefined && (size < offset || size !== (upload.record.size ?? size))) {
        throw badTus("Upload-Length does not fit this upload");
      }
      const record = { ...upload.record, size: upload.record.size ?? size };
      checkFits(record, offset + (declaredLength(exchange.request) ?? 0));
      if (!live) return upload;
      return await live.batch.during(exchange, async () => {
        if (!this.#live.has(id)) throw notFound();
        if (record.size !== upload.record.size) await this.#store.update(record);
        return await this.#advance(exchange, live, { record, offset }, body);
      });
    });
  }

  /** What the destination reported, for an upload that is finished. */
  async resultOf(id: string): Promise<SinkResult | undefined> {
    return (this.finished.get(id) ?? await this.#store.get(id))?.result;
  }

  /** Discards an unfinished upload at its client's wish. A finished one stays stored. */
  terminate(id: string): Promise<void> {
    return this.#takeOver(id, undefined, async (_, live) => {
      if (!live) return this.finished.forget(id);
      await this.#drop(live, new TransferError(400, "cancelled", "The client cancelled the upload"));
    });
  }

  /**
   * Does one request's work on an upload, after ending the request before it: a connection that went silent may never
   * close. `live` is absent for a finished upload.
   */
  async #takeOver<T>(
    id: string,
    body: RequestBody | undefined,
    work: (upload: StoredUpload, live?: Live) => Promise<T>,
  ): Promise<T> {
    const run = async () => {
      const upload = this.finished.get(id) ?? await this.#store.get(id);
      if (!upload) throw notFound();
      if (upload.result) return await work(upload);
      const live = this.#live.get(id) ?? this.#adopt(upload)!;
      if (upload.record.expires <= Date.now()) throw await this.#drop(live, expired());
      return await work(upload, live);
    };
    const live = this.#live.get(id);
    if (!live) return await run();
    live.body?.interrupt(new TransferError(409, "superseded", "Another request has taken over this upload"));
    live.body = body;
    const result = live.line.then(run);
    live.line = result.catch(() => {});
    return await result;
  }

  /** Writes a body, if there is one, and commits the upload if that makes it whole. */
  async #advance(exchange: Exchange, live: Live, upload: StoredUpload, body?: RequestBody): Promise<StoredUpload> {
    let { record, offset } = upload;
    const transfer = live.transfer ??= new Transfer(exchange, record.name, record.size, offset);
    const hashed = exchange.options.sha256 || record.digest !== undefined;
    if (offset === 0 || offset !== transfer.bytes) {
      live.hasher = hashed && offset === 0 ? await createHasher(exchange.connection) : undefined;
    }
    transfer.bytes = offset;
    const digest = declaredDigest(exchange.request.headers, "content-digest");
    live.cancelExpiry?.();
    let broken: unknown;
    try {
      checkSize(record.name, record.size, this.#options);
      if (body) broken = await this.#write(exchange, live, record, body, digest);
      offset = transfer.bytes;
      if (!broken && offset === record.size) return await this.#commit(exchange, live, record, hashed);
      // Renewed in steps, which spares the store a write for each request.
      if (record.expires - Date.now() < 0.99 * this.#expiry) {
        record = { ...record, expires: Date.now() + this.#expiry };
        await this.#store.update(record);
      }
    } catch (cause) {
      const error = asTransferError(cause, `Cannot save "${record.name}"`);
      // A shared store has let another handler's request take over; the upload is that one's now.
      throw error.code === "superseded" ? error : await this.#drop(live, error);
    }
    this.#watchExpiry(live, record.expires);
    if (broken) throw broken;
    return { record, offset };
  }

  /** Returns the error that broke the request, after which the upload can go on. Throws one after which it cannot. */
  async #write(exchange: Exchange, live: Live, record: ResumableRecord, body: RequestBody, digest?: string) {
    const transfer = live.transfer!;
    const hasher = digest ? await createHasher(exchange.connection) : undefined;
    checkSize(record.name, transfer.bytes + (declaredLength(exchange.request) ?? 0), this.#options);
    const writer = lendTo(await this.#store.append(record.id, transfer.bytes));
    let broken: unknown;
    const onBreak = (error: unknown) => void (broken = error);
    try {
      for (let chunk; (chunk = await body.next().catch(onBreak));) {
        checkFits(record, transfer.bytes + chunk.length);
        checkSize(record.name, transfer.bytes + chunk.length, this.#options);
        live.batch.started = true;
        hasher?.update(chunk);
        live.hasher?.update(chunk);
        transfer.add(chunk.length);
        await writer.write(chunk);
      }
    } catch (error) {
      await writer.abort(error);
      throw error;
    }
    await writer.close();
    // Bytes that were promised a check, and cannot get one, cannot be taken back either.
    if (broken && hasher) throw broken;
    if (hasher) checkDigest(digest, toHex(hasher.digest()));
    return broken;
  }

  async #commit(exchange: Exchange, live: Live, record: ResumableRecord, hashed: boolean): Promise<StoredUpload> {
    const { id, name, type, size = 0 } = record;
    const { batch } = live;
    const sha256 = hashed ? await this.#hash(exchange, live) : undefined;
    checkDigest(record.digest, sha256);
    await batch.confirm();
    checkCount(batch.stored + 1, { maxFiles: batch.count });
    batch.stored++;
    const result = await this.#store.commit(id, { name, type, size, request: exchange.request }).catch((error) => {
      batch.stored--;
      throw error;
    });
    const upload = { record, offset: size, result };
    this.#live.delete(id);
    batch.open.delete(id);
    batch.kept.add(id);
    batch.started = true;
    batch.awaitHeard(this.finished.add(upload, exchange));
    live.transfer!.done({ name: result.name, path: result.path, sha256: exchange.options.sha256 ? sha256 : undefined });
    return upload;
  }

  async #hash(exchange: Exchange, { id, hasher }: Live): Promise<string | undefined> {
    if (!hasher && this.#store.read) {
      hasher = await createHasher(exchange.connection);
      const reader = borrow(await this.#store.read(id));
      for (let chunk; (chunk = (await reader.read()).value);) hasher.update(chunk);
    }
    return hasher && toHex(hasher.digest());
  }

  #batchOf({ batch: key, batchCount }: ResumableRecord): Batch {
    const known = this.#batches.get(key);
    if (known) return known;
    let cancelExpiry = () => {};
    const forget = () => this.#batches.get(key) === batch && this.#batches.delete(key);
    const batch: Batch = new Batch(batchCount, {
      onYield: () => {
        // A held sink would run beside the next client's, so it cannot wait for its own to come back.
        if (!this.#options.resumable) this.#dropAll(batch, stalled());
      },
      onSettled: async () => {
        cancelExpiry();
        if (batch.whole || batch.stored === 0) forget();
        else cancelExpiry = after(this.#expiry, () => batch.open.size === 0 && forget(), { background: true });
        const kept = [...batch.kept];
        batch.kept.clear();
        await this.#dropAll(batch, stalled());
        for (const id of kept) await this.#store.remove(id).catch(() => {});
      },
    });
    this.#batches.set(key, batch);
    return batch;
  }

  #admit(record: ResumableRecord, batch: Batch): Live {
    if (this.#live.size < (this.#options.resumable ? MAX_STORED : MAX_HELD)) return this.#track(record, batch);
    throw new TransferError(429, "busy", "Too many uploads are unfinished; try again later", {
      headers: { "retry-after": "30" },
    });
  }

  #track({ id }: ResumableRecord, batch: Batch): Live {
    const live = { id, batch, line: Promise.resolve() };
    this.#live.set(id, live);
    batch.open.add(id);
    return live;
  }

  /** Takes on an upload that this handler did not start. */
  #adopt({ record, result }: StoredUpload): Live | undefined {
    const batch = this.#batchOf(record);
    batch.started = true;
    if (result) {
      batch.stored++;
      batch.kept.add(record.id);
      return undefined;
    }
    const live = this.#track(record, batch);
    this.#watchExpiry(live, record.expires);
    return live;
  }

  #watchExpiry(live: Live, expires: number): void {
    live.cancelExpiry = after(expires - Date.now(), async () => {
      // Another process that shares the store may have renewed it.
      const upload = await this.#store.get(live.id).catch(() => undefined);
      if (upload && upload.record.expires > Date.now()) this.#watchExpiry(live, upload.record.expires);
      else await this.#drop(live, expired()).catch(() => {});
    }, { background: true });
  }

  /** Gives an upload up, and returns the reason. */
  async #drop(live: Live, reason: TransferError): Promise<TransferError> {
    if (!this.#live.delete(live.id)) return reason;
    live.cancelExpiry?.();
    live.transfer?.fail(reason);
    await this.#store.remove(live.id, reason).catch(() => {});
    live.batch.open.delete(live.id);
    live.batch.broken = true;
    await live.batch.review();
    return reason;
  }

  async #dropAll(batch: Batch, reason: TransferError): Promise<void> {
    await Promise.all([...batch.open].map((id) => this.#live.get(id)).map((live) => live && this.#drop(live, reason)));
  }
}

function checkFits({ name, size = Infinity }: ResumableRecord, end: number): void {
  if (end > size) {
    throw new TransferError(413, "too_large", `Cannot save "${name}": it is longer than its Upload-Length`);
  }
}

function expired(): TransferError {
  return new TransferError(410, "expired", "The upload was left unfinished for too long");
}
