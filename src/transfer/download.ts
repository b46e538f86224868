import { getMimeType } from "hono/utils/mime";
import type { Client } from "../gate/gate.ts";
import { contentDisposition } from "../http/content-disposition.ts";
import { type Comparison, TRANSFER_HEADER } from "../http/download-steps.ts";
import {
  checkUnchanged,
  isConditional,
  isNotModified,
  matchesIfRange,
  type Validators,
} from "../http/preconditions.ts";
import { type ByteRange, parseRange } from "../http/range.ts";
import { BoundedMap } from "../lib/bounded-map.ts";
import { fromStream } from "../lib/chunks.ts";
import { toHex } from "../lib/hex.ts";
import { asTransferError, sending } from "../lib/transfer-error.ts";
import { ConfirmedDownload } from "./confirmed-download.ts";
import { createHasher } from "./connection.ts";
import { withEndMark } from "./end-mark.ts";
import { reportRefusal } from "./events.ts";
import { type CheckedHeaders, checkUnspent, type Exchange, replyHeaders } from "./exchange.ts";
import { entityTagOf, type Source } from "./source.ts";
import { type Graces, Transfer } from "./transfer.ts";
import { isPlayed, isViewed, playableType } from "./viewing.ts";

/** How content is presented. */
export interface DownloadOptions {
  /** The file name offered. Default: the source's. */
  name?: string;
  /** The Content-Type. Default: the source's, or a guess from the name. */
  type?: string;
  /** Have a browser show the content, with no landing page. Default: false. */
  inline?: boolean;
  /**
   * Milliseconds for which a client's address may fetch again: after an Android download, and after its last request
   * for an inline picture, sound, video or PDF, or through a relay that cannot confirm delivery. With 0, a download
   * that is complete only by a guess gets no grace either. Default: 600,000 for a browser or player that shows the
   * content, and otherwise 30,000.
   */
  grace?: number;
}

/** Options that are not part of the public API. */
interface InternalOptions {
  /** The name in Content-Disposition, if it differs from the one in the events. */
  savedAs?: string;
  /** Leave out Content-Disposition. */
  bare?: boolean;
  /** Give an Android client no more grace than any other. */
  ignoreAndroid?: boolean;
  originalOf?(source: Source): Original | undefined;
  /** Further headers, for the version of the source that a reply is about. */
  describe?(source: Source, exchange: Exchange): Record<string, string> | Promise<Record<string, string>>;
}

/** The content that a source encodes. The hash in a download's events is that of the original. */
export interface Original {
  source: Source;
  /** Registers a function that sees the original's bytes when the whole content is streamed. */
  watch(look: (chunk: Uint8Array) => void): void;
}

const DEFAULT_GRACE = 30_000;
/** The default where a person is looking at the content. */
const VIEWING_GRACE = 600_000;
/** Milliseconds in which a client may ask for bytes that it was only guessed to have. */
const GUESS_GRACE = 5000;
/** Sound and video that browsers play, and phones' photos, which Hono's table lacks. */
const MEDIA_TYPES = {
  flac: "audio/flac",
  heic: "image/heic",
  heif: "image/heif",
  m4a: "audio/mp4",
  m4b: "audio/mp4",
  m4v: "video/mp4",
  mka: "audio/x-matroska",
  mkv: "video/x-matroska",
  mov: "video/quicktime",
  ogg: "audio/ogg",
  wav: "audio/wav",
};

/** The media type that a file's name suggests. */
export function typeOfName(name: string): string | undefined {
  return getMimeType(name) ?? getMimeType(name, MEDIA_TYPES);
}

/** A source as clients download it: whole, or in ranges. */
export class Download {
  readonly name: string;
  readonly #source: Source;
  readonly #headers: Record<string, string>;
  readonly #grace?: number;
  readonly #originalOf: InternalOptions["originalOf"];
  readonly #describe: InternalOptions["describe"];
  /** The content's type, if it is sent inline. */
  readonly #inlineType?: string;
  readonly #isTypeGiven: boolean;
  readonly #heedsAndroid: boolean;
  /** The version that each address began with. `curl -C -` sends no If-Range, and would splice two versions. */
  readonly #begun = new BoundedMap<string, string | undefined>(1024);

