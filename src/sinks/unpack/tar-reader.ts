import { Buffer } from "node:buffer";
import tar from "tar-stream";
import { byteString } from "../../http/header-value.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { type Deferred, deferred } from "../../lib/timers.ts";
import { ActionError, type TransferError, unpacking } from "../../lib/transfer-error.ts";

export const BLOCK = 512;
const CHECKSUM_START = 148;
const CHECKSUM_END = 156;
const SPACE = 32;

/**
 * The upload limits do not count an archive's headers and padding, and tar-stream holds an extended header in memory.
 * So they get a budget of their own, and each member that counts against the limits refills a part of it.
 */
const MAX_OVERHEAD = 4 * 1024 * 1024;
const OVERHEAD_PER_MEMBER = 64 * 1024;

/** What tar-stream says of a member. Its name has one character for each byte, unless an extended header gave it. */
export interface TarHeader {
  name: string;
  /** Null for a kind that it does not know. */
  type: string | null;
  /** What a symbolic or hard link points to. It is encoded as the name is. */
  linkname: string | null;
  mode: number;
  size: number;
  mtime: Date;
  pax: Record<string, string> | null;
}

/** A member as tar-stream hands it over. */
interface TarEntry {
  header: TarHeader;
  /** Where its header is in the archive. */
  offset: number;
  content: AsyncIterator<Uint8Array>;
  /** Lets tar-stream go on to the next header. */
  release(): void;
}

export function cannotUnpack(
  archive: string,
  reason: string,
  { member, cause }: { member?: string; cause?: unknown } = {},
): TransferError {
  return new ActionError(400, "bad_archive", unpacking(archive, member), reason, { cause });
}

/** Whether some bytes start with a tar header. Old ones have no magic word, but every one has a checksum. */
export function isTarHeader(bytes: Uint8Array): boolean {
  if (bytes.length < BLOCK) return false;
  const declared = byteString(bytes.subarray(CHECKSUM_START, CHECKSUM_END)).match(/^ *([0-7]+)[ \0]/)?.[1];
  let sum = 0;
  for (let index = 0; index < BLOCK; index++) {
    sum += index >= CHECKSUM_START && index < CHECKSUM_END ? SPACE : bytes[index]!;
  }
  return declared !== undefined && parseInt(declared, 8) === sum;
}

/**
 * Reads a tar archive's members one by one. As `Chunks`, it gives the content of the current member.
 *
 * tar-stream keeps what it is given for as long as it likes, and our chunks are reused. So it gets headers as copies, a
 * block at a time, and content in slices that are taken back from it before the next is read. Memory stays flat, and no
 * content is copied.
 */
export class TarReader implements Chunks {
  readonly #source: Chunks;
  readonly #name: string;
  // With no room to buffer, it signals `drain` after every write.
  readonly #extract = tar.extract({ filenameEncoding: "latin1", allowUnknownFormat: true, highWaterMark: 0 });
  /** What is left of the source's last chunk. */
  #rest: Uint8Array = new Uint8Array(0);
  #position = 0;
  #overheadLeft = MAX_OVERHEAD;
  #entry?: TarEntry;
  #contentLeft = 0;
  /** Settled once tar-stream has dealt with the block that it was given. */
  #step: Deferred<void> = deferred();
  #failure?: unknown;

  /** The name is for messages. */
  constructor(source: Chunks, name: string) {
    this.#source = source;
    this.#name = name;
    this.#extract.on("entry", (header, stream, release) => {
      stream.on("error", () => {});
      const { offset } = stream as unknown as { offset: number };
      const content = stream[Symbol.asyncIterator]();
      this.#entry = { header: header as unknown as TarHeader, offset, content, release };
      this.#step.resolve();
    });
    this.#extract.on("drain", () => this.#step.resolve());
    this.#extract.on("error", (error) => {
      this.#failure = error;
      this.#step.resolve();
    });
  }

  /** The next member's header, or nothing at the archive's end. */
  async next(): Promise<TarHeader | undefined> {
    await this.#leaveEntry();
    /** Zero bytes in a row, since the last member's padding. */
    let zeros = -this.#padding();
    for (let slice = await this.#take(BLOCK - this.#position % BLOCK); slice;) {
      this.#spendOverhead(slice.length);
      zeros = zeros < 0 || slice.every((byte) => byte === 0) ? zeros + slice.length : 0;
      this.#step = deferred();
      this.#extract.write(Buffer.from(slice));
      await this.#step.promise;
      if (this.#failure) throw this.#damaged();
      if (this.#entry) return this.#enter(this.#entry);
      slice = await this.#take(BLOCK - this.#position % BLOCK);
    }
    // Only the block of zeros at its end tells a whole archive from one that was cut between two members.
    if (zeros < BLOCK) throw this.#cutOff();
    return undefined;
  }

  async read(): Promise<Uint8Array | undefined> {
    if (this.#contentLeft === 0) return undefined;
    const slice = await this.#take(this.#contentLeft);
    if (!slice) throw this.#cutOff();
    this.#contentLeft -= slice.length;
    this.#extract.write(slice);
    const { value } = await this.#entry!.content.next();
    if (value?.length !== slice.length) throw this.#damaged();
    return value;
  }

  /** Where the next member begins, once the current one has been read. */
  get nextMember(): number {
    return this.#position + this.#padding();
  }

  /** Says that a member has been counted against the limits. */
  allowMoreHeaders(): void {
    this.#overheadLeft = Math.min(MAX_OVERHEAD, this.#overheadLeft + OVERHEAD_PER_MEMBER);
  }

  close(): void {
    this.#extract.destroy();
    this.#source.cancel?.(this.#cutOff());
  }

  #enter({ header, offset }: TarEntry): TarHeader {
    const sound = offset + BLOCK === this.#position && Number.isSafeInteger(header.size) && header.size >= 0;
    if (!sound) throw this.#damaged();
    // A folder may declare a size, but has no content.
    this.#contentLeft = header.type === "directory" ? 0 : header.size;
    return header;
  }

  /** Passes over what is unread of the current member. */
  async #leaveEntry(): Promise<void> {
    const entry = this.#entry;
    if (!entry) return;
    for (let slice = await this.read(); slice; slice = await this.read()) this.#spendOverhead(slice.length);
    if (entry.header.type !== "directory") await entry.content.next();
    this.#entry = undefined;
    entry.release();
  }

  /** The archive's next bytes, at most `most` of them. */
  async #take(most: number): Promise<Uint8Array | undefined> {
    if (this.#rest.length === 0) {
      const chunk = await this.#source.read();
      if (!chunk) return undefined;
      this.#rest = chunk;
    }
    const slice = this.#rest.subarray(0, most);
    this.#rest = this.#rest.subarray(slice.length);
    this.#position += slice.length;
    return slice;
  }

  #padding(): number {
    return (BLOCK - this.#position % BLOCK) % BLOCK;
  }

  #spendOverhead(bytes: number): void {
    this.#overheadLeft -= bytes;
    if (this.#overheadLeft >= 0) return;
    throw new ActionError(413, "too_large", unpacking(this.#name), "too much of it is headers or padding");
  }

  #damaged(): TransferError {
    return cannotUnpack(this.#name, "it is damaged", { cause: this.#failure });
  }

  #cutOff(): TransferError {
    return cannotUnpack(this.#name, "it is cut off");
  }
}
