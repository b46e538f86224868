/** What `get` and `put` tell whoever runs them. */
import { sep } from "node:path";
import process from "node:process";
import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatLimit, formatSize, quotedList, speedMeter } from "../../lib/format.ts";
import type { TransferEvent } from "../../transfer/events.ts";
import { barRows, type BarState } from "./bars.ts";
import type { Reporter } from "./reporter.ts";
import { Terminal } from "./terminal.ts";

/** A reporter with no link to announce. */
export type ClientReporter = Pick<Reporter, "event" | "notice" | "warn" | "end">;

export type Direction = "get" | "put";

interface Running extends BarState {
  began: number;
  meter: ReturnType<typeof speedMeter>;
}

const REDRAW_EVERY = 200;
const WORDS = {
  get: { doing: "Receiving", did: "Received", towards: "from" },
  put: { doing: "Sending", did: "Sent", towards: "to" },
};

/** Reports to a person on stderr: a bar for each running transfer, and a line for each that has ended. */
export class HumanClientReporter implements ClientReporter {
  readonly #terminal = new Terminal();
  readonly #running = new Map<number, Running>();
  readonly #words: typeof WORDS[Direction];
  readonly #showsBars: boolean;
  #timer?: ReturnType<typeof setInterval>;

  /** Where stdout carries data and is a terminal, no bars are drawn through it. */
  constructor(direction: Direction, dataOnStdout: boolean) {
    this.#words = WORDS[direction];
    this.#showsBars = this.#terminal.live && !(dataOnStdout && process.stdout.isTTY);
  }

  event(event: TransferEvent): void {
    const transfer = this.#running.get(event.id);
    if (event.event === "start") return this.#start(event);
    if (event.event === "progress") {
      if (transfer) transfer.bytes = event.bytes;
      return;
    }
    this.#running.delete(event.id);
    if (this.#running.size === 0) this.#draw();
    if (event.event === "done") this.#done(event, transfer);
    else this.#failed(event, transfer);
  }

  readonly notice = (text: string): void => this.#terminal.print(printable(text));

  readonly warn = (text: string): void =>
    this.#terminal.print(`${this.#terminal.paint("yellow", "pipedrop:")} ${printable(text)}`);

  end(): void {
    this.#running.clear();
    this.#draw();
  }

  #start({ id, name, size, peer }: TransferEvent & { event: "start" }): void {
    this.#running.set(id, { name: printable(name), size, bytes: 0, began: Date.now(), meter: speedMeter() });
    if (this.#showsBars) {
      this.#timer ??= setInterval(() => this.#draw(), REDRAW_EVERY);
      return;
    }
    const { doing, towards } = this.#words;
    const amount = size === undefined ? "" : ` (${formatSize(size)})`;
    this.#terminal.print(printable(`${doing} ${name}${amount} ${towards} ${peer}`));
  }

  #done({ name, bytes, path, skipped }: TransferEvent & { event: "done" }, transfer?: Running): void {
    const terminal = this.#terminal;
    const seconds = transfer ? (Date.now() - transfer.began) / 1000 : 0;
    const time = seconds >= 1 ? ` in ${formatDuration(Math.round(seconds))}` : "";
    const detail = terminal.paint("dim", ` (${formatSize(bytes)}${time})`) + without(skipped);
    terminal.print(
      `${terminal.mark("green", "✓")}${this.#words.did} ${printable(path ? shortPath(path) : name)}${detail}`,
    );
  }

  #failed({ code, message }: TransferEvent & { event: "failed" }, transfer?: Running): void {
    // The size that was shown at the start is rounded, and may read the same as the limit.
    const size = code === "too_large" && transfer?.size ? formatLimit(transfer.size, Math.ceil) : "";
    const line = message.includes(size) ? message : `${message}; its size is ${size}`;
    this.#terminal.print(`${this.#terminal.paint("red", "pipedrop:")} ${printable(line)}`);
  }

  #draw(): void {
    const now = Date.now();
    const transfers = [...this.#running.values()];
    for (const transfer of transfers) transfer.speed = transfer.meter(transfer.bytes, now);
    if (this.#showsBars) this.#terminal.show(barRows(transfers, this.#terminal));
    if (transfers.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}

/** The end of a line that names what was left out. */
export function without(skipped: string[] = []): string {
  return skipped.length > 0 ? printable(`, without ${quotedList(skipped)}`) : "";
}

/** A path from the working directory, where it lies below that. */
export function shortPath(path: string): string {
  const here = process.cwd() + sep;
  return path.startsWith(here) ? path.slice(here.length) : path;
}