  constructor(source: Source, options: DownloadOptions & InternalOptions) {
    this.name = options.name ?? source.name;
    this.#source = source;
    this.#originalOf = options.originalOf;
    this.#describe = options.describe;
    this.#grace = options.grace;
    const type = options.type ?? source.type ?? typeOfName(this.name) ?? "application/octet-stream";
    this.#headers = { "content-type": type };
    this.#heedsAndroid = !options.ignoreAndroid;
    this.#inlineType = options.inline ? type : undefined;
    this.#isTypeGiven = options.type !== undefined;
    if (!options.bare) {
      const kind = options.inline ? "inline" : "attachment";
      this.#headers["content-disposition"] = contentDisposition(kind, options.savedAs ?? this.name);
    }
  }

  /** Answers with the content, or for HEAD with its headers. */
  async answer(exchange: Exchange): Promise<Response> {
    const { method, headers } = exchange.request;
    const isPlain = method !== "HEAD" && !headers.has("range") && !isConditional(headers);
    const preview = isPlain ? undefined : await this.#preview(exchange);
    if (preview instanceof Response) return preview;

    const transfer = ConfirmedDownload.of(exchange.request) ?? new Transfer();
    // A viewer's requests share a turn, or saving a paused video would wait for its own player.
    await transfer.enter(exchange, this.#viewingGrace(exchange) > 0 ? "part" : preview);
    try {
      const source = await this.#current();
      const range = this.#rangeFor(exchange, source);
      const isNowWhole = preview === "part" && extentOf(range, source) !== "part";
      if (!isNowWhole) return await this.#send(exchange, transfer, source, range);
    } catch (cause) {
      const error = asTransferError(cause, sending(this.name));
      await transfer.fail(error);
      throw error;
    }
    // The file changed during the wait, so the request is now for all of it and may no longer share a turn.
    await transfer.suspend();
    return await this.answer(exchange);
  }

  /** Whether the content is still of this version, and begins with bytes of this hash. */
  async beginsWith({ connection, client }: Exchange, { etag, bytes, sha256 }: Comparison): Promise<boolean> {
    const source = await this.#current();
    const original = this.#originalOf?.(source)?.source ?? source;
    if (entityTagOf(source) !== etag || bytes > (original.size ?? 0)) return false;
    const hasher = await createHasher(connection);
    const chunks = fromStream(await original.stream({ start: 0, end: bytes }));
    try {
      for (let chunk; !client.signal?.aborted && (chunk = await chunks.read());) hasher.update(chunk);
    } finally {
      await chunks.cancel?.(undefined);
    }
    return toHex(hasher.digest()) === sha256;
  }

  /** Answers requests that need no turn, and so spend nothing even on a strict link. Else gives the range's extent. */
  async #preview(exchange: Exchange): Promise<Response | Client["range"]> {
    const { method, headers } = exchange.request;
    let reply: Response;
    try {
      const source = await this.#current();
      const notModified = isNotModified(headers, validatorsOf(source), sending(this.name));
      if (!notModified && method !== "HEAD") return extentOf(this.#rangeFor(exchange, source), source);
      reply = new Response(null, {
        status: notModified ? 304 : 200,
        headers: await this.#headersFor(exchange, source),
      });
      if (notModified) reply.headers.delete("content-length");
    } catch (cause) {
      await checkUnspent(exchange);
      const error = asTransferError(cause, sending(this.name));
      if (method !== "HEAD") reportRefusal(exchange.options, error);
      throw error;
    }
    await checkUnspent(exchange);
    return reply;
  }

  async #send(exchange: Exchange, transfer: Transfer, source: Source, range?: ByteRange): Promise<Response> {
    const { size } = source;
    const version = entityTagOf(source);
    // A client whose range is ignored may keep its partial file and try again, so its version stays on record.
    if (range || !exchange.request.headers.has("range")) this.#begun.set(exchange.client.address, version);
    const headers = await this.#headersFor(exchange, source, range);
    const original = this.#originalOf?.(source);
    const reread = async () => fromStream(await (original?.source ?? source).stream());
    const item = await transfer.add(exchange, { name: this.name, size, offset: range?.start, reread });
    if (original) item.hashInstead(range ? undefined : original.watch);
    const chunks = fromStream(await source.stream(range));
    item.start();
    const delivery = {
      length: range ? range.end - range.start : size,
      content: version === undefined ? undefined : { version, size },
      graces: this.#gracesFor(exchange),
      seeks: size !== undefined && !exchange.gate.strict && this.#seeks(exchange),
    };
    const reply = transfer.reply(exchange, item, chunks, delivery, { status: range ? 206 : 200, headers });
    return size === undefined ? withEndMark(exchange, reply) : reply;
  }

