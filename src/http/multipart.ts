import { type Disposition, parseContentDisposition } from "./content-disposition.ts";
import { DelimiterSearch } from "./delimiter-search.ts";
import { byteString, parseHeaderValue } from "./header-value.ts";
import type { Chunks } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";

/** Bounds on a multipart body. Going over one throws a 413 TransferError. */
export interface MultipartLimits {
  /** Bytes of headers in one part. Default: 16 KiB. */
  maxHeaderSize?: number;
  /** Total bytes that are not in a file: text fields, their headers, preamble, epilogue. Default: 10 MiB. */
  maxTextSize?: number;
}

/** What a part's headers say. */
export interface PartHead {
  /** The form field. */
  name?: string;
  /** The file name as the client gave it, not made safe. Absent for a text field, empty for a blank file input. */
  filename?: string;
  /** The part's Content-Type. */
  type?: string;
  /** Every header, by its lower-case name. */
  headers: ReadonlyMap<string, string>;
}

/** Finds a part's field and file name in its headers. */
export type NameReader = (headers: ReadonlyMap<string, string>) => Disposition;

export const MAX_HEADER_SIZE = 16 * 1024;
export const MAX_TEXT_SIZE = 10 * 1024 * 1024;

/** How deep multipart bodies may nest, counting the request's own. */
const MAX_DEPTH = 4;

const CR = 13;
const LF = 10;
const DASH = 45;
const SPACE = 32;
const TAB = 9;
const MAX_PADDING = 64;
/** The results of `classify`, other than the index at which a delimiter's line ends. */
const DATA = -1;
const UNDECIDED = -2;
const CLOSE = -3;

const LINE_BREAK = Uint8Array.of(CR, LF);
const NO_BYTES = new Uint8Array(0);
const encoder = new TextEncoder();

const broken = (reason: string) => new TransferError(400, "bad_multipart", `Cannot read the form: ${reason}`);
const tooLarge = (reason: string) => new TransferError(413, "too_large", `Cannot read the form: ${reason}`);

const formNames: NameReader = (headers) => parseContentDisposition(headers.get("content-disposition") ?? "");

/** Whether a Content-Type is `multipart/form-data`. */
export function isForm(contentType: string | null): boolean {
  return /^\s*multipart\/form-data\s*(;|$)/i.test(contentType ?? "");
}

/**
 * A streaming multipart parser. It pulls a chunk only when asked for data, and hands out views of it: each is valid
 * until the next call.
 */
export class MultipartReader implements Chunks {
  readonly #source: Chunks;
  readonly #search: DelimiterSearch;
  readonly #delimiterLength: number;
  readonly #maxHeaderSize: number;
  readonly #maxTextSize: number;
  readonly #readNames: NameReader;
  /** Unread input. It starts with a line break, so that the first delimiter looks like every other. */
  #rest: Uint8Array = LINE_BREAK;
  /** Bytes at the start of the input that may begin a delimiter but are not content. */
  #lead = 2;
  #scratch = NO_BYTES;
  #ended = false;
  #state: "content" | "headers" | "closed" = "content";
  #inFile = false;
  /** Shared with the readers of nested bodies, so that the limit holds for them all together. */
  #text = { size: 0 };
  #depth = 1;

  /** @throws {TransferError} 400 where the Content-Type has no usable boundary. */
  constructor(
    source: Chunks,
    contentType: string | null,
    limits: MultipartLimits = {},
    readNames: NameReader = formNames,
  ) {
    const boundary = parseHeaderValue(contentType ?? "").parameters.get("boundary");
    if (!boundary || !/^[\x20-\x7e]{1,250}$/.test(boundary)) throw broken("the Content-Type has no valid boundary");
    const delimiter = encoder.encode(`\r\n--${boundary}`);
    this.#source = source;
    this.#search = new DelimiterSearch(delimiter);
    this.#delimiterLength = delimiter.length;
    this.#maxHeaderSize = limits.maxHeaderSize ?? MAX_HEADER_SIZE;
    this.#maxTextSize = limits.maxTextSize ?? MAX_TEXT_SIZE;
    this.#readNames = readNames;
  }

