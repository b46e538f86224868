/** One upload's way through tus, the protocol for resumable uploads. */
import { type HttpReply, isOk, TransientError } from "../../http/client.ts";
import { decodePath } from "../../http/header-value.ts";
import { refusalOf } from "../../http/refusal.ts";
import { RELAY_HEADER } from "../../http/relay.ts";
import { TUS_BODY_TYPE } from "../../http/tus.ts";
import { collect, tap } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Content } from "./content.ts";
import { locationOf } from "./discover.ts";
import { badReply, hasGivenUp, refusalBehind, unconfirmed } from "./errors.ts";
import { creationHeaders, MAX_PIECE_SIZE, type TusClient } from "./tus-client.ts";

export interface UploadOptions {
  content: Content;
  metadata: Record<string, string>;
  /** Its address, where an earlier run has created it. */
  url?: URL;
  /** Called before any byte is sent to the address. */
  onCreate(url: URL): void;
  /** Told how far it is, which falls after a break. */
  onProgress(bytes: number): void;
}

/** What the server says of an upload that it has stored. */
export interface Stored {
  url: URL;
  /** The name that a pipedrop gave it. */
  name?: string;
  /** Whether a GET of its address gives a result. */
  hasResult: boolean;
  /** What came with the last reply. */
  body: Uint8Array;
}

/** A piece that may be too large for the way shrinks by this factor, down to the least. */
const SHRINK_BY = 4;
const MIN_PIECE_SIZE = 256 * 1024;
const MAX_REPLY_BODY = 1024 * 1024;
/** How often an upload that the server has lost is begun again. */
const MAX_RESTARTS = 5;
/** Tries without progress at what the server itself has failed. */
const MAX_RECURRENCES = 5;

/** The protocol lets a server answer a HEAD with any of these for an upload that it does not have. */
const GONE = [403, 404, 410];
const CONFLICT = 409;
const LOCKED = 423;
const PASSING_CODES = ["disconnected", "wrong_offset", "superseded"];

/** Sends content until it is stored or refused, across any break in the connection. */
export class TusUpload {
  url?: URL;
  readonly #client: TusClient;
  readonly #options: UploadOptions;
  /** The bytes that the server holds. Unknown after a failure, until it has been asked. */
  #offset?: number;
  /** The length that the server has been told. */
  #length?: number;
  /** The most that the server has confirmed, and the most that has gone out. */
  #confirmed = 0;
  #furthest = 0;
  #pieceSize = MAX_PIECE_SIZE;
  /** The length of the last piece, until the server has said how far it is. */
  #lastLength = 0;
  #needsTurn = false;
  /** Whether the last byte has gone out since the server last said how far it is. */
  #mayBeStored = false;
  #restarts = 0;
  #recurrences = 0;

  constructor(client: TusClient, options: UploadOptions) {
    this.#client = client;
    this.#options = options;
    this.url = options.url;
  }

  /** Whether the server may have stored it, though it has not said so. */
  get mayBeStored(): boolean {
    return this.#mayBeStored;
  }

  async run(): Promise<Stored> {
    const { http } = this.#client.context;
    try {
      for (;;) {
        const stored = await http.retry(() => this.#step().catch((error) => Promise.reject(this.#judge(error))));
        if (stored) return stored;
      }
    } catch (error) {
      throw this.#mayBeStored && hasGivenUp(error) ? unconfirmed(error) : error;
    } finally {
      this.#options.content.close();
    }
  }

  #step(): Promise<Stored | undefined> {
    const offset = this.#offset;
    this.#offset = undefined;
    if (!this.url) return this.#create();
    if (offset === undefined) return this.#inquire(this.url);
    return this.#needsTurn ? this.#awaitTurn(this.url, offset) : this.#append(this.url, offset);
  }

