import process from "node:process";
import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatSize, speedMeter } from "../../lib/format.ts";
import type { TransferEvent } from "../../transfer/events.ts";
import { announce } from "./announcement.ts";
import type { barRows, BarState } from "./bars.ts";
import { without } from "./client-reporter.ts";
import { Notices } from "./notices.ts";
import type { ReceivedTexts } from "./received-texts.ts";
import type { LinkSummary, Listening, Reporter, RunEnding } from "./reporter.ts";
import { Terminal } from "./terminal.ts";

interface HumanOptions {
  qr: boolean;
  /** Whether stdout carries data. Where that is a terminal, no bars are drawn through it. */
  stdoutTaken?: boolean;
}

interface Running extends BarState {
  /** Such as " to 10.0.0.2", or empty. */
  peer: string;
  began: number;
  /** Whether it has been among the bars. Most small files are done before that. */
  drawn?: boolean;
  /** Whether its client has had another request running at the same time. */
  hasParallel?: boolean;
  meter: ReturnType<typeof speedMeter>;
}

const REDRAW_EVERY = 200;

const WORDS: Record<LinkSummary["kind"], { doing: string; did: string; towards: string; unit: string }> = {
  send: { doing: "Sending", did: "Sent", towards: "to", unit: "download" },
  receive: { doing: "Receiving", did: "Received", towards: "from", unit: "file" },
  exec: { doing: "Running", did: "Ran", towards: "for", unit: "request" },
  redirect: { doing: "Redirecting to", did: "Redirected to", towards: "for", unit: "redirect" },
};

const ENDINGS: Record<RunEnding, { word: string; colour: "green" | "yellow" | "red" }> = {
  "spent": { word: "Done", colour: "green" },
  "timed-out": { word: "Timed out", colour: "yellow" },
  "stopped": { word: "Stopped", colour: "yellow" },
  "failed": { word: "Failed", colour: "red" },
  "disconnected": { word: "Closed", colour: "yellow" },
};

/** Reports a server's run to a person, on stderr. */
export class HumanReporter implements Reporter {
  readonly #terminal = new Terminal();
  readonly #notices = new Notices(this.#terminal);
  readonly #running = new Map<number, Running>();
  readonly #totals = { done: 0, failed: 0, bytes: 0, unconfirmed: 0 };
  readonly #showsQr: boolean;
  readonly #showsBars: boolean;
  #kind: LinkSummary["kind"] = "send";
  #unpacks = false;
  #barRows?: typeof barRows;
  #texts?: ReceivedTexts;
  #inetd = false;
  #timer?: ReturnType<typeof setInterval>;

  constructor({ qr, stdoutTaken }: HumanOptions) {
    this.#showsQr = qr;
    this.#showsBars = this.#terminal.live && !(stdoutTaken && process.stdout.isTTY);
  }

