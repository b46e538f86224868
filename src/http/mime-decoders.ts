/**
 * RFC 2045's two transfer encodings, as stages. Where the RFC lets a decoder pass over what does not belong, these
 * refuse: some clients name an encoding that they have not applied, and the result would be stored as their file.
 */
import type { Chunks } from "../lib/chunks.ts";
import { badEncoding } from "./bad-encoding.ts";

/** An incremental decoder, whose input may be split at any byte. */
interface MimeDecoder {
  /** Decodes a chunk and returns the bytes written. `output` has room for the chunk and `MAX_HELD` more. */
  write(chunk: Uint8Array, output: Uint8Array): number;
  /** Throws unless the stream may end here. */
  end(): void;
}

const TAB = 9;
const LF = 10;
const CR = 13;
const SPACE = 32;
const EQUALS = 61;
/** Bytes that a decoder may keep from one chunk for the next: the longest line of a mail. */
const MAX_HELD = 998;
const INVALID = -1;

const BASE64_DIGITS = digitValues("ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/");
const HEX_DIGITS = digitValues("0123456789ABCDEF", "0123456789abcdef");

/** A lookup table from a byte to its value as a digit of the alphabets. */
function digitValues(...alphabets: string[]): Int8Array {
  const values = new Int8Array(256).fill(INVALID);
  for (const alphabet of alphabets) {
    for (let value = 0; value < alphabet.length; value++) values[alphabet.charCodeAt(value)] = value;
  }
  return values;
}

const isBlank = (byte: number) => byte === SPACE || byte === TAB;
const isLineBreak = (byte: number) => byte === CR || byte === LF;

export function fromBase64(input: Chunks): Chunks {
  return decoded(input, new Base64Decoder());
}

export function fromQuotedPrintable(input: Chunks): Chunks {
  return decoded(input, new QuotedPrintableDecoder());
}

function decoded(input: Chunks, decoder: MimeDecoder): Chunks {
  let output = new Uint8Array(0);
  return {
    async read() {
      for (let chunk = await input.read(); chunk; chunk = await input.read()) {
        if (output.length < chunk.length + MAX_HELD) output = new Uint8Array(chunk.length + MAX_HELD);
        const length = decoder.write(chunk, output);
        if (length > 0) return output.subarray(0, length);
      }
      decoder.end();
      return undefined;
    },
  };
}

/** Decodes groups of four digits. Any group may be padded, since some clients encode each block separately. */
class Base64Decoder implements MimeDecoder {
  #bits = 0;
  /** The characters read of the current group, and how many of them are padding. */
  #count = 0;
  #padding = 0;

  write(chunk: Uint8Array, output: Uint8Array): number {
    let length = 0;
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index]!;
      const value = BASE64_DIGITS[byte]!;
      if (value !== INVALID && this.#padding === 0) {
        this.#bits = this.#bits << 6 | value;
      } else if (byte === EQUALS && this.#count >= 2) {
        this.#bits <<= 6;
        this.#padding++;
      } else if (isBlank(byte) || isLineBreak(byte)) {
        continue;
      } else {
        throw badEncoding("base64", "damaged");
      }
      if (++this.#count < 4) continue;
      output[length] = this.#bits >> 16;
      output[length + 1] = this.#bits >> 8;
      output[length + 2] = this.#bits;
      length += 3 - this.#padding;
      this.#count = 0;
      this.#padding = 0;
    }
    return length;
  }

  end(): void {
    if (this.#count > 0) throw badEncoding("base64", "cut off");
  }
}

class QuotedPrintableDecoder implements MimeDecoder {
  /** After a `=` come two hex digits, or else any blanks and a line break that is not part of the content. */
  #state: "text" | "equals" | "second digit" | "soft break" | "soft LF" = "text";
  #firstDigit = 0;
  /** Blanks are content only if something follows them on their line. */
  readonly #blanks = new Uint8Array(MAX_HELD);
  #blankCount = 0;

  write(chunk: Uint8Array, output: Uint8Array): number {
    let length = 0;
    for (let index = 0; index < chunk.length; index++) {
      const byte = chunk[index]!;
      if (this.#state !== "text") {
        const value = this.#unescape(byte);
        if (value !== undefined) output[length++] = value;
      } else if (isBlank(byte)) {
        if (this.#blankCount === MAX_HELD) throw badEncoding("quoted-printable", "damaged");
        this.#blanks[this.#blankCount++] = byte;
      } else {
        const kept = isLineBreak(byte) ? 0 : this.#blankCount;
        for (let blank = 0; blank < kept; blank++) output[length++] = this.#blanks[blank]!;
        this.#blankCount = 0;
        if (byte === EQUALS) this.#state = "equals";
        else output[length++] = byte;
      }
    }
    return length;
  }

  /** A last `=` is a soft break, whose line break belongs to the boundary. */
  end(): void {
    if (this.#state === "second digit" || this.#state === "soft LF") throw badEncoding("quoted-printable", "cut off");
  }

  /** Takes one byte of what follows a `=`, and gives the byte that it completes, if any. */
  #unescape(byte: number): number | undefined {
    const digit = HEX_DIGITS[byte]!;
    const state = this.#state;
    const mayBreak = state === "equals" || state === "soft break";
    if (state === "second digit" && digit !== INVALID) {
      this.#state = "text";
      return this.#firstDigit << 4 | digit;
    }
    if (state === "equals" && digit !== INVALID) {
      this.#firstDigit = digit;
      this.#state = "second digit";
    } else if (mayBreak && isBlank(byte)) this.#state = "soft break";
    else if (mayBreak && byte === CR) this.#state = "soft LF";
    else if (state !== "second digit" && byte === LF) this.#state = "text";
    else throw badEncoding("quoted-printable", "damaged");
    return undefined;
  }
}
