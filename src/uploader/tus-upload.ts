/** The state machine of one tus upload, for `put` and the upload page alike. */
import { type HttpReply, locationOf, RefusalError, TransientError } from "../http/client.ts";
import { onOwnScheme } from "../http/redirects.ts";
import { RELAY_HEADER } from "../http/relay.ts";
import { TUS_BODY_TYPE } from "../http/tus.ts";
import { collect } from "../lib/stages.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { badReply, type Confirmation, confirmationOf, countIn, offsetOf, unconfirmed } from "./replies.ts";
import { creationHeaders, type TusClient } from "./tus-client.ts";

/** The part of an upload that one request carries. */
export interface Piece<Body> {
  length: number;
  body?: Body;
}

/** An upload's bytes. */
export interface UploadContent<Body> {
  /** Absent until the end has been seen. */
  readonly size?: number;
  /**
   * Up to `most` bytes from `offset`. The server has all the bytes before that. Empty only at the end. With
   * `unit`, a piece before the last has a multiple of that many bytes.
   */
  piece(offset: number, most: number, unit?: number): Promise<Piece<Body>>;
  close?(): void;
}

export interface UploadOptions<Body> {
  content: UploadContent<Body>;
  /** Called each time the upload is created. */
  metadata(): Record<string, string> | Promise<Record<string, string>>;
  /** The upload's URL, if an earlier run has created it. */
  url?: URL;
  /** Whether that run may have sent the last byte. */
  mayBeStored?: boolean;
  /** Called before any byte is sent to the URL. */
  onCreate?(url: URL): void;
  /** Called with the bytes sent, or with the server's own count, which may be lower after a break. */
  onProgress(bytes: number, isConfirmed: boolean): void;
  /** Called before each wait for a retry. */
  onRetry?(error: TransientError): void;
}

/** A piece that may be too large for a proxy shrinks by this factor, down to the minimum. */
const SHRINK_BY = 4;
/** Some services take only multiples of this in a piece before the last, and at least the size of an S3 part. */
const MIN_PIECE_SIZE = 256 * 1024;
const PART_SIZE = 5 * 1024 * 1024;
const MAX_REPLY_BODY = 1024 * 1024;
/** How often an upload that the server has lost is begun again. */
const MAX_RESTARTS = 5;
/** Tries without progress, for a request that fails inside the server. */
const MAX_RECURRENCES = 5;

const CONFLICT = 409;
const LOCKED = 423;
/** A pipedrop server's codes for a request that was cut off, or that clashed with another for the same upload. */
const TRANSIENT_CODES = ["disconnected", "wrong_offset", "superseded"];

type Method = "POST" | "HEAD" | "PATCH";

/**
 * Sends content until it is stored or refused, across any break in the connection. Once the last byte may have arrived,
 * bytes are resent only if the server reports a lower offset. If it reports none, the upload fails as `unconfirmed`.
 */
export class TusUpload<Body> {
  url?: URL;
  readonly #client: TusClient<Body>;
  readonly #options: UploadOptions<Body>;
  /** The bytes that the server holds. Unknown after a failure, until a HEAD has asked for it. */
  #offset?: number;
  /** The length that the server has been told. */
  #length?: number;
  /** The last and the highest offset that the server confirmed, and the furthest that has been sent. */
  #confirmed = 0;
  #highest = 0;
  #furthest = 0;
  /** The most that the server can have. Unknown for an upload of an earlier run. */
  #offered = Infinity;
  #pieceSize: number;
  /** Raised when the server refuses a small piece. */
  #leastPieceSize = MIN_PIECE_SIZE;
  /** The length of the last piece, until the server has confirmed an offset. */
  #lastLength = 0;
  #mayBeStored: boolean;
  #restarts = 0;
  #recurrences = 0;

  constructor(client: TusClient<Body>, options: UploadOptions<Body>) {
    this.#client = client;
    this.#options = options;
    this.#pieceSize = client.options.firstPieceSize;
    this.url = options.url;
    this.#mayBeStored = options.mayBeStored === true;
  }

  /** Whether the server has stored the upload, or may have without saying so. */
  get mayBeStored(): boolean {
    return this.#mayBeStored;
  }

  async run(signal: AbortSignal): Promise<Confirmation> {
    try {
      for (;;) {
        const confirmation = await this.#retryStep(signal);
        if (confirmation) return confirmation;
      }
    } finally {
      this.#options.content.close?.();
    }
  }

  /** Asks whether the server has stored the upload, and sends no bytes. */
  async inquire(signal: AbortSignal): Promise<Confirmation | undefined> {
    this.#offset = undefined;
    return this.url && await this.#retryStep(signal);
  }

