import type { FlagTable } from "./flags.ts";
import type { Command } from "./plan.ts";

export const VERSION = "0.1.0";

/** The tools that pipedrop stands in for, also when it is started through a link of their name. */
export const DIALECTS = ["oneshot", "http_file_uploader"];

/** Each is loaded only when it is run, which keeps start-up short. */
const MODULES: Record<string, () => Promise<{ command: unknown }>> = {
  send: () => import("./commands/send.ts"),
  receive: () => import("./commands/receive.ts"),
  exec: () => import("./commands/exec.ts"),
  redirect: () => import("./commands/redirect.ts"),
  oneshot: () => import("./dialects/oneshot.ts"),
  http_file_uploader: () => import("./dialects/http-file-uploader.ts"),
};

export const COMMAND_NAMES = Object.keys(MODULES);

/** Loads one of {@link COMMAND_NAMES}. */
export async function loadCommand(name: string): Promise<Command> {
  return (await MODULES[name]!()).command as Command;
}

/** All of a command's flags. */
export function flagsOf({ groups }: Command): FlagTable {
  return Object.assign({}, ...Object.values(groups));
}
