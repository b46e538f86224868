import process from "node:process";
import { type ArgsDef, type CommandDef, defineCommand } from "citty";
import { messageOf } from "../lib/transfer-error.ts";
import { type Arguments, type FlagTable, parseFlags, type Syntax, UsageError } from "./flags.ts";
import type { CommandHelp } from "./help.ts";
import { complain, reserveConnection, write } from "./output/stdio.ts";
import type { Plan } from "./plan.ts";
import { run } from "./run.ts";
import { Interrupted } from "./secrets.ts";

export const VERSION = "0.1.0";

/** The usual exit status for a command line that cannot be run. */
export const WRONG_USAGE = 2;

/** What help and completion show of a command. */
interface Description extends CommandHelp {
  /** What its operands are, or the words that they may be. Absent where a shell has nothing to offer. */
  operands?: "files" | "folders" | string[];
  /** Whether the words after `--` are a program and its arguments. */
  takesProgram?: boolean;
}

/** A citty command, with what our help and completion need beyond citty's fields. */
export type Command = CommandDef & Description & { args: FlagTable };

interface Definition<T extends FlagTable> extends Description {
  syntax?: Syntax;
  /** The exit status for wrong usage. Default: 2. */
  usageStatus?: number;
  /** Whether these flags suppress error messages. */
  silent?(args: Arguments<T>): boolean;
}

/** Does a command's work, and gives the exit status. */
type CommandHandler<T extends FlagTable> = (args: Arguments<T>) => Promise<number>;

/** A citty command whose flags are parsed strictly. It leaves its status in `process.exitCode`. */
export function defineStrictCommand<T extends FlagTable>(
  definition: Definition<T> & { run: CommandHandler<T> },
): Command {
  const table: T = Object.assign({}, ...Object.values(definition.groups));
  const command = defineCommand<ArgsDef>({
    meta: definition.meta,
    args: table,
    async run({ args }) {
      process.exitCode = await parseAndRun(definition, table, args._);
    },
  });
  return { ...definition, ...command } as Command;
}

/** A command that turns its flags into a Plan, and carries that out. */
export function defineServerCommand<T extends FlagTable>(
  definition: Definition<T> & { plan(args: Arguments<T>): Plan | Promise<Plan> },
): Command {
  return defineStrictCommand<T>({
    ...definition,
    async run(args) {
      // Before the plan is made, since its errors must stay out of the connection too.
      if (args.flags.inetd) reserveConnection(Number(args.flags.fd ?? 1));
      return await run(await definition.plan(args));
    },
  });
}

async function parseAndRun<T extends FlagTable>(
  definition: Definition<T> & { run: CommandHandler<T> },
  table: T,
  words: string[],
): Promise<number> {
  const { meta, syntax, usageStatus } = definition;
  let silent = false;
  try {
    const args = parseFlags(words, table, syntax);
    if (definition.silent) silent = definition.silent(args);
    if (args.flags.help) {
      const { commandHelp } = await import("./help.ts");
      write("stdout", commandHelp(definition));
      return 0;
    }
    if (args.flags.version) {
      write("stdout", `${meta.name} (pipedrop ${VERSION})\n`);
      return 0;
    }
    return await definition.run(args);
  } catch (error) {
    if (error instanceof Interrupted) return usageStatus ?? error.status;
    if (!silent) complain(messageOf(error));
    if (error instanceof UsageError) return usageStatus ?? WRONG_USAGE;
    return 1;
  }
}