  async listening(info: Listening): Promise<void> {
    this.#kind = info.offer.kind;
    this.#unpacks = info.offer.kind === "receive" && info.offer.unpacks === true;
    this.#inetd = info.inetd;
    this.#notices.takesAnyUser = info.user === "";
    if (!info.inetd) await announce(info, this.#terminal, this.#showsQr);
    // Received texts are shown only on a terminal: a log is kept and passed around, and a text may be a password.
    if (!this.#terminal.watched) return;
    this.#notices.expectConnection(info.reach);
    // Loaded last, so that the link does not wait for them.
    if (this.#kind === "receive") this.#texts = new (await import("./received-texts.ts")).ReceivedTexts(this.#terminal);
    if (this.#showsBars) this.#barRows = (await import("./bars.ts")).barRows;
  }

  readonly connection = (): void => this.#notices.connected();

  readonly visit: Reporter["visit"] = (visit) => this.#notices.visit(visit);

  readonly wait: Reporter["wait"] = (wait) => this.#notices.wait(wait);

  event(event: TransferEvent): void {
    const transfer = this.#running.get(event.id);
    switch (event.event) {
      case "start":
        this.#start(event);
        break;
      case "progress":
        if (transfer) transfer.bytes = event.bytes;
        break;
      case "done":
        this.#removeBar(event.id);
        this.#done(event, transfer);
        break;
      case "failed":
        this.#removeBar(event.id);
        this.#failed(event, transfer);
        break;
    }
  }

  readonly notice = (text: string): void => this.#terminal.print(printable(text));

  readonly warn = (text: string): void =>
    this.#terminal.print(`${this.#terminal.paint("yellow", "pipedrop:")} ${printable(text)}`);

  end(ending: RunEnding): void {
    const unfinished = this.#running.size;
    this.#running.clear();
    this.#draw();
    this.#notices.end();
    this.#texts?.end();
    if (this.#inetd) return;

    const { done, failed, bytes, unconfirmed } = this.#totals;
    const { unit } = WORDS[this.#kind];
    const facts = [];
    if (done === 0) facts.push("nothing was transferred");
    else facts.push(done === 1 ? `1 ${unit}` : `${done} ${unit}s`);
    if (bytes > 0) facts.push(formatSize(bytes));
    if (unconfirmed > 0) facts.push(`${unconfirmed} not confirmed`);
    if (failed > 0) facts.push(`${failed} failed`);
    if (unfinished > 0) facts.push(`${unfinished} unfinished`);

    const { word, colour } = ENDINGS[ending];
    let line = `${this.#terminal.paint(colour, `${word}:`)} ${facts.join(", ")}.`;
    if (ending === "spent") line += " The link is spent.";
    this.#terminal.print(line);
  }

  #start(event: TransferEvent & { event: "start" }): void {
    const { id, size } = event;
    const { doing, towards } = WORDS[this.#kind];
    const name = printable(event.name);
    const peer = event.peer ? ` ${towards} ${printable(event.peer)}` : "";
    const transfer: Running = { name, size, peer, bytes: 0, began: Date.now(), meter: speedMeter() };
    if (this.#kind === "send") this.#markParallel(transfer);
    this.#running.set(id, transfer);
    if (this.#showsBars) {
      this.#timer ??= setInterval(() => this.#draw(), REDRAW_EVERY);
    } else if (this.#kind !== "redirect") {
      const amount = size === undefined ? "" : ` (${formatSize(size)})`;
      this.#terminal.print(`${doing} ${name}${amount}${peer}`);
    }
  }

  #markParallel(transfer: Running): void {
    for (const other of this.#running.values()) {
      if (other.peer === transfer.peer) other.hasParallel = transfer.hasParallel = true;
    }
  }

  #done(event: TransferEvent & { event: "done" }, transfer?: Running): void {
    const { name, bytes, path, sha256, skipped, confirmed } = event;
    const terminal = this.#terminal;
    // An archive that came by tus has events of its own, and its files have been counted already.
    if (this.#unpacks && !path) return terminal.print(`${terminal.mark("green", "✓")}Unpacked ${printable(name)}`);
    this.#totals.done++;
    this.#totals.bytes += bytes;

    const seconds = transfer ? (Date.now() - transfer.began) / 1000 : 0;
    let amount = formatSize(bytes);
    if (seconds >= 1) amount += ` in ${formatDuration(Math.round(seconds))}`;
    let detail = this.#kind === "redirect" ? "" : ` (${amount})`;
    if (transfer) detail += transfer.peer;
    // On a terminal the folder is in sight above; a log is read line by line.
    const nameSuffices = !path || (terminal.live && path.endsWith(name));
    const what = printable(nameSuffices ? name : path);
    const lines = [`${terminal.mark("green", "✓")}${WORDS[this.#kind].did} ${what}${terminal.paint("dim", detail)}`];
    lines[0] += without(skipped);
    if (confirmed === false) {
      this.#totals.unconfirmed++;
      lines.push(terminal.paint("dim", "  Not confirmed: it was fetched, but no receipt says that it was decrypted."));
    }
    if (sha256) lines.push(terminal.paint("dim", `  sha256 ${sha256}`));
    terminal.print(...lines);
    // An upload that went to stdout or into a program has no path, and is not shown here.
    if (transfer && path) this.#texts?.show(transfer.name, path, bytes);
  }

  #failed({ code, message }: TransferEvent & { event: "failed" }, transfer?: Running): void {
    const terminal = this.#terminal;
    // A download manager cuts a request short when a parallel one covers the rest, which is no failure.
    if (code === "partial" || (code === "disconnected" && transfer?.hasParallel)) {
      const what = transfer ? transfer.name + transfer.peer : "the file";
      terminal.print(`${terminal.mark("dim", "·")}Sent a part of ${what}`);
      return;
    }
    this.#totals.failed++;
    let reason = printable(message);
    if (transfer && !reason.includes(`"${transfer.name}"`)) reason = `${transfer.name}: ${reason}`;
    const prefix = terminal.live ? terminal.mark("red", "✗") : "Failed: ";
    terminal.print(prefix + reason);
  }

  #removeBar(id: number): void {
    const drawn = this.#running.get(id)?.drawn;
    this.#running.delete(id);
    if (drawn) this.#draw();
  }

  #draw(): void {
    const now = Date.now();
    const transfers = [...this.#running.values()];
    for (const transfer of transfers) {
      transfer.speed = transfer.meter(transfer.bytes, now);
      transfer.drawn = true;
    }
    if (this.#barRows) this.#terminal.show(this.#barRows(transfers, this.#terminal));
    if (transfers.length > 0) return;
    clearInterval(this.#timer);
    this.#timer = undefined;
  }
}
