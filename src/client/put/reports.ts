import { quotedList } from "../../lib/format.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { newEventId } from "../../transfer/events.ts";
import type { LeftOut, PutContext } from "./payload.ts";

/** A file or a stream, as events describe it. */
export interface Reported {
  name: string;
  size?: number;
}

/** Milliseconds between the reports of one upload's progress. */
const PROGRESS_INTERVAL = 100;

/** Gives each file one `start`, however many uploads it takes, and then its `done` or `failed`. */
export class Reports {
  /** Whether the server's messages may know a file by another name than its own. */
  hidesNames = false;
  readonly #context: PutContext;
  readonly #peer: string;
  readonly #ids = new Map<Reported, number>();
  readonly #skipped: string[] = [];
  /** Files that have no `done` yet. The last carries the skipped paths. */
  #filesLeft: number;

  constructor(context: PutContext, peer: string, files: number) {
    this.#filesLeft = files;
    this.#context = context;
    this.#peer = peer;
  }

  /** Emits `start` for the files of one upload, and returns its progress callback. It has each from its offset on. */
  start(files: Reported[], offsets: number[] = []): (bytes: number, isLast?: boolean) => void {
    const ids = files.map((file) => this.#idOf(file));
    let nextReport = 0;
    return (bytes, isLast) => {
      if ((Date.now() < nextReport && !isLast) || bytes <= 0) return;
      nextReport = Date.now() + PROGRESS_INTERVAL;
      for (const [index, { size = Infinity }] of files.entries()) {
        const offset = offsets[index] ?? 0;
        const share = Math.min(bytes, size - offset);
        this.#context.event({ event: "progress", id: ids[index]!, bytes: offset + share });
        bytes -= share;
      }
    };
  }

  /** `path` is the name that the server gave it, if it has said. */
  done(file: Reported, bytes: number, path?: string): void {
    const isLast = --this.#filesLeft <= 0;
    const skipped = isLast && this.#skipped.length > 0 && { skipped: this.#skipped };
    this.#context.event({ event: "done", id: this.#idOf(file), name: file.name, bytes, path, ...skipped });
    this.#ids.delete(file);
  }

  /** Warns of what is left out: once for each reason. Call it before the last `done`. */
  skip(leftOut: LeftOut[]): void {
    const byReason = new Map<string, string[]>();
    for (const { path, reason } of leftOut) {
      this.#skipped.push(path);
      if (!byReason.get(reason)?.push(path)) byReason.set(reason, [path]);
    }
    for (const [reason, paths] of byReason) this.#context.warn(`Leaving out ${quotedList(paths)}: ${reason}`);
  }

  /** Reports a failure of something that is not one of the files. */
  error(code: string, message: string): void {
    this.#context.event({ event: "failed", id: newEventId(), code, message });
  }

  failed(file: Reported, { code, message }: Pick<TransferError, "code" | "message">): void {
    const namesFile = message.includes(this.hidesNames ? `"${file.name}"` : '"');
    const line = namesFile ? message : `Cannot send "${file.name}": ${message}`;
    this.#context.event({ event: "failed", id: this.#idOf(file), code, message: line });
    this.#ids.delete(file);
  }

  /** Reports that a file was stored, but its result could not be printed in full. */
  resultLost({ name }: Reported, error: unknown): void {
    const code = error instanceof TransferError ? error.code : "io";
    this.error(code, `"${name}" is stored, but its reply is incomplete: ${messageOf(error)}`);
  }

  #idOf(file: Reported): number {
    const known = this.#ids.get(file);
    if (known !== undefined) return known;
    const id = newEventId();
    this.#ids.set(file, id);
    this.#context.event({ event: "start", id, name: file.name, peer: this.#peer, size: file.size });
    return id;
  }
}
