import { quotedList } from "../../lib/format.ts";
import { newEventId, type TransferEvent } from "../../transfer/events.ts";
import type { ClientReporter } from "./client-reporter.ts";

/** Lines for failures, beyond which only the last line counts them. */
const MAX_LINES = 100;

/** Shows a person many files as one transfer: one bar, a line for each file that fails, and one for the end. */
export class PutSummary {
  readonly #reporter: ClientReporter;
  readonly #count: number;
  readonly #size: number;
  readonly #id = newEventId();
  /** Each running file's name, and how far it is. */
  readonly #running = new Map<number, { name: string; bytes: number }>();
  /** The names of the files that failed, and the messages that have been shown. A folder's files share one. */
  readonly #failed: string[] = [];
  readonly #messages = new Set<string>();
  #skipped?: string[];
  /** Top-level names whose renaming has been reported, so that a folder's is not reported for each of its files. */
  readonly #renamed = new Set<string>();
  #started = false;
  #bytes = 0;

  constructor(reporter: ClientReporter, files: { size: number }[]) {
    this.#reporter = reporter;
    this.#count = files.length;
    this.#size = files.reduce((sum, { size }) => sum + size, 0);
  }

  readonly event = (event: TransferEvent): void => {
    if (event.event === "start") {
      this.#running.set(event.id, { name: event.name, bytes: 0 });
      return this.#start(event.peer);
    }
    const file = this.#running.get(event.id);
    const bytes = event.event === "failed" ? 0 : event.bytes;
    this.#bytes += bytes - (file?.bytes ?? 0);
    this.#reporter.event({ event: "progress", id: this.#id, bytes: this.#bytes });
    if (event.event === "progress") return void (file!.bytes = bytes);
    this.#running.delete(event.id);
    if (event.event === "failed") {
      if (file) this.#failed.push(file.name);
      const isNew = this.#messages.size < MAX_LINES && this.#messages.size < this.#messages.add(event.message).size;
      return isNew ? this.#reporter.event(event) : undefined;
    }
    this.#skipped = event.skipped;
    if (event.path !== undefined) this.#reportRename(event.name, event.path);
  };

  /** Reports the outcome. Call it once every file has ended. */
  finish(): void {
    const id = this.#id;
    const missing = this.#failed.length;
    if (this.#messages.size === 0) {
      return this.#reporter.event({ event: "done", id, name: this.#name, bytes: this.#size, skipped: this.#skipped });
    }
    const message = missing === 0
      ? `${this.#name} were stored, but not all else`
      : `${missing} of ${this.#name} ${missing === 1 ? "was" : "were"} not stored: ${quotedList(this.#failed)}`;
    this.#reporter.event({ event: "failed", id, code: "incomplete", message });
  }

  get #name(): string {
    return `${this.#count} files`;
  }

  #start(peer: string): void {
    if (this.#started) return;
    this.#started = true;
    this.#reporter.event({ event: "start", id: this.#id, name: this.#name, peer, size: this.#size });
  }

  #reportRename(name: string, path: string): void {
    if (name === path) return;
    const [top, storedTop] = [name.split("/")[0]!, path.split("/")[0]!];
    if (top === storedTop) return this.#reporter.notice(`"${name}" is stored as "${path}"`);
    if (!this.#renamed.has(top)) this.#reporter.notice(`"${top}" is stored as "${storedTop}"`);
    this.#renamed.add(top);
  }
}
