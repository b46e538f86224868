import { readFileSync, statSync } from "node:fs";
import { STEERING } from "../../lib/file-name.ts";
import { LogLimiter } from "./log-limiter.ts";
import type { Terminal } from "./terminal.ts";
import { wrap } from "./width.ts";

const MAX_BYTES = 4096;
/** With the lines before and after it, that fills a screen of 24 rows. */
const MAX_ROWS = 20;
const TEXTS_PER_MINUTE = 10;
/** Starts each row of a text. None of our own lines starts with it. */
const MARGIN = "│ ";
const TAB = "    ";

/** The name that an upload gets where it came without one. */
const GENERATED_NAME = /^upload-\d{8}-\d{6}-[\da-f]{4}(\.\w+)?$/;
/** More combining marks on one letter than any script needs, which would spill into the rows around it. */
const PILED_MARKS = /(\p{M}{4})\p{M}+/gu;
/** A link, a key or a token. */
const ONE_WORD = /^[!-~]+$/;
const CONTROL_PICTURES = 0x2400;

/** Shows short texts that came without a name, as they were saved. */
export class ReceivedTexts {
  readonly #terminal: Terminal;
  readonly #limiter: LogLimiter;
  #count = 0;

  constructor(terminal: Terminal) {
    this.#terminal = terminal;
    this.#limiter = new LogLimiter(TEXTS_PER_MINUTE, (count) => {
      terminal.print(
        `${terminal.mark("dim", "·")}Saved, but not shown: ${count} more ${count === 1 ? "text" : "texts"}`,
      );
    });
  }

  /** Shows a stored file if it is such a text. `name` is the one that it arrived under. */
  show(name: string, path: string, size: number): void {
    if (size > MAX_BYTES || !GENERATED_NAME.test(name)) return;
    const text = readText(path, size);
    if (!text || !this.#limiter.allows(String(this.#count++))) return;
    this.#terminal.print(...quoted(text, this.#terminal));
  }

  /** Prints the count of texts that were not shown, if one is pending. */
  end(): void {
    this.#limiter.flush();
  }
}

/** Nothing where the file holds other data, or is no longer what was received. */
function readText(path: string, size: number): string | undefined {
  let text: string;
  try {
    // Reading a FIFO or a device would block, or take another's data.
    const stats = statSync(path);
    if (!stats.isFile() || stats.size !== size) return undefined;
    text = new TextDecoder().decode(readFileSync(path));
  } catch {
    // Whoever watches the folder may have taken it already.
    return undefined;
  }
  // Text in another encoding has a few bytes that are not UTF-8; compressed or random data has far more.
  const invalid = text.split("\ufffd").length - 1;
  if (text.includes("\0") || invalid > text.length / 4) return undefined;
  return text.replace(/^[\r\n]+/, "").trimEnd();
}

/** A text as lines that are safe to print. Each row starts with the margin, so none can pass for a line of ours. */
function quoted(text: string, terminal: Terminal): string[] {
  const margin = terminal.paint("cyan", MARGIN);
  const width = Math.max(2, terminal.columns - MARGIN.length);
  const lines: string[] = [];
  let room = MAX_ROWS;
  for (const line of text.split(/\r?\n/).map(harmless)) {
    const rows = wrap(line, width);
    // Left to the terminal to wrap, a word can be copied whole. Having no space, it cannot look like a line of ours.
    const staysWhole = ONE_WORD.test(line) && rows.length <= room;
    if (staysWhole) lines.push(margin + line);
    else lines.push(...rows.slice(0, room).map((row) => terminal.unwrapped(margin + row)));
    room -= rows.length;
    if (room < 0) return [...lines, terminal.paint("dim", "└ The rest is in the file")];
  }
  return lines;
}

/** Replaces each control character that a terminal would obey with a visible sign. */
function harmless(line: string): string {
  return line.replaceAll("\t", TAB).replace(STEERING, signFor).replace(PILED_MARKS, "$1");
}

function signFor(character: string): string {
  const code = character.charCodeAt(0);
  return code < 0x20 ? String.fromCharCode(CONTROL_PICTURES + code) : "\ufffd";
}
