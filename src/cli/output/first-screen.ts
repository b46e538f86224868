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
  /** What the QR code holds, if there is to be one. */
  coded?: string;
  otherLinks: string[];
  /** The line for `get` or `put`, or none. */
  client: string[];
  curl: string[];
  /** What a placeholder in those lines stands for. */
  legend: string[];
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

/** Prints the opening lines. Where rows are short, the link and the code come last, since the top scrolls away. */
export async function printFirstScreen(parts: Parts, terminal: Terminal): Promise<void> {
  const dim = (text: string) => terminal.paint("dim", text);
  const heading = [parts.heading];
  const link = indented([terminal.paint("link", parts.link)]);
  const otherLinks = indented(parts.otherLinks.map(dim));
  const commands = indented([...parts.client, ...parts.curl, ...parts.legend.map(dim)]);
  const { code, whyNot } = await qrCode(parts.coded, terminal, heightOf(link, terminal));
  const remarks = indented([...parts.remarks.map(dim), ...parts.fingerprint]);

  const blocks = [heading, [...link, ...otherLinks], code, whyNot.map(dim), commands, remarks];
  const roomy = blocks.filter((block) => block.length > 0).flatMap((block) => [...block, ""]);
  if (heightOf(roomy, terminal) + SPARE_ROWS <= terminal.rows) return terminal.print(...roomy);

  const isHeadingInSight = heightOf([...heading, ...commands, ...link, ...code], terminal) < terminal.rows;
  const repeated = isHeadingInSight ? [] : [stripVTControlCharacters(parts.heading), ...parts.client];
  const beside = withAside(code, repeated, parts, terminal) ?? withAside(code, [], parts, terminal);
  const above = beside ? [...heading, ...commands] : [...heading, ...otherLinks, ...commands, ...remarks];
  const last = [...link, ...beside ?? code, ...whyNot.map(dim)];
  // A row for the cursor would push the link's beginning out of sight.
  if (heightOf(last, terminal) === terminal.rows) terminal.printUnended(...above, ...last);
  else terminal.print(...above, ...last);
}

/** The QR code's rows, with `repeated` lines, the remarks and other links beside them. Nothing if they do not fit. */
function withAside(code: string[], repeated: string[], parts: Parts, terminal: Terminal): string[] | undefined {
  const width = terminal.columns - columnsOf(code[0] ?? "") - INDENT.length;
  if (width < MIN_ASIDE) return undefined;
  const dim = (text: string) => terminal.paint("dim", text);
  const fingerprint = parts.fingerprint.join().match(FINGERPRINT_ROW) ?? [];
  const remarks = [...parts.remarks.flatMap((remark) => wrap(remark, width)).map(dim), ...fingerprint];
  const blocks = [...repeated.map((line) => wrap(line, width)), remarks].filter((block) => block.length > 0);
  const aside = ["", ...blocks.flatMap((block) => [...block, ""])];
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

/** The QR code to show below a link of `linkRows`; or, where the screen has no room for both, the lines that say so. */
async function qrCode(
  text: string | undefined,
  terminal: Terminal,
  linkRows: number,
): Promise<{ code: string[]; whyNot: string[] }> {
  const without = (reason: string) => ({ code: [], whyNot: indented(wrap(reason, terminal.columns - INDENT.length)) });
  if (text === undefined) return { code: [], whyNot: [] };
  if (text.length > MAX_LENGTH) return without("No QR code: the link is too long for one.");
  const { encode } = await import("uqr");
  const { data, size } = encode(text, { ecc: "L", boostEcc: true, border: MARGIN });
  // The size is odd, so the last row is all margin, and there is one module of that without it.
  const leastRows = linkRows + (size - 1) / 2;
  if (size > terminal.columns || leastRows > terminal.rows) {
    const needed = size > terminal.columns ? `${size} columns` : `${leastRows} rows`;
    return without(`No QR code: it needs ${needed}. Enlarge the window, and run this again.`);
  }
  const code = qrRows(data, terminal);
  return { code: linkRows + code.length < terminal.rows ? code : code.slice(0, -1), whyNot: [] };
}

/** Draws two modules to a character. */
function qrRows(data: boolean[][], terminal: Terminal): string[] {
  const size = data.length;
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
