import { readFileSync } from "node:fs";
import { basename } from "node:path";
import process from "node:process";
import { messageOf } from "../lib/transfer-error.ts";
import { COMMAND_NAMES, DIALECTS, flagsOf, loadCommand, VERSION } from "./commands.ts";
import { parseFlags, suggest, UsageError } from "./flags.ts";
import { complain, flush, reserveConnection, write } from "./output/stdio.ts";
import { Interrupted } from "./password.ts";
import { run } from "./run.ts";

const WRONG_USAGE = 2;
const columns = () => Math.min(process.stdout.columns || 100, 100);

function print(text: string): number {
  write("stdout", text);
  return 0;
}

async function runCommand(name: string, args: string[]): Promise<number> {
  const command = await loadCommand(name);
  let silent = false;
  try {
    const parsed = parseFlags(args, flagsOf(command), command.syntax);
    silent = command.silent?.(parsed) ?? false;
    if (parsed.flags.help) return print((await import("./help.ts")).commandHelp(command, columns()));
    if (parsed.flags.version) return print(`${name} (pipedrop ${VERSION})\n`);
    if (parsed.flags.inetd) reserveConnection(Number(parsed.flags.fd ?? 1));
    return await run(await command.plan(parsed));
  } catch (error) {
    if (error instanceof Interrupted) return command.usageStatus ?? error.status;
    if (!silent) complain(messageOf(error));
    return error instanceof UsageError ? command.usageStatus ?? WRONG_USAGE : 1;
  }
}

async function dispatch([name, ...args]: string[]): Promise<number> {
  if (name !== undefined && COMMAND_NAMES.includes(name)) return await runCommand(name, args);
  if (name === "--version" || name === "-v") return print(`pipedrop ${VERSION}\n`);
  if (name === "help" && COMMAND_NAMES.includes(args[0]!)) return await runCommand(args[0]!, ["--help"]);
  if (name !== undefined && !["--help", "-h", "help"].includes(name)) {
    complain(`Unknown command "${name}"${suggest(name, COMMAND_NAMES) || "; see pipedrop --help"}`);
    return WRONG_USAGE;
  }
  write(name ? "stdout" : "stderr", await (await import("./help.ts")).overview(columns()));
  return name ? 0 : WRONG_USAGE;
}

/** The script's path as it was typed. Bun follows links in `argv`, so there only the system still knows it. */
function scriptPath(): string {
  if (process.versions.bun) {
    try {
      const words = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
      // Bun drops a `--` that follows the script.
      return words.slice(0, words.length - (process.argv.length - 2)).findLast((word) => word !== "--") ?? "";
    } catch {
      // Only Linux has it.
    }
  }
  return process.argv[1] ?? "";
}

/** Runs this process's command line, in the dialect that it was started as if there is one, and exits. */
export async function main(): Promise<never> {
  const startedAs = basename(scriptPath());
  const status = await dispatch([...DIALECTS.filter((name) => name === startedAs), ...process.argv.slice(2)]);
  await flush();
  // An open stdin or a sink's timers would otherwise keep the process alive.
  process.exit(status);
}