  /**
   * Creation carries no bytes, nor an empty file's length: were its reply lost, the next try would store the file a
   * second time.
   */
  async #create(): Promise<Stored | undefined> {
    const { content, metadata, onCreate } = this.#options;
    const client = this.#client;
    const length = content.size === 0 && client.endpoint.defersLength ? undefined : content.size;
    const reply = await client.inQueue(client.request("POST", client.endpoint.url, creationHeaders(length, metadata)));
    if (!isOk(reply)) throw await passingOrFinal(reply);
    const url = locationOf(reply);
    if (!url) throw badReply("it gives no address for the upload");
    this.url = url;
    this.#length = length;
    onCreate(url);
    client.context.http.progress();
    return await this.#advanceTo(0, reply);
  }

  async #inquire(url: URL): Promise<Stored | undefined> {
    const reply = await this.#client.request("HEAD", url);
    if (!isOk(reply)) return await this.#onRefusal(reply);
    const offset = offsetOf(reply);
    this.#length = countIn(reply, "upload-length");
    if (this.#length !== undefined && this.#length !== this.#options.content.size) {
      throw new TransferError(CONFLICT, "source_changed", "The server has the upload with another length");
    }
    // A proxy that passes on only whole requests loses all of one that is cut.
    if (offset === this.#confirmed && this.#lastLength > 0) this.#pieceSize = smaller(this.#lastLength);
    this.#needsTurn = reply.headers.has("pipedrop-queue");
    return await this.#advanceTo(offset, reply);
  }

  /** Bytes that stood in the server's queue would look like a dead connection. */
  async #awaitTurn(url: URL, offset: number): Promise<Stored | undefined> {
    const reply = await this.#client.inQueue(this.#client.request("PATCH", url, patchHeaders(offset, 0)));
    if (!isOk(reply)) return await this.#onRefusal(reply);
    this.#needsTurn = false;
    return await this.#advanceTo(offsetOf(reply), reply);
  }

  async #append(url: URL, offset: number): Promise<Stored | undefined> {
    const { content } = this.#options;
    const client = this.#client;
    const { length, chunks } = await content.piece(offset, Math.min(this.#pieceSize, client.maxPieceSize));
    const { size } = content;
    const headers = patchHeaders(offset, length);
    if (this.#length === undefined && size !== undefined) headers["upload-length"] = String(size);
    let position = offset;
    const body = tap(chunks, (chunk) => {
      position += chunk.length;
      this.#onSent(position, size);
    });
    this.#lastLength = length;
    this.#mayBeStored = offset === size;
    const reply = await client.request("PATCH", url, headers, length > 0 ? body : undefined);
    this.#mayBeStored &&= isOk(reply) || reply.headers.has(RELAY_HEADER);
    const isProxyLimit = reply.status === 413 && !reply.headers.has("tus-resumable");
    if (isProxyLimit && length > MIN_PIECE_SIZE) {
      await reply.body.cancel(undefined);
      client.maxPieceSize = Math.min(client.maxPieceSize, smaller(length));
      return undefined;
    }
    if (!isOk(reply)) return await this.#onRefusal(reply);
    const reached = offsetOf(reply);
    if (reached <= offset && length > 0) {
      throw new TransientError("The server took none of the bytes", { likelyToRecur: true });
    }
    this.#length ??= size;
    this.#pieceSize = Math.min(2 * this.#pieceSize, MAX_PIECE_SIZE);
    return await this.#advanceTo(reached, reply);
  }

  #onSent(position: number, size: number | undefined): void {
    this.#mayBeStored = position === size;
    this.#options.onProgress(position);
    if (position <= this.#furthest) return;
    this.#furthest = position;
    this.#client.context.http.progress();
  }

  /** Takes the server's word for how far the upload is. */
  async #advanceTo(offset: number, reply: HttpReply): Promise<Stored | undefined> {
    if (offset > (this.#length ?? this.#furthest)) throw badReply("it counts more bytes than were sent");
    if (offset > this.#confirmed) {
      this.#recurrences = 0;
      this.#client.context.http.progress();
    }
    this.#offset = offset;
    this.#confirmed = offset;
    this.#lastLength = 0;
    this.#mayBeStored = false;
    this.#options.onProgress(offset);
    const body = await collect(reply.body, MAX_REPLY_BODY).catch(() => new Uint8Array());
    await reply.body.cancel(undefined);
    return offset === this.#length ? { ...storedAs(this.url!, reply), body } : undefined;
  }

  /** Begins anew where the server has lost the upload, and throws for any other refusal. */
  async #onRefusal(reply: HttpReply): Promise<undefined> {
    const error = await passingOrFinal(reply);
    if (!GONE.includes(reply.status)) {
      if (reply.status === CONFLICT && !this.#client.endpoint.isPipedrop) {
        throw new TransientError(error.message, { cause: error, likelyToRecur: true });
      }
      throw error;
    }
    // The server may have forgotten the upload, or the link be spent, because it was stored.
    if (this.#mayBeStored) throw unconfirmed(error);
    if (reply.headers.has(RELAY_HEADER) || this.#restarts++ === MAX_RESTARTS) throw error;
    this.url = undefined;
    this.#confirmed = 0;
    this.#needsTurn = false;
    return undefined;
  }

  /** What a failed step is to throw. Other uploads meet the same failure, so each counts its own. */
  #judge(error: unknown): unknown {
    if (!(error instanceof TransientError) || !error.likelyToRecur) return error;
    const refusal = refusalBehind(error) ?? badReply(error.message.toLowerCase());
    // A pipedrop gives up an upload at which it has failed, and to repeat it would run its program again.
    const isFinal = refusal.status === 500 && this.#client.endpoint.isPipedrop;
    if (isFinal || ++this.#recurrences === MAX_RECURRENCES) return refusal;
    return new TransientError(error.message, { cause: error.cause, code: error.code, retryAfter: error.retryAfter });
  }
}

/** Says whether the server has stored an upload that this run cannot go on with. */
export async function findStored(client: TusClient, url: URL): Promise<Omit<Stored, "body"> | undefined> {
  const reply = await client.context.http.retry(() => client.request("HEAD", url));
  const isWhole = isOk(reply) && offsetOf(reply) === countIn(reply, "upload-length");
  return isWhole ? storedAs(url, reply) : undefined;
}

function storedAs(url: URL, { headers }: HttpReply): Omit<Stored, "body"> {
  const name = headers.get("pipedrop-name");
  return { url, name: name === null ? undefined : decodePath(name), hasResult: headers.has("pipedrop-reply") };
}

/** The error for a refusal: a setback where another request was in the way, or this one was cut. */
async function passingOrFinal(reply: HttpReply): Promise<TransientError | TransferError> {
  const cause = await refusalOf(reply);
  const mayPass = reply.status === LOCKED || PASSING_CODES.includes(cause.code);
  return mayPass ? new TransientError(cause.message, { cause, code: cause.code }) : cause;
}

function patchHeaders(offset: number, length: number): Record<string, string> {
  return { "content-type": TUS_BODY_TYPE, "content-length": String(length), "upload-offset": String(offset) };
}

function smaller(size: number): number {
  return Math.max(MIN_PIECE_SIZE, Math.floor(size / SHRINK_BY));
}

function offsetOf(reply: HttpReply): number {
  const offset = countIn(reply, "upload-offset");
  if (offset === undefined) throw badReply("it has no Upload-Offset");
  return offset;
}

function countIn({ headers }: HttpReply, name: string): number | undefined {
  const text = headers.get(name) ?? "";
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}
