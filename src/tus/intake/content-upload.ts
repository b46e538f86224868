import type { Part } from "../../http/receipt.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { Lock } from "../../lib/lock.ts";
import { limit, pipe } from "../../lib/stages.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { RequestBody } from "../../transfer/request-body.ts";
import type { Source } from "../../transfer/source.ts";
import { badTus } from "../metadata.ts";
import type { ContentDecoder } from "./encryption.ts";
import type { FileEnding, OpenFile } from "./open-file.ts";
import type { PartReader, PartWriter } from "./part-reader.ts";

/** What an upload needs of its transfer for one request. */
export interface FileOpener {
  /** Nothing for an entry that is not wanted, whose bytes are dropped. */
  open(part: Part): OpenFile | undefined;
  onEnd(part: Part, file: OpenFile, ending: FileEnding): void;
}

/** Files of one upload whose syncs may overlap. */
const MAX_COMMITS = 16;
/** A file of a bundle up to this size is copied, so that the next need not wait for it to be opened. */
const MAX_COPIED = 32 * 1024;

/** A tus upload that carries entries of a manifest. It lives in memory: what outlasts it are its files. */
export class ContentUpload {
  /** The bytes that have come, and all that will, as they are sent. */
  offset = 0;
  size?: number;
  /** The file that is partly written. */
  file?: OpenFile;
  /** The sink's reply to its one file. */
  reply?: Source;
  readonly #reader: PartReader;
  readonly #decode?: ContentDecoder;
  readonly #lock = new Lock();
  readonly #commits = new Set<Promise<void>>();
  #body?: RequestBody;
  #failure?: TransferError;

  constructor(reader: PartReader, size: number | undefined, decode?: ContentDecoder) {
    this.#reader = reader;
    this.size = size;
    this.#decode = decode;
  }

  /** Does one request's work, after ending the request before it: a connection that went silent may never close. */
  takeOver<T>(body: RequestBody | undefined, work: () => T | Promise<T>): Promise<T> {
    this.#body?.cancel(new TransferError(409, "superseded", "Another request has taken over this upload"));
    this.#body = body;
    return this.#lock.hold(async () => await work());
  }

  /** Takes a request's body. An error that leaves the upload resumable is returned; any other is thrown. */
  async write(body: Chunks, opener: FileOpener): Promise<unknown> {
    let broken: unknown;
    const untilBroken = { read: () => body.read().catch((error) => void (broken = error)) };
    const sent = limit(untilBroken, (end) => {
      if (end > (this.size ?? end)) throw badTus("the upload is longer than its Upload-Length");
      this.offset = end;
    }, this.offset);
    const writer = this.#writerFor(opener);
    try {
      const content = this.#decode?.(sent, () => this.offset === this.size) ?? sent;
      await pipe(content, { write: (chunk) => this.#reader.write(chunk, writer) });
      if (this.offset === this.size) await this.#reader.end(writer);
    } finally {
      await Promise.all(this.#commits);
    }
    if (this.#failure) throw this.#failure;
    return this.offset === this.size ? undefined : broken;
  }

  /** A file that fails ends an upload of its own. A bundle goes on with its next. */
  #writerFor({ open, onEnd }: FileOpener): PartWriter {
    const settle = async (part: Part, file: OpenFile) => {
      const ending = await file.ended;
      onEnd(part, file, ending);
      if (this.#reader.parts!.length > 1) return;
      if (ending.error) this.#failure = ending.error;
      else this.reply = ending.reply;
    };
    let copy: Uint8Array | undefined;
    return {
      write: async (part, position, chunk) => {
        const file = this.file ??= open(part);
        const isWhole = position === 0 && chunk.length === file?.file.size && this.#reader.parts!.length > 1;
        if (isWhole && chunk.length <= MAX_COPIED) return void (copy = new Uint8Array(chunk));
        await file?.write(position, chunk);
        if (!file?.isOver) return;
        this.file = undefined;
        await settle(part, file);
        if (this.#failure) throw this.#failure;
      },
      end: async (part, position) => {
        const file = this.file ?? open(part);
        this.file = undefined;
        if (!file) return;
        const ended = copy ? file.write(0, copy).then(() => file.end(position)) : await file.end(position);
        copy = undefined;
        const commit: Promise<void> = Promise.resolve(ended).then(() => settle(part, file))
          .finally(() => this.#commits.delete(commit));
        this.#commits.add(commit);
        if (this.#commits.size >= MAX_COMMITS) await this.#commits.values().next().value;
      },
    };
  }
}
