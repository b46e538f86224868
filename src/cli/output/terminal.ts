import process from "node:process";
import { writeTogether } from "./stdio.ts";

const STYLES = { bold: "1", dim: "2", red: "31", green: "32", yellow: "33", cyan: "36", link: "1;36" };
const ERASE_BELOW = "\x1b[J";
const WRAP_OFF = "\x1b[?7l";
const WRAP_ON = "\x1b[?7h";

/**
 * Stderr: lines that stay and, on a terminal, rows below them that are drawn again and again.
 *
 * The cursor rests above those rows, where the last output left it. So what a program or the person writes to the same
 * terminal is never erased, and rows that a resize has rewrapped need not be counted.
 */
export class Terminal {
  /** Whether a person is watching, and not a log being written. */
  readonly watched: boolean = process.stderr.isTTY === true;
  /** Whether that is on a screen that takes cursor movements. */
  readonly live: boolean = this.watched && process.env.TERM !== "dumb";
  readonly colour: boolean = this.live && !process.env.NO_COLOR;
  #shown: string[] = [];

  get columns(): number {
    return process.stderr.columns || 80;
  }

  get rows(): number {
    return process.stderr.rows || 24;
  }

  paint(style: keyof typeof STYLES, text: string): string {
    return this.colour && text ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
  }

  /** A symbol to start a line with. Empty in a log. */
  mark(style: keyof typeof STYLES, sign: string): string {
    return this.live ? `${this.paint(style, sign)} ` : "";
  }

  /** Text that keeps to its row, even if the terminal finds it wider than we do. */
  unwrapped(text: string): string {
    return this.live ? WRAP_OFF + text + WRAP_ON : text;
  }

  /** Writes lines that stay. They must be safe to print. */
  print(...lines: string[]): void {
    this.#write(`${lines.join("\n")}\n`);
  }

  /** As {@link print}, but the cursor stays at the end of the last line. The next lines begin below it. */
  printUnended(...lines: string[]): void {
    this.#write(lines.join("\n"));
  }

  #write(text: string): void {
    if (!this.live) return writeTogether("stderr", text);
    // A row of spaces wraps only if something else has left its line unfinished.
    const freshLine = `${" ".repeat(process.stderr.columns || 0)}\r\x1b[K`;
    const erase = this.#shown.length > 0 ? ERASE_BELOW : "";
    writeTogether("stderr", erase + freshLine + text + this.#drawing());
  }

  /** Replaces the rows. There must be fewer than the screen has. */
  show(rows: string[]): void {
    if (rows.length === 0 && this.#shown.length === 0) return;
    this.#shown = rows;
    writeTogether("stderr", ERASE_BELOW + this.#drawing());
  }

  #drawing(): string {
    const count = this.#shown.length;
    if (count === 0) return "";
    // Scrolling would move the saved position, so the room is made first, by "index", which keeps the column.
    const makeRoom = `${"\x1bD".repeat(count)}\x1b[${count}A`;
    // Wrapping is off, since terminals disagree on the width of some characters.
    return `${makeRoom}\x1b7${WRAP_OFF}\r\n${this.#shown.join("\r\n")}${WRAP_ON}\x1b8`;
  }
}
