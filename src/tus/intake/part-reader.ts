/** Splits the content of an upload into the entries that its first line names. */
import { isCount, parseObject } from "../../http/json-lines.ts";
import type { Entry } from "../../http/manifest.ts";
import { MAX_PARTS, type Part, RECEIPT_VERSION } from "../../http/receipt.ts";
import { concat } from "../../lib/stages.ts";
import { badTus } from "../metadata.ts";

/** Takes the parts, one after another. A part's `position` is in its entry. */
export interface PartWriter {
  write(part: Part, position: number, chunk: Uint8Array): Promise<void>;
  end(part: Part, position: number): Promise<void>;
}

const MAX_LINE = 64 * 1024;
const NEWLINE = 0x0a;

export class PartReader {
  /** Present once the first line has come. */
  parts?: Part[];
  readonly #ticket: string;
  readonly #entries: Entry[];
  readonly #maxParts: number;
  #line: Uint8Array = new Uint8Array(0);
  #current = 0;
  /** The bytes of the current part that have come. */
  #taken = 0;

  constructor(ticket: string, entries: Entry[], takesBundles: boolean) {
    this.#ticket = ticket;
    this.#entries = entries;
    this.#maxParts = takesBundles ? MAX_PARTS : 1;
  }

  async write(chunk: Uint8Array, writer: PartWriter): Promise<void> {
    if (!this.parts) chunk = this.#takeLine(chunk);
    for (let part; (part = this.parts?.[this.#current]);) {
      const position = part[1] + this.#taken;
      const left = (this.#entries[part[0]]!.size ?? Infinity) - position;
      if (left === 0) {
        await this.#endPart(part, writer);
        continue;
      }
      if (chunk.length === 0) return;
      const slice = chunk.subarray(0, Math.min(left, chunk.length));
      chunk = chunk.subarray(slice.length);
      this.#taken += slice.length;
      await writer.write(part, position, slice);
    }
    if (chunk.length > 0) throw badTus("the upload is longer than its entries");
  }

  /** Called at the upload's end, which is also that of a stream. */
  async end(writer: PartWriter): Promise<void> {
    const part = this.parts?.[this.#current];
    if (part && this.#entries[part[0]]!.size === undefined) await this.#endPart(part, writer);
    if (this.#current !== this.parts?.length) throw badTus("the upload is shorter than its entries");
  }

  async #endPart(part: Part, writer: PartWriter): Promise<void> {
    await writer.end(part, part[1] + this.#taken);
    this.#current++;
    this.#taken = 0;
  }

  /** Gives what follows the line. */
  #takeLine(chunk: Uint8Array): Uint8Array {
    const end = chunk.indexOf(NEWLINE) + 1;
    const length = end || chunk.length;
    if (this.#line.length + length > MAX_LINE) throw badTus("the upload does not begin with a list of entries");
    this.#line = concat(this.#line, chunk.subarray(0, length));
    if (end > 0) this.parts = this.#parse(new TextDecoder().decode(this.#line));
    return chunk.subarray(length);
  }

  #parse(line: string): Part[] {
    const { version, ticket, parts } = parseObject(line) ?? {};
    if (version !== RECEIPT_VERSION || ticket !== this.#ticket) throw badTus("the upload is for another manifest");
    const isPart = (part: unknown, _: number, all: unknown[]): part is Part => {
      const [index, offset] = Array.isArray(part) ? part : [];
      const entry = isCount(index) ? this.#entries[index] : undefined;
      if (entry?.kind !== "file" || !isCount(offset)) return false;
      return entry.size === undefined ? all.length === 1 : offset <= entry.size;
    };
    if (Array.isArray(parts) && parts.length > 0 && parts.length <= this.#maxParts && parts.every(isPart)) return parts;
    throw badTus("the upload names entries that it cannot carry");
  }
}
