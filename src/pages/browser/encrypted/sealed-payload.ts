/** An item as an age file, which is made piece by piece as it is sent. */
import { Encryptor, type Plaintext } from "../../../age/encryptor.ts";
import { decryptedSize, encryptedSize, OWN_PREFIX_SIZE } from "../../../age/format.ts";
import { sealNote } from "../../../age/note.ts";
import { NOTE_METADATA } from "../../../http/encryption.ts";
import { drain } from "../../../lib/stages.ts";
import type { Item } from "../item.ts";
import type { ItemContent } from "../tus.ts";
import { blobChunks } from "./blob-chunks.ts";

/** The bytes from `start` up to `end` of the age file, at the beginning of a buffer. */
interface Piece {
  start: number;
  end: number;
  buffer: Uint8Array<ArrayBuffer>;
}

/** It holds two pieces: the one that is being sent, and the next, which is encrypted meanwhile. */
export class SealedPayload implements ItemContent {
  readonly size: number;
  readonly ownBytes = decryptedSize;
  readonly #item: Item;
  readonly #recipient: string;
  readonly #plaintext: Plaintext;
  #encryptor?: Encryptor;
  /** Gives nothing where encrypting failed. The failure shows when the piece is asked for, and made again. */
  #ahead?: Promise<Piece | undefined>;
  #lent?: Piece;

  constructor(item: Item, recipient: string) {
    const { blob } = item;
    this.size = encryptedSize(blob.size);
    this.#item = item;
    this.#recipient = recipient;
    this.#plaintext = { size: blob.size, open: (range) => blobChunks(blob, range) };
  }

  /** False while its item has no upload, or one that another page began. */
  get hasBegun(): boolean {
    return this.#encryptor !== undefined;
  }

  async begin(): Promise<Record<string, string>> {
    const { blob, path } = this.#item;
    this.#ahead = undefined;
    this.#encryptor = await Encryptor.create(this.#recipient);
    const modified = blob instanceof File ? blob.lastModified : undefined;
    const note = { name: path, type: blob.type, size: blob.size, modified, file: this.#encryptor.id };
    return { [NOTE_METADATA]: await sealNote(note, this.#recipient) };
  }

  async read(start: number, end: number): Promise<Uint8Array<ArrayBuffer>> {
    const ahead = await this.#ahead;
    const piece = await this.#fill(start, end, ahead);
    if (start > 0 && end === this.size) await this.#checkStart();
    const nextEnd = Math.min(end + (end - start), this.size);
    const spare = this.#lent && { ...this.#lent, end: this.#lent.start };
    this.#ahead = nextEnd > end ? this.#fill(end, nextEnd, spare).catch(() => undefined) : undefined;
    this.#lent = piece;
    return piece.buffer.subarray(0, end - start);
  }

  /** Firefox reads on in a file that has been rewritten. The Encryptor tells, once it is shown the first chunk again. */
  async #checkStart(): Promise<void> {
    await drain(await this.#encryptor!.read(this.#plaintext, { start: 0, end: OWN_PREFIX_SIZE + 1 }));
  }

  /** Makes a piece in the buffer of an old one, and keeps what that has of it already. */
  async #fill(start: number, end: number, old?: Piece): Promise<Piece> {
    if (!this.#encryptor) throw new Error("Cannot go on with an upload that another page began");
    let length = old?.start === start ? Math.min(old.end, end) - start : 0;
    let buffer = old?.buffer ?? new Uint8Array(0);
    if (buffer.length < end - start) {
      const kept = buffer.subarray(0, length);
      buffer = new Uint8Array(end - start);
      buffer.set(kept);
    }
    const chunks = await this.#encryptor.read(this.#plaintext, { start: start + length, end });
    for (let chunk = await chunks.read(); chunk; chunk = await chunks.read()) {
      buffer.set(chunk, length);
      length += chunk.length;
    }
    return { start, end, buffer };
  }
}
