import { type Chunks, fromStream } from "../lib/chunks.ts";
import { randomHex } from "../lib/hex.ts";
import { Lock } from "../lib/lock.ts";
import { pipe } from "../lib/stages.ts";
import { notFound, TransferError } from "../lib/transfer-error.ts";
import { PartBuffer } from "../objects/part-buffer.ts";
import type { UploadedPart } from "../objects/service.ts";
import { ObjectUpload, type ObjectUploadState } from "../objects/upload.ts";
import type { ResumableRecord } from "../tus/store.ts";
import type { Bucket, ObjectState } from "./bindings.ts";
import { errorResponse, readRecord } from "./durable-object.ts";
import { largeChunks } from "./large-chunks.ts";
import { partSizeFor, r2Service } from "./r2-service.ts";
import { r2Source } from "./r2-source.ts";
import { PartsAndTail, type StoredResult, type UploadRecord } from "./upload-storage.ts";

const KEY = "upload";
/** How long a committed upload is still reported after its removal, for a client whose last reply was lost. */
const RESULT_KEPT_MS = 10 * 60 * 1000;
const TICKET_BYTES = 8;

/** The one request that may add bytes. */
interface Writer {
  ticket: string;
  /** Ends its wait for the next chunk. */
  interrupt?(): void;
}

/**
 * The Durable Object behind `r2Store`; one instance is one upload. It does all the writing to R2, so a request that has
 * lost the upload cannot touch it. Bind a subclass that names the bucket, as a SQLite class:
 *
 * ```js
 * export class Upload extends UploadObject {
 *   constructor(state, env) {
 *     super(state, env.FILES);
 *   }
 * }
 * ```
 */
export class UploadObject {
  readonly #state: ObjectState;
  readonly #bucket: Bucket;
  readonly #partsAndTail: PartsAndTail;
  /** Held for all work on the bucket. */
  readonly #lock = new Lock();
  #upload?: UploadRecord;
  #writer?: Writer;

  constructor(state: ObjectState, bucket: Bucket) {
    if (typeof bucket?.head !== "function") {
      throw new TypeError("Cannot keep uploads: a subclass of UploadObject must pass it an R2 bucket");
    }
    this.#state = state;
    this.#bucket = bucket;
    this.#partsAndTail = new PartsAndTail(state);
  }

  /** Answers `r2Store`. */
  async fetch(request: Request): Promise<Response> {
    try {
      const answer = await this.#dispatch(request);
      return answer instanceof ReadableStream ? new Response(answer) : Response.json(answer ?? null);
    } catch (error) {
      return errorResponse(error);
    }
  }

  /** Discards the upload once it has expired. */
  async alarm(): Promise<void> {
    const expires = this.#find()?.record.expires ?? 0;
    if (expires > Date.now()) await this.#state.storage.setAlarm(expires);
    else await this.#takeOver(() => this.#erase());
  }

