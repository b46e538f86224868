import { lstatSync } from "node:fs";
import process from "node:process";
import { defineCommand, runCommand, type SubCommandsDef } from "citty";
import { type Command, VERSION, WRONG_USAGE } from "./define-command.ts";
import { suggest } from "./flags.ts";
import { complain, write } from "./output/stdio.ts";

/** Each is loaded only when it is run, which keeps start-up short. */
const COMMANDS: Record<string, () => Promise<Command>> = {
  send: async () => (await import("./commands/send.ts")).command,
  receive: async () => (await import("./commands/receive.ts")).command,
  exec: async () => (await import("./commands/exec.ts")).command,
  redirect: async () => (await import("./commands/redirect.ts")).command,
  get: async () => (await import("./commands/get.ts")).command,
  put: async () => (await import("./commands/put.ts")).command,
  relay: async () => (await import("./commands/relay.ts")).command,
  oneshot: async () => (await import("./dialects/oneshot.ts")).command,
  http_file_uploader: async () => (await import("./dialects/http-file-uploader.ts")).command,
  completion: async () => (await import("./commands/completion.ts")).completionCommand(loadCommands),
};

const meta = {
  name: "pipedrop",
  description: "pipedrop moves bytes between a shell and a browser or curl, over a one-time link.",
};

const subCommands: SubCommandsDef = {};
for (const [name, load] of Object.entries(COMMANDS)) {
  // A command parses its own `args`. citty would spend milliseconds on adding camelCase aliases to them, in place.
  subCommands[name] = async () => ({ ...await load(), args: {} });
}

const pipedrop = defineCommand({ meta, subCommands });

const COMMAND_NAMES = Object.keys(COMMANDS);

/** The tools whose command lines pipedrop accepts, as a subcommand or through a symlink of that name. */
export const DIALECTS = ["oneshot", "http_file_uploader"];

/** Loads every command, in the order that help lists them. */
export function loadCommands(): Promise<Command[]> {
  return Promise.all(Object.values(COMMANDS).map((load) => load()));
}

/** Runs a command line, and gives the exit status. */
export async function dispatch([name, ...args]: string[]): Promise<number> {
  if (name === undefined) {
    write("stderr", await overview());
    return WRONG_USAGE;
  }
  if (isCommand(name)) return await runSubCommand(name, args);
  if (name === "help" && isCommand(args[0])) return await runSubCommand(args[0]!, ["--help"]);
  switch (name) {
    case "help":
    case "--help":
    case "-h":
      write("stdout", await overview());
      return 0;
    case "--version":
    case "-v":
      write("stdout", `pipedrop ${VERSION}\n`);
      return 0;
    default:
      if (isPath(name)) return await runSubCommand("send", [name, ...args]);
      complain(`Unknown command "${name}"${await adviceOn(name)}`);
      return WRONG_USAGE;
  }
}

/** Whether a first word that is no command names something to send. */
function isPath(word: string): boolean {
  if (word.startsWith("-")) return false;
  try {
    return lstatSync(word, { throwIfNoEntry: false }) !== undefined;
  } catch {
    // No permission to look, as under Deno. Unless the word is a mistyped command, `send` reports the error.
    return suggest(word, COMMAND_NAMES) === "";
  }
}

/** What to say after a first word that is neither a command nor a path. */
async function adviceOn(word: string): Promise<string> {
  const { BUCKET_ADVICE, inBucket, LINK_ADVICE } = await import("./values.ts");
  const { isLink } = await import("./link-text.ts");
  if (inBucket(word)) return `. ${BUCKET_ADVICE}`;
  if (isLink(word)) return `. ${LINK_ADVICE.command}`;
  const suggestion = suggest(word, COMMAND_NAMES);
  if (suggestion) return suggestion;
  if (word.startsWith("-")) return "; a command or a path comes first, see pipedrop --help";
  return ", and no such file or folder; see pipedrop --help";
}

/** citty's own lookup would also find `constructor`. */
function isCommand(name: string | undefined): boolean {
  return name !== undefined && COMMAND_NAMES.includes(name);
}

async function runSubCommand(name: string, args: string[]): Promise<number> {
  // After `--` the words reach the command untouched by citty's parser, which throws on `-nmy_file`.
  await runCommand(pipedrop, { rawArgs: [name, "--", ...args] });
  // citty drops what a subcommand returns.
  return Number(process.exitCode);
}

async function overview(): Promise<string> {
  const { overviewHelp } = await import("./help.ts");
  return overviewHelp(meta.description, await loadCommands());
}