  async #retryStep(signal: AbortSignal): Promise<Confirmation | undefined> {
    try {
      return await this.#client.http.retry(() => this.#step(signal), { signal, onRetry: this.#options.onRetry });
    } catch (error) {
      throw this.#mayBeStored && !signal.aborted ? unconfirmed(error) : error;
    }
  }

  /** Makes one request. */
  async #step(signal: AbortSignal): Promise<Confirmation | undefined> {
    const { url } = this;
    const offset = this.#offset;
    this.#offset = undefined;
    if (!url) return await this.#create(signal).catch((error) => this.#recover(error, "POST"));
    if (offset === undefined) return await this.#head(url, signal).catch((error) => this.#recover(error, "HEAD"));
    return await this.#append(url, offset, signal).catch((error) => this.#recover(error, "PATCH"));
  }

  /** Sends no bytes, nor an empty file's length: if the reply were lost, the retry would store the file twice. */
  async #create(signal: AbortSignal): Promise<Confirmation | undefined> {
    const { content, metadata, onCreate } = this.#options;
    const client = this.#client;
    const length = content.size === 0 && client.server.defersLength ? undefined : content.size;
    const headers = creationHeaders(length, await metadata());
    if (signal.aborted) return undefined;
    // An upload can be deleted only once its URL has come, so only a request that may be queued is cut short.
    const cut = new AbortController();
    const onAbort = () => client.isAdmitted || cut.abort(signal.reason);
    signal.addEventListener("abort", onAbort);
    const reply = await client.requestAdmission({ method: "POST", url: client.server.url, headers, signal: cut.signal })
      .finally(() => signal.removeEventListener("abort", onAbort));
    if (!reply) return undefined;
    const location = locationOf(reply);
    if (!location) throw badReply("it gives no address for the upload");
    const url = this.url = onOwnScheme(location, reply.url);
    this.#offered = 0;
    this.#length = length;
    onCreate?.(url);
    client.http.progress();
    return await this.#advanceTo(0, reply);
  }

  async #head(url: URL, signal: AbortSignal): Promise<Confirmation | undefined> {
    const reply = await this.#client.request({ method: "HEAD", url, signal });
    const offset = offsetOf(reply);
    this.#length = countIn(reply, "upload-length");
    if (this.#length !== undefined && this.#length !== this.#options.content.size) {
      throw new TransferError(CONFLICT, "source_changed", "The server has the upload with another length");
    }
    // A proxy that buffers requests loses all of one that is cut.
    if (offset === this.#confirmed && this.#lastLength > 0) this.#pieceSize = this.#smaller();
    return await this.#advanceTo(offset, reply);
  }

  async #append(url: URL, offset: number, signal: AbortSignal): Promise<Confirmation | undefined> {
    const { content } = this.#options;
    const client = this.#client;
    const wanted = Math.min(Math.max(this.#pieceSize, this.#leastPieceSize), client.maxPieceSize);
    const most = wanted - wanted % MIN_PIECE_SIZE;
    const unit = client.server.isPipedrop ? undefined : Math.min(most, PART_SIZE);
    // Bytes that waited in the server's queue would look like a dead connection, so an empty request waits instead.
    const { length, body }: Piece<Body> = client.isAdmitted && offset !== content.size
      ? await content.piece(offset, most, unit)
      : { length: 0 };
    const { size } = content;
    const headers: Record<string, string> = {
      "content-type": TUS_BODY_TYPE,
      "content-length": String(length),
      "upload-offset": String(offset),
    };
    const statesLength = size !== undefined && (this.#length === undefined || client.server.isPipedrop);
    if (statesLength) headers["upload-length"] = String(size);
    const onProgress = (sent: number, unreported: number) => {
      this.#mayBeStored = offset + length === size && sent + unreported >= length;
      this.#onSent(offset + sent);
    };
    this.#lastLength = length;
    this.#offered = Math.max(this.#offered, offset + length);
    this.#mayBeStored = offset === size;
    const began = Date.now();
    const isAtWork = client.server.isPipedrop ? undefined : () => this.#isFinishing(url, signal);
    const request = { method: "PATCH", url, headers, signal, isAtWork };
    const reply =
      await (length > 0 ? client.request({ ...request, body, onProgress }) : client.requestAdmission(request));
    if (!reply) return undefined;

    const reached = offsetOf(reply);
    // The server has accepted this request's offset, so it had no more than that.
    this.#offered = offset + length;
    this.#length ??= size;
    const confirmation = await this.#advanceTo(reached, reply);
    if (!confirmation && reached <= offset && (length > 0 || offset === size)) {
      throw new TransientError("The server took none of the bytes", { likelyToRecur: true });
    }
    if (length > 0) {
      const fitting = length * client.options.pieceDuration / Math.max(1, Date.now() - began);
      this.#pieceSize = Math.max(
        MIN_PIECE_SIZE,
        Math.floor(Math.min(2 * this.#pieceSize, fitting, client.maxPieceSize)),
      );
    }
    return confirmation;
  }

  /**
   * Whether another server may be silent since it is assembling or checking the file. Only its reply says how that ends.
   * A HEAD can interrupt that work, which takes long for a large file, so it is asked only about one that fits a piece.
   */
  async #isFinishing(url: URL, signal: AbortSignal): Promise<boolean> {
    const { size = Infinity } = this.#options.content;
    if (!this.#mayBeStored || size > this.#client.options.maxPieceSize) return this.#mayBeStored;
    return await this.#client.request({ method: "HEAD", url, signal }).then(offsetOf).catch(() => size) === size;
  }

  #onSent(position: number): void {
    this.#options.onProgress(position, false);
    if (position <= this.#furthest) return;
    this.#furthest = position;
    this.#client.http.progress();
  }

  /** Accepts the offset that the server reports. */
  async #advanceTo(offset: number, reply: HttpReply): Promise<Confirmation | undefined> {
    const client = this.#client;
    if (offset > Math.min(this.#length ?? this.#furthest, client.server.isPipedrop ? Infinity : this.#offered)) {
      // The status has this upload discarded, or the next run would believe the count.
      throw new TransferError(CONFLICT, "bad_reply", "The server counts more bytes than were sent");
    }
    if (offset > this.#confirmed) client.http.progress();
    if (offset > this.#highest) this.#recurrences = 0;
    this.#highest = Math.max(this.#highest, offset);
    const isStored = client.confirms(reply, offset, this.#length);
    if (!isStored) client.isAdmitted = !reply.headers.has("pipedrop-queue");
    this.#offset = offset;
    this.#confirmed = offset;
    this.#lastLength = 0;
    this.#mayBeStored = isStored;
    this.#options.onProgress(offset, true);
    const body = await collect(reply.body, MAX_REPLY_BODY).catch(() => new Uint8Array());
    await reply.body.cancel(undefined);
    return isStored ? confirmationOf(this.url!, reply, body) : undefined;
  }

  /** Handles a failed request. Returns to retry at once, or throws: a TransientError to retry after a delay. */
  #recover(error: unknown, method: Method): undefined {
    const client = this.#client;
    const { isPipedrop } = client.server;
    const refusal = error instanceof TransientError ? error.refusal : error;
    if (!(refusal instanceof RefusalError)) throw this.#countRecurrence(error);
    const { status, code, message, replyHeaders } = refusal;
    const isFromTusServer = replyHeaders.has("tus-resumable");
    // A pipedrop server discards an upload that failed inside it, and a repeat would run its program again.
    const hasFailed = status === 500 && isPipedrop && isFromTusServer;
    if (error !== refusal && !hasFailed) throw this.#countRecurrence(error);
    if (status === LOCKED || TRANSIENT_CODES.includes(code)) throw new TransientError(message, { refusal });
    if (method === "POST" || replyHeaders.has(RELAY_HEADER)) throw refusal;
    // A redirect may come from a login, or after storing. A HEAD will tell.
    if ((status === CONFLICT && !isPipedrop) || (status < 400 && this.#mayBeStored)) {
      throw this.#countRecurrence(new TransientError(message, { refusal, likelyToRecur: true }));
    }

    // The protocol allows 403 for an unknown upload too, but from a pipedrop server it means that access is denied.
    const isGone = status === 404 || status === 410 || (status === 403 && !isPipedrop);
    const mayRestart = isGone && this.#restarts++ < MAX_RESTARTS;
    if (method === "PATCH") {
      // What was refused may be the browser's repeat of a request that had succeeded. A HEAD will tell.
      if (isGone && this.#mayBeStored && client.options.repeatsRequests) {
        if (mayRestart) return;
        throw refusal;
      }
      this.#mayBeStored = false;
      const isTooSmall = status === 400 && !isPipedrop && this.#lastLength < PART_SIZE;
      if (isTooSmall && this.#pieceSize < PART_SIZE && this.#leastPieceSize < PART_SIZE) {
        this.#leastPieceSize = PART_SIZE;
        return;
      }
      if (status === 413 && !(isPipedrop && isFromTusServer) && this.#lastLength > MIN_PIECE_SIZE) {
        client.maxPieceSize = Math.min(client.maxPieceSize, this.#smaller());
        return;
      }
    }
    // The server may have forgotten the upload, or the link be spent, precisely because it was stored.
    if (!mayRestart || this.#mayBeStored) throw refusal;
    this.url = undefined;
    this.#confirmed = this.#highest = 0;
  }

  /** Returns the error to throw. Repeated failures are counted per upload, since all uploads share one client. */
  #countRecurrence(error: unknown): unknown {
    if (!(error instanceof TransientError) || !error.likelyToRecur) return error;
    if (++this.#recurrences >= MAX_RECURRENCES) return error.refusal ?? badReply(error.message.toLowerCase());
    return new TransientError(error.message, { ...error, likelyToRecur: false });
  }

  /** The size to try after the last piece. With another server it stops at `PART_SIZE` before it goes below that. */
  #smaller(): number {
    const least = !this.#client.server.isPipedrop && this.#lastLength > PART_SIZE ? PART_SIZE : MIN_PIECE_SIZE;
    return Math.max(least, Math.floor(this.#lastLength / SHRINK_BY));
  }
}
