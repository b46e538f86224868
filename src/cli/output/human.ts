import process from "node:process";
import type { TransferEvent } from "../../transfer/events.ts";
import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatSize, speedMeter } from "../../lib/format.ts";
import type { Offer } from "../plan.ts";
import { announcement } from "./announcement.ts";
import type { barRows, Progress } from "./bars.ts";
import type { Ending, Listening, Reporter } from "./reporter.ts";
import { Terminal } from "./terminal.ts";

/** What a person wants to see. */
export interface HumanOptions {
  qr: boolean;
  /** Whether stdout carries data. Where that is a terminal, no bars are drawn through it. */
  stdoutTaken?: boolean;
}

interface Running extends Progress {
  /** With its preposition, or empty. */
  peer: string;
  began: number;
  meter: ReturnType<typeof speedMeter>;
}

const REDRAW_EVERY = 200;

const WORDS: Record<Offer["kind"], { doing: string; did: string; towards: string; unit: string }> = {
  send: { doing: "Sending", did: "Sent", towards: "to", unit: "download" },
  receive: { doing: "Receiving", did: "Received", towards: "from", unit: "file" },
  exec: { doing: "Running", did: "Ran", towards: "for", unit: "request" },
  redirect: { doing: "Redirecting to", did: "Redirected to", towards: "for", unit: "redirect" },
};

const ENDINGS: Record<Ending, string> = {
  "spent": "Done",
  "timed-out": "Timed out",
  "stopped": "Stopped",
  "failed": "Failed",
  "disconnected": "Closed",
};

/** Tells a person on stderr. */
export function humanReporter(options: HumanOptions): Reporter {
  return new HumanReporter(options);
}

class HumanReporter implements Reporter {
  readonly #terminal = new Terminal();
  readonly #running = new Map<number, Running>();
  readonly #totals = { done: 0, failed: 0, bytes: 0 };
  readonly #qr: boolean;
  readonly #bars: boolean;
  #kind: Offer["kind"] = "send";
  #barRows?: typeof barRows;
  #inetd = false;
  #timer?: ReturnType<typeof setInterval>;

  constructor({ qr, stdoutTaken }: HumanOptions) {
    this.#qr = qr;
    this.#bars = this.#terminal.live && !(stdoutTaken && process.stdout.isTTY);
  }

  async listening(info: Listening): Promise<void> {
    this.#kind = info.offer.kind;
    this.#inetd = info.inetd;
    if (!info.inetd) this.#terminal.print(...await announcement(info, this.#terminal, this.#qr));
    // Loaded last, so that the link does not wait for it.
    if (this.#bars) this.#barRows = (await import("./bars.ts")).barRows;
  }

  event(event: TransferEvent): void {
    if (event.event === "start") return this.#start(event);
    const transfer = this.#running.get(event.id);
    if (event.event === "progress") return void (transfer && (transfer.bytes = event.bytes));
    this.#running.delete(event.id);
    if (this.#timer) this.#draw();
    if (event.event === "done") this.#done(event, transfer);
    else this.#failed(event, transfer);
  }

  readonly notice = (text: string): void => this.#terminal.print(printable(text));

  readonly warn = (text: string): void =>
    this.#terminal.print(`${this.#terminal.paint("yellow", "pipedrop:")} ${printable(text)}`);

  end(ending: Ending): void {
    const terminal = this.#terminal;
    const { done, failed, bytes } = this.#totals;
    const unfinished = this.#running.size;
    this.#running.clear();
    this.#draw();
    if (this.#inetd) return;
    const facts = [
      done === 0 ? "nothing was transferred" : `${done} ${WORDS[this.#kind].unit}${done === 1 ? "" : "s"}`,
      bytes > 0 && formatSize(bytes),
      failed > 0 && `${failed} failed`,
      unfinished > 0 && `${unfinished} unfinished`,
    ].filter(Boolean);
    const colour = ending === "spent" ? "green" : ending === "failed" ? "red" : "yellow";
    const spent = ending === "spent" ? " The link is spent." : "";
    terminal.print(`${terminal.paint(colour, `${ENDINGS[ending]}:`)} ${facts.join(", ")}.${spent}`);
  }

  #start({ id, size, ...event }: TransferEvent & { event: "start" }): void {
    const { doing, towards } = WORDS[this.#kind];
    const name = printable(event.name);
    const peer = event.peer && ` ${towards} ${printable(event.peer)}`;
    this.#running.set(id, { name, size, peer, bytes: 0, began: Date.now(), meter: speedMeter() });
    if (this.#bars) this.#timer ??= setInterval(() => this.#draw(), REDRAW_EVERY);
    else if (this.#kind !== "redirect") {
      this.#terminal.print(`${doing} ${name}${size === undefined ? "" : ` (${formatSize(size)})`}${peer}`);
    }
  }

  #done({ name, bytes, path, sha256 }: TransferEvent & { event: "done" }, transfer?: Running): void {
    const terminal = this.#terminal;
    const seconds = transfer ? (Date.now() - transfer.began) / 1000 : 0;
    const amount = `${formatSize(bytes)}${seconds >= 1 ? ` in ${formatDuration(Math.round(seconds))}` : ""}`;
    const detail = `${this.#kind === "redirect" ? "" : ` (${amount})`}${transfer?.peer ?? ""}`;
    // On a terminal the folder is in sight above; a log is read line by line.
    const what = printable(path && !(terminal.live && path.endsWith(name)) ? path : name);
    this.#totals.done++;
    this.#totals.bytes += bytes;
    terminal.print(
      `${this.#mark("green", "✓")}${WORDS[this.#kind].did} ${what}${terminal.paint("dim", detail)}`,
      ...sha256 ? [terminal.paint("dim", `  sha256 ${sha256}`)] : [],
    );
  }

  #failed({ code, message }: TransferEvent & { event: "failed" }, transfer?: Running): void {
    const terminal = this.#terminal;
    if (code === "partial") {
      const line = `${this.#mark("dim", "·")}Sent a part of ${transfer?.name ?? "the file"}${transfer?.peer ?? ""}`;
      return terminal.print(line);
    }
    const reason = printable(message);
    const subject = transfer && !reason.includes(`"${transfer.name}"`) ? `${transfer.name}: ` : "";
    this.#totals.failed++;
    terminal.print(`${this.#mark("red", "✗") || "Failed: "}${subject}${reason}`);
  }

  #mark(style: "green" | "red" | "dim", mark: string): string {
    return this.#terminal.live ? `${this.#terminal.paint(style, mark)} ` : "";
  }

  #draw(): void {
    const now = Date.now();
    const transfers = [...this.#running.values()];
    for (const transfer of transfers) transfer.speed = transfer.meter(transfer.bytes, now);
    this.#terminal.show(this.#barRows?.(transfers, this.#terminal) ?? []);
    if (transfers.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