  /** A reader for the current part, which is itself multipart. Read it to its end before asking for the next part. */
  nested(contentType: string, readNames: NameReader): MultipartReader {
    if (this.#depth === MAX_DEPTH) throw broken(`its parts are nested more than ${MAX_DEPTH} deep`);
    const limits = { maxHeaderSize: this.#maxHeaderSize, maxTextSize: this.#maxTextSize };
    const inner = new MultipartReader(this, contentType, limits, readNames);
    inner.#text = this.#text;
    inner.#depth = this.#depth + 1;
    // Only the inner reader can tell which of these bytes are text.
    this.#inFile = true;
    return inner;
  }

  /** Skips what is left of the current part and reads the next one's headers. Nothing once the whole body is read. */
  async nextPart(): Promise<PartHead | undefined> {
    while (await this.read());
    this.#inFile = false;
    if (this.#state === "closed") {
      while (!this.#ended) {
        this.#countText(this.#rest.length);
        this.#rest = this.#rest.subarray(0, 0);
        await this.#more();
      }
      return undefined;
    }
    const block = await this.#headerBlock();
    const headers = parseHeaders(block);
    const { name, filename } = this.#readNames(headers);
    this.#inFile = Boolean(filename);
    this.#countText(block.length + this.#delimiterLength);
    this.#inFile = filename !== undefined;
    this.#state = "content";
    return { name, filename, type: headers.get("content-type"), headers };
  }

  /** The next chunk of the current part, or nothing at its end. */
  async read(): Promise<Uint8Array | undefined> {
    while (this.#state === "content") {
      const rest = this.#rest;
      const index = this.#search.find(rest, mayEndLine);
      const after = classify(rest, index + this.#delimiterLength, this.#ended);
      const content = rest.subarray(Math.min(this.#lead, index), index);
      this.#lead = Math.max(0, this.#lead - index);
      this.#rest = rest.subarray(after >= 0 ? after : index);
      if (after !== UNDECIDED) this.#state = after === CLOSE ? "closed" : "headers";
      if (content.length > 0) {
        this.#countText(content.length);
        return content;
      }
      if (after === UNDECIDED) await this.#more();
    }
    return undefined;
  }

  /** Takes the header lines. The input starts at the delimiter's line break, and is left at the blank line's. */
  async #headerBlock(): Promise<string> {
    for (let index = 0;; await this.#more()) {
      const rest = this.#rest;
      for (; index + 3 < rest.length; index++) {
        if (index > this.#maxHeaderSize) throw tooLarge(`a part's headers are over ${this.#maxHeaderSize} bytes`);
        if (rest[index] !== CR || rest[index + 1] !== LF || rest[index + 2] !== CR || rest[index + 3] !== LF) continue;
        this.#rest = rest.subarray(index + 2);
        this.#lead = 2;
        return byteString(rest.subarray(2, Math.max(2, index)));
      }
    }
  }

  /** Adds a chunk to the unread input. What is unread is copied first: the source may free it once asked for more. */
  async #more(): Promise<void> {
    if (this.#ended) throw broken("it ends before its closing boundary");
    const kept = this.#rest.length;
    this.#reserve(kept, 0);
    this.#scratch.set(this.#rest);
    const chunk = await this.#source.read();
    this.#ended = !chunk;
    if (chunk && kept === 0) {
      // Never a Buffer: loops that meet two kinds of array are slower.
      this.#rest = new Uint8Array(chunk.buffer, chunk.byteOffset, chunk.length);
      return;
    }
    const length = kept + (chunk?.length ?? 0);
    this.#reserve(length, kept);
    if (chunk) this.#scratch.set(chunk, kept);
    this.#rest = this.#scratch.subarray(0, length);
  }

  #reserve(length: number, kept: number): void {
    if (length <= this.#scratch.length) return;
    const larger = new Uint8Array(length <= 64 ? 64 : length + 512);
    larger.set(this.#scratch.subarray(0, kept));
    this.#scratch = larger;
  }

  #countText(bytes: number): void {
    if (this.#inFile) return;
    this.#text.size += bytes;
    if (this.#text.size > this.#maxTextSize) throw tooLarge(`its text fields are over ${this.#maxTextSize} bytes`);
  }
}

const mayEndLine = (data: Uint8Array, index: number) => classify(data, index, false) !== DATA;

/** A delimiter counts only as a whole line; the same bytes at the start of a longer line are content. */
function classify(data: Uint8Array, index: number, ended: boolean): number {
  const { length } = data;
  if (index >= length) return UNDECIDED;
  const closing = data[index] === DASH;
  if (closing) {
    if (index + 1 >= length) return UNDECIDED;
    if (data[index + 1] !== DASH) return DATA;
    index += 2;
  }
  for (const limit = index + MAX_PADDING; index < length; index++) {
    const byte = data[index];
    if (index < limit && (byte === SPACE || byte === TAB)) continue;
    if (closing) return byte === CR || byte === LF ? CLOSE : DATA;
    if (byte !== CR) return DATA;
    if (index + 1 >= length) return UNDECIDED;
    return data[index + 1] === LF ? index : DATA;
  }
  return closing && ended ? CLOSE : UNDECIDED;
}

function parseHeaders(block: string): Map<string, string> {
  const headers = new Map<string, string>();
  if (!block) return headers;
  for (const line of block.replace(/\r\n[ \t]+/g, " ").split("\r\n")) {
    const [, name, value] = line.match(/^([\w!#$%&'*+.^`|~-]+):([^\r\n\0]*)$/) ?? [];
    if (name === undefined || value === undefined) throw broken("a part has a malformed header");
    // Not trim(): it would strip a byte 0xA0, which may be the last byte of a UTF-8 character.
    let end = value.length;
    while (value[end - 1] === " " || value[end - 1] === "\t") end--;
    if (!headers.has(name.toLowerCase())) headers.set(name.toLowerCase(), value.slice(0, end).trimStart());
  }
  return headers;
}