  async #current(): Promise<Source> {
    return await this.#source.refresh?.() ?? this.#source;
  }

  async #headersFor(exchange: Exchange, source: Source, range?: ByteRange): Promise<CheckedHeaders> {
    const { size, modified } = source;
    const headers = Object.assign({}, this.#headers, await this.#describe?.(source, exchange));
    if (this.#inlineType && !this.#isTypeGiven) {
      headers["content-type"] = playableType(exchange.request, this.#inlineType);
    }
    if (ConfirmedDownload.isMarked(exchange.request)) headers[TRANSFER_HEADER] = "1";
    headers["accept-ranges"] = size === undefined || exchange.gate.strict ? "none" : "bytes";
    if (modified) headers["last-modified"] = modified.toUTCString();
    if (size !== undefined) {
      headers["etag"] = entityTagOf(source)!;
      headers["content-length"] = String(range ? range.end - range.start : size);
    }
    if (range) headers["content-range"] = `bytes ${range.start}-${range.end - 1}/${size}`;
    return replyHeaders(exchange, headers);
  }

  /** The range to send; nothing for the whole. Throws where the request is for another version. */
  #rangeFor({ request: { headers }, gate, client }: Exchange, source: Source): ByteRange | undefined {
    const validators = validatorsOf(source);
    checkUnchanged(headers, validators, sending(this.name));
    if (source.size === undefined || gate.strict) return undefined;
    const ifRange = headers.get("if-range");
    if (ifRange !== null && !matchesIfRange(ifRange, validators)) return undefined;
    const range = parseRange(headers.get("range"), source.size);
    const resumesUnchecked = range !== undefined && range.start > 0 && ifRange === null;
    if (!resumesUnchecked) return range;
    const begun = this.#begun.get(client.address) ?? entityTagOf(this.#source);
    return begun === validators.etag ? range : undefined;
  }

  /** Whether a later range may be a seek, which unlike a resume does not show that the bytes before it have arrived. */
  #seeks({ request }: Exchange): boolean {
    return this.#isPlayed && isViewed(request, this.#inlineType!);
  }

  get #isPlayed(): boolean {
    return isPlayed(this.#inlineType ?? "");
  }

  /** Milliseconds for which a client that shows the content may be idle and still fetch it again; 0 for any other. */
  #viewingGrace({ request, anonymous }: Exchange): number {
    return this.#inlineType && !anonymous && isViewed(request, this.#inlineType) ? this.#grace ?? VIEWING_GRACE : 0;
  }

  #gracesFor(exchange: Exchange): Graces {
    const { request, client, proxied, anonymous, connection, gate } = exchange;
    const grace = this.#grace ?? DEFAULT_GRACE;
    if (grace === 0 || gate.endless) return {};
    const android = this.#heedsAndroid && /android/i.test(request.headers.get("user-agent") ?? "");
    const unconfirmed = connection?.relay?.confirms === false;
    return {
      grace: android && client.address && !proxied ? grace : 0,
      idleGrace: this.#viewingGrace(exchange) || (unconfirmed || (this.#isPlayed && !anonymous) ? grace : 0),
      // Also where clients cannot be told apart: a wrong guess would lose the file.
      guessGrace: GUESS_GRACE,
    };
  }
}

function extentOf(range: ByteRange | undefined, { size }: Source): Client["range"] {
  if (!range) return undefined;
  return range.end - range.start === size ? "all" : "part";
}

function validatorsOf(source: Source): Validators {
  return { etag: entityTagOf(source), modified: source.modified };
}