  async #dispatch(request: Request): Promise<unknown> {
    const [, action, ticket] = new URL(request.url).pathname.split("/");
    if (action === "write") return await this.#lock.hold(() => this.#write(ticket!, request.body!));
    const argument = await request.json();
    switch (action) {
      case "create":
        return await this.#create(argument.record, argument.target);
      case "get":
        return this.#find();
      case "update":
        return await this.#update(argument);
      case "claim":
        return this.#claim(argument);
      case "read":
        return await this.#takeOver(() => this.#read());
      case "place":
        return await this.#takeOver(() => this.#place());
      case "settle":
        return this.#settle(argument);
      case "remove":
        return await this.#takeOver(() => this.#remove());
    }
    throw notFound();
  }

  #find(): UploadRecord | undefined {
    this.#upload ??= readRecord<UploadRecord>(this.#state, KEY);
    return this.#upload;
  }

  #require(): UploadRecord {
    const upload = this.#find();
    if (!upload) throw notFound();
    return upload;
  }

  #save(): void {
    this.#state.storage.kv.put(KEY, this.#upload);
  }

  #r2(target: ObjectUploadState): ObjectUpload {
    return new ObjectUpload(r2Service(this.#bucket), target, () => this.#save());
  }

  async #openObject(key: string): Promise<ReadableStream<Uint8Array>> {
    const source = await r2Source(this.#bucket, key);
    return await source.stream();
  }

  /** The staged object may be gone once it has been copied, even if the record does not say so yet. */
  async #read(): Promise<ReadableStream<Uint8Array>> {
    const { copied, target } = this.#require();
    return await this.#openObject(copied ? target.key! : await this.#assemble());
  }

  /** Does work after ending any request that is writing, whose connection may have gone silent. */
  #takeOver<T>(work: () => Promise<T>): Promise<T> {
    this.#replaceWriter(undefined);
    return this.#lock.hold(work);
  }

  #replaceWriter(writer: Writer | undefined): void {
    this.#writer?.interrupt?.();
    this.#writer = writer;
  }

  async #create(record: ResumableRecord, target: ObjectUploadState): Promise<void> {
    const partSize = partSizeFor(record.name, record.size);
    await this.#r2(target).check(record.size);
    this.#upload = { version: 1, record, target, partSize, offset: 0 };
    // No upload's name starts with a dot.
    const name = `.pipedrop/${record.id}`;
    if (record.digest) this.#upload.staging = { ...target, name, ifExists: "fail", conditions: undefined };
    await this.#update(record);
  }

  async #update(record: ResumableRecord): Promise<void> {
    const upload = this.#require();
    if (upload.result) return;
    // A handler that read the record before the length was given must not erase the length.
    upload.record = { ...record, size: upload.record.size ?? record.size };
    this.#save();
    await this.#state.storage.setAlarm(record.expires);
  }

  /** Makes a request the writer. From here on nothing that an earlier one does is recorded. */
  #claim(offset: number): string {
    const upload = this.#require();
    if (offset !== upload.offset) throw superseded();
    if (upload.assembled && offset !== upload.record.size) throw superseded();
    const ticket = randomHex(TICKET_BYTES);
    this.#replaceWriter({ ticket });
    return ticket;
  }

  /** Stores a body, or as much as came of one that broke, and gives the new offset. */
  async #write(ticket: string, body: ReadableStream<Uint8Array>): Promise<number> {
    const writer = this.#writer;
    // A ticket does not outlive this instance; its holder starts again from the offset that was stored.
    if (writer?.ticket !== ticket) throw superseded();
    const upload = this.#require();
    if (upload.assembled) return upload.offset;
    const { partSize } = upload;
    const r2 = this.#r2(upload.staging ?? upload.target);
    const checkWriter = () => {
      if (this.#writer !== writer) throw superseded();
    };
    const buffer = new PartBuffer(() => partSize, async (bytes) => {
      checkWriter();
      const part = await r2.addPart(Math.floor(upload.offset / partSize) + 1, bytes);
      checkWriter();
      this.#partsAndTail.addPart(part);
      this.#partsAndTail.dropTail(upload.offset % partSize);
      upload.offset = part.partNumber * partSize;
      this.#save();
    });
    for (const slot of this.#partsAndTail.tail(upload.offset % partSize)) await buffer.write(slot);
    await pipe(this.#untilInterrupted(largeChunks(body), writer), buffer);
    const tail = await buffer.drain();
    checkWriter();
    const stored = upload.offset % partSize;
    this.#partsAndTail.extendTail(tail, stored);
    upload.offset += tail.length - stored;
    this.#save();
    return upload.offset;
  }

  /** A writer's chunks, which simply end where its body breaks or another request takes over. */
  #untilInterrupted(chunks: Chunks, writer: Writer): Chunks {
    return {
      read: () =>
        new Promise((resolve) => {
          const end = () => resolve(undefined);
          if (this.#writer !== writer) return end();
          writer.interrupt = end;
          chunks.read().then(resolve, end);
        }),
    };
  }

  /** Turns the parts and the tail into an object, once, and gives its key. */
  async #assemble(): Promise<string> {
    const upload = this.#require();
    const { offset, partSize } = upload;
    const destination = upload.staging ?? upload.target;
    if (!upload.assembled) {
      const parts = this.#partsAndTail.parts(Math.floor(offset / partSize));
      const tail = this.#partsAndTail.wholeTail(offset % partSize);
      await this.#r2(destination).finish(parts, tail);
      this.#partsAndTail.dropTail(tail.length);
      upload.assembled = true;
      this.#save();
    }
    return destination.key!;
  }

  /** Gives the file its name, once, and returns the record. */
  async #place(): Promise<UploadRecord> {
    const key = await this.#assemble();
    const upload = this.#require();
    if (!upload.staging) return upload;
    if (!upload.copied) await this.#copy(key, upload);
    await this.#r2(upload.staging).discard();
    delete upload.staging;
    this.#save();
    return upload;
  }

  /** A binding can neither rename nor copy an object, so its bytes pass through here. */
  async #copy(key: string, upload: UploadRecord): Promise<void> {
    const r2 = this.#r2(upload.target);
    const parts: UploadedPart[] = [];
    const buffer = new PartBuffer(() => upload.partSize, async (bytes) => {
      parts.push(await r2.addPart(parts.length + 1, bytes));
    });
    const chunks = fromStream(await this.#openObject(key));
    try {
      await pipe(chunks, buffer);
    } catch (error) {
      await chunks.cancel?.(error);
      throw error;
    }
    await r2.finish(parts, await buffer.drain());
    upload.copied = true;
    this.#save();
  }

  /** Records the result, unless another request already has, and returns the recorded one. */
  #settle(result: StoredResult): StoredResult {
    const upload = this.#require();
    upload.result ??= result;
    this.#save();
    return upload.result;
  }

  async #remove(): Promise<void> {
    const upload = this.#find();
    if (!upload?.result) return await this.#erase();
    upload.record.expires = Date.now() + RESULT_KEPT_MS;
    this.#save();
    await this.#state.storage.setAlarm(upload.record.expires);
  }

  /** If the bucket fails, the record and its alarm stay, so that this is tried again. */
  async #erase(): Promise<void> {
    const upload = this.#find();
    if (upload && !upload.result) {
      if (upload.staging) await this.#r2(upload.staging).discard();
      await this.#r2(upload.target).discard();
    }
    this.#upload = undefined;
    await Promise.all([this.#state.storage.deleteAlarm(), this.#state.storage.deleteAll()]);
  }
}

function superseded(): TransferError {
  return new TransferError(409, "superseded", "Another request has taken over this upload");
}
