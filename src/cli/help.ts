import { COMMAND_NAMES, loadCommand } from "./commands.ts";
import type { Flag } from "./flags.ts";
import type { Command } from "./plan.ts";

/** A flag as help and the reference spell it. */
export function spell(name: string, { short, value }: Flag): string {
  return `${short ? `-${short}, ` : ""}--${name}${value ? ` ${value}` : ""}`;
}

function wrap(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S(.{0,${width - 2}}\\S)?(?=\\s|$)|\\S+`, "g")) ?? [];
}

/** Two columns; where the second would be too narrow, it goes under the first. */
function table(rows: [string, string][], columns: number): string {
  const widest = Math.max(...rows.map(([left]) => left.length)) + 4;
  const indent = columns - widest >= 30 ? widest : 8;
  return rows.map(([left, right]) => {
    const lines = wrap(right, Math.max(20, columns - indent)).join(`\n${" ".repeat(indent)}`);
    return indent === widest ? `  ${left}`.padEnd(indent) + lines : `  ${left}\n${" ".repeat(indent)}${lines}`;
  }).join("\n");
}

/** The help for one command. */
export function commandHelp({ summary, usage, examples, groups }: Command, columns: number): string {
  const flags = Object.entries(groups).map(([heading, group]) => {
    const rows = Object.entries(group).map(([name, flag]): [string, string] => [
      (flag!.short ? "" : "    ") + spell(name, flag!),
      flag!.help + (flag!.aliases ? `; also --${flag!.aliases.join(", --")}` : "") +
      (flag!.repeatable ? "; repeatable" : ""),
    ]);
    return `${heading}:\n${table(rows, columns)}`;
  });
  const top = [wrap(summary, columns).join("\n"), `Usage:\n  ${usage.join("\n  ")}`];
  return `${[...top, `Examples:\n${table(examples, columns)}`, ...flags].join("\n\n")}\n`;
}

/** The help that lists the commands. */
export async function overview(columns: number): Promise<string> {
  const commands = await Promise.all(COMMAND_NAMES.map(loadCommand));
  return `${
    [
      wrap("pipedrop moves bytes between a shell and a browser or curl, over a one-time link.", columns).join("\n"),
      "Usage:\n  pipedrop COMMAND [FLAGS] [ARG...]\n  pipedrop COMMAND --help\n  pipedrop --version",
      `Commands:\n${table(commands.map(({ summary }, index) => [COMMAND_NAMES[index]!, summary]), columns)}`,
      `Examples:\n${table(commands.slice(0, 2).flatMap(({ examples }) => examples.slice(0, 3)), columns)}`,
    ].join("\n\n")
  }\n`;
}
