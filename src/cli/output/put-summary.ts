import { newEventId, type TransferEvent } from "../../transfer/events.ts";
import type { ClientReporter } from "./client-reporter.ts";

/** Shows a person many files as one transfer: one bar, a line for each file that fails, and one for the end. */
export class PutSummary {
  readonly #reporter: ClientReporter;
  readonly #count: number;
  readonly #size: number;
  readonly #id = newEventId();
  /** How far each running file is. */
  readonly #running = new Map<number, number>();
  /** Top-level names whose renaming has been reported, so that a folder's is not reported for each of its files. */
  readonly #renamed = new Set<string>();
  #started = false;
  #bytes = 0;
  #stored = 0;

  constructor(reporter: ClientReporter, files: { size: number }[]) {
    this.#reporter = reporter;
    this.#count = files.length;
    this.#size = files.reduce((sum, { size }) => sum + size, 0);
  }

  readonly event = (event: TransferEvent): void => {
    if (event.event === "start") return this.#start(event.peer);
    const bytes = event.event === "failed" ? 0 : event.bytes;
    this.#bytes += bytes - (this.#running.get(event.id) ?? 0);
    this.#reporter.event({ event: "progress", id: this.#id, bytes: this.#bytes });
    if (event.event === "progress") return void this.#running.set(event.id, bytes);
    this.#running.delete(event.id);
    if (event.event === "failed") return this.#reporter.event(event);
    this.#stored++;
    if (event.path !== undefined) this.#reportRename(event.name, event.path);
  };

  /** Reports the outcome. Call it once every file has ended. */
  finish(): void {
    const id = this.#id;
    const missing = this.#count - this.#stored;
    if (missing === 0) return this.#reporter.event({ event: "done", id, name: this.#name, bytes: this.#size });
    const message = `${missing} of ${this.#name} ${missing === 1 ? "was" : "were"} not stored`;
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
