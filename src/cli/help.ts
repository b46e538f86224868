import process from "node:process";
import { aliasesOf, type Flag, type FlagTable } from "./flags.ts";

/** What help shows of a command. citty's own usage text has neither groups nor examples. */
export interface CommandHelp {
  meta: { name: string; description: string };
  usage: string[];
  /** Command lines, each with what it does. */
  examples: Row[];
  /** The flags, under their headings. Every command has `help`. */
  groups: Record<string, FlagTable>;
}

type Row = [left: string, right: string];

const MAX_COLUMNS = 100;
/** A second column that would be narrower goes under the first. */
const MIN_SECOND_COLUMN = 30;
const STACKED_INDENT = 8;

export function commandHelp({ meta, usage, examples, groups }: CommandHelp): string {
  const sections = [paragraph(meta.description), usageSection(usage), table("Examples", examples)];
  for (const [heading, flags] of Object.entries(groups)) {
    const rows = Object.entries(flags).map(([name, flag]) => flagRow(name, flag));
    sections.push(table(heading, rows));
  }
  return `${sections.join("\n\n")}\n`;
}

/** The help that lists the commands. */
export function overviewHelp(description: string, commands: CommandHelp[]): string {
  const mainExamples = commands.slice(0, 2).flatMap(({ examples }) => examples.slice(0, 3));
  const sections = [
    paragraph(description),
    usageSection([
      "pipedrop COMMAND [FLAGS] [ARG...]",
      "pipedrop PATH... [FLAGS]     short for: pipedrop send PATH...",
      "pipedrop COMMAND --help",
      "pipedrop --version",
    ]),
    table("Commands", commands.map(({ meta }) => [meta.name, meta.description])),
    table("Examples", mainExamples),
  ];
  return `${sections.join("\n\n")}\n`;
}

/** A flag as help and the reference spell it. */
export function spell(name: string, flag: Flag): string {
  const { short } = aliasesOf(flag);
  const names = short ? `-${short}, --${name}` : `--${name}`;
  return flag.valueHint ? `${names} ${flag.valueHint}` : names;
}

function flagRow(name: string, flag: Flag): Row {
  const { short, long } = aliasesOf(flag);
  const remarks = [flag.description];
  if (long.length > 0) remarks.push(`also --${long.join(", --")}`);
  if (flag.repeatable) remarks.push("repeatable");
  const alignment = short ? "" : "    ";
  return [alignment + spell(name, flag), remarks.join("; ")];
}

function usageSection(lines: string[]): string {
  return ["Usage:", ...lines].join("\n  ");
}

function paragraph(text: string): string {
  return wrap(text, columns()).join("\n");
}

function table(heading: string, rows: Row[]): string {
  const firstColumn = Math.max(...rows.map(([left]) => left.length)) + 4;
  const indent = columns() - firstColumn >= MIN_SECOND_COLUMN ? firstColumn : STACKED_INDENT;
  const newLine = `\n${" ".repeat(indent)}`;
  const lines = rows.map(([left, right]) => {
    const text = wrap(right, Math.max(20, columns() - indent)).join(newLine);
    if (indent === firstColumn) return `  ${left}`.padEnd(indent) + text;
    return `  ${left}${newLine}${text}`;
  });
  return [`${heading}:`, ...lines].join("\n");
}

/** Breaks text at spaces. A word that is too long gets a line to itself. */
function wrap(text: string, width: number): string[] {
  const line = new RegExp(`\\S(.{0,${width - 2}}\\S)?(?=\\s|$)|\\S+`, "g");
  return text.match(line) ?? [];
}

function columns(): number {
  return Math.min(process.stdout.columns || MAX_COLUMNS, MAX_COLUMNS);
}
