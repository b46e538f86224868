import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { newEventId } from "../../transfer/events.ts";
import type { PutContext } from "./payload.ts";

/** A file or a stream, as events describe it. */
export interface Reported {
  name: string;
  size?: number;
}

/** Milliseconds between the reports of one upload's progress. */
const PROGRESS_INTERVAL = 100;

/** Gives each file one `start`, however many uploads it takes, and then its `done` or `failed`. */
export class Reports {
  readonly #context: PutContext;
  readonly #peer: string;
  readonly #hidesNames: boolean;
  readonly #ids = new Map<Reported, number>();

  /** With `hidesNames`, the server's messages may know a file by another name than its own. */
  constructor(context: PutContext, peer: string, hidesNames: boolean) {
    this.#context = context;
    this.#peer = peer;
    this.#hidesNames = hidesNames;
  }

  /** Emits `start` for the files of one upload, and returns its progress callback. */
  start(files: Reported[]): (bytes: number) => void {
    const ids = files.map((file) => this.#idOf(file));
    let nextReport = 0;
    return (bytes) => {
      if (Date.now() < nextReport || bytes === 0) return;
      nextReport = Date.now() + PROGRESS_INTERVAL;
      for (const [index, { size = Infinity }] of files.entries()) {
        const share = Math.min(bytes, size);
        this.#context.event({ event: "progress", id: ids[index]!, bytes: share });
        bytes -= share;
      }
    };
  }

  /** `path` is the name that the server gave it, if it has said. */
  done(file: Reported, bytes: number, path?: string): void {
    this.#context.event({ event: "done", id: this.#idOf(file), name: file.name, bytes, path });
    this.#ids.delete(file);
  }

  failed(file: Reported, { code, message }: TransferError): void {
    const namesFile = message.includes(this.#hidesNames ? `"${file.name}"` : '"');
    const line = namesFile ? message : `Cannot send "${file.name}": ${message}`;
    this.#context.event({ event: "failed", id: this.#idOf(file), code, message: line });
    this.#ids.delete(file);
  }

  /** Reports that a file was stored, but its result could not be printed in full. */
  resultLost({ name }: Reported, error: unknown): void {
    const code = error instanceof TransferError ? error.code : "io";
    const message = `"${name}" is stored, but its reply is incomplete: ${messageOf(error)}`;
    this.#context.event({ event: "failed", id: newEventId(), code, message });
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
