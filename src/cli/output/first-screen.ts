/** Arranges the opening lines on a terminal, so that the link and its QR code are in sight together. */
import process from "node:process";
import { stripVTControlCharacters } from "node:util";
import type { Terminal } from "./terminal.ts";
import { widthOf, wrap } from "./width.ts";

/** Modules of margin. The standard asks for four, but scanners manage with two, and 24 rows are soon full. */
const MARGIN = 2;
const MAX_LENGTH = 1000;
/** From the 256-colour cube, which themes leave alone. */
const WHITE_ON_BLACK = "\x1b[38;5;231;48;5;16m";

/** The parts of the announcement, already safe to print. */
export interface Parts {
  heading: string;
  link: string;
  otherLinks: string[];
  curl: string[];
  remarks: string[];
  /** One line, or none. */
  fingerprint: string[];
}

const INDENT = "  ";
/** The typed command's row, the cursor's, and room for the first notices. */
const SPARE_ROWS = 6;
/** A narrower column beside the code would be hard to read. */
const MIN_ASIDE = 30;
/** Eight bytes of a fingerprint. */
const FINGERPRINT_ROW = /(\w\w:){7}\w\w/g;

/** The opening lines. Where rows are short, the link and the code come last, since the top is what scrolls away. */
export async function firstScreen(parts: Parts, terminal: Terminal, withCode: boolean): Promise<string[]> {
  const dim = (text: string) => terminal.paint("dim", text);
  const heading = [parts.heading];
  const link = indented([terminal.paint("link", parts.link)]);
  const otherLinks = indented(parts.otherLinks.map(dim));
  const curl = indented(parts.curl);
  const remarks = indented([...parts.remarks.map(dim), ...parts.fingerprint]);
  const rowsForCode = terminal.rows - heightOf(link, terminal) - 1;
  const code = withCode ? await qrRows(parts.link, terminal, rowsForCode) : [];

  const blocks = [heading, [...link, ...otherLinks], code, curl, remarks];
  const roomy = blocks.filter((block) => block.length > 0).flatMap((block) => [...block, ""]);
  if (heightOf(roomy, terminal) + SPARE_ROWS <= terminal.rows) return roomy;

  const beside = withAside(code, parts, terminal);
  if (beside) return [...heading, ...curl, ...link, ...beside];
  return [...heading, ...otherLinks, ...curl, ...remarks, ...link, ...code];
}

/** The QR code's rows, with the remarks and other links beside them. Nothing if the remarks do not fit. */
function withAside(code: string[], parts: Parts, terminal: Terminal): string[] | undefined {
  const width = terminal.columns - columnsOf(code[0] ?? "") - INDENT.length;
  if (width < MIN_ASIDE) return undefined;
  const dim = (text: string) => terminal.paint("dim", text);
  const fingerprint = parts.fingerprint.join().match(FINGERPRINT_ROW) ?? [];
  const remarks = [...parts.remarks.flatMap((remark) => wrap(remark, width)).map(dim), ...fingerprint];
  const aside = remarks.length > 0 ? ["", ...remarks, ""] : [""];
  // The other links need a label, and a row that counts those left out.
  if (aside.length + 2 > code.length) return undefined;
  aside.push(...otherLinkRows(parts.otherLinks, width, code.length - aside.length).map(dim));
  return code.map((row, index) => aside[index] ? row + INDENT + aside[index] : row);
}

/** The other links, or where one is too long their hosts, as far as there is room. The best come first. */
function otherLinkRows(links: string[], width: number, maxRows: number): string[] {
  if (links.length === 0) return [];
  const whole = links.every((link) => link.length <= width);
  const entries = links.map((link) => wrap(whole ? link : hostOf(link), width));
  const rows = [whole ? "Also at:" : "Also at these addresses:"];
  for (const [index, entry] of entries.entries()) {
    const left = entries.length - index;
    const needed = entry.length + (left > 1 ? 1 : 0);
    if (rows.length + needed > maxRows) return [...rows, `and ${left} more`];
    rows.push(...entry);
  }
  return rows;
}

function hostOf(link: string): string {
  return link.split("/")[2]!.replace(/:\d+$/, "");
}

function indented(lines: string[]): string[] {
  return lines.map((line) => INDENT + line);
}

function columnsOf(line: string): number {
  return widthOf(stripVTControlCharacters(line));
}

/** The rows that lines take once the terminal has wrapped them. */
function heightOf(lines: string[], terminal: Terminal): number {
  return lines.reduce((rows, line) => rows + Math.max(1, Math.ceil(columnsOf(line) / terminal.columns)), 0);
}

/** The rows of a link's QR code, two modules to a character. None where it would need more than `maxRows`, or wrap. */
async function qrRows(link: string, terminal: Terminal, maxRows: number): Promise<string[]> {
  if (link.length > MAX_LENGTH) return [];
  const { encode } = await import("uqr");
  const { data, size } = encode(link, { ecc: "L", boostEcc: true, border: MARGIN });
  if (size > terminal.columns || size / 2 > maxRows) return [];
  // Without colour the terminal's own foreground is used, and only COLORFGBG can tell us that it is dark.
  const darkInk = !terminal.colour && /;(7|15)$/.test(process.env.COLORFGBG ?? "");
  function ink(x: number, y: number): number {
    const darkModule = data[y]?.[x] === true;
    return darkModule === darkInk ? 1 : 0;
  }
  const indent = size + 2 <= terminal.columns ? "  " : "";
  const rows = [];
  for (let y = 0; y < size; y += 2) {
    const row = data[y]!.map((_, x) => " ▄▀█"[2 * ink(x, y) + ink(x, y + 1)]).join("");
    const painted = terminal.colour ? `${WHITE_ON_BLACK}${row}\x1b[0m` : row;
    rows.push(indent + painted);
  }
  return rows;
}
