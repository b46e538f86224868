import { exec } from "../../programs/exec.ts";
import { defineServerCommand } from "../define-command.ts";
import { type FlagTable, UsageError } from "../flags.ts";
import { programStreams } from "../output/stdio.ts";
import { environment, headerText, size } from "../values.ts";
import { COMMON_GROUPS, type CommonFlags, commonPlan, usesStdio } from "./common.ts";

const FLAGS = {
  cgi: { type: "boolean", description: "The program may print headers before its output" },
  "strict-cgi": { type: "boolean", description: "The program must print headers, as RFC 3875 says" },
  env: {
    type: "string",
    valueHint: "K=V",
    repeatable: true,
    description: "Set a variable for the program; K alone passes ours on",
  },
  dir: { type: "string", valueHint: "DIR", description: "The program's working directory" },
  type: { type: "string", valueHint: "TYPE", description: "The reply's Content-Type (text/plain)" },
  "max-size": { type: "string", valueHint: "SIZE", description: "Largest request body, such as 50KB (no limit)" },
} as const satisfies FlagTable;

export const command = defineServerCommand<typeof FLAGS & CommonFlags>({
  meta: { name: "exec", description: "Run a program with the request on its stdin, and reply with its stdout" },
  usage: ["pipedrop exec [FLAGS] -- PROGRAM [ARG...]"],
  examples: [
    ["pipedrop exec -- tr a-z A-Z", "filter one request"],
    ["pipedrop exec --keep --cgi -- ./hook.sh", "a standing CGI script"],
  ],
  groups: { Running: FLAGS, ...COMMON_GROUPS },
  takesProgram: true,

  async plan({ flags, operands, rest }) {
    if (!rest?.length || operands.length > 0) throw new UsageError("The program goes after --, as in: exec -- date");
    const settings = {
      cgi: flags["strict-cgi"] ? "strict" as const : flags.cgi,
      env: environment(flags.env),
      dir: flags.dir,
      type: headerText("--type", flags.type),
      maxSize: size("--max-size", flags["max-size"]),
      stderr: programStreams(usesStdio(flags)).stderr,
    };
    return {
      ...await commonPlan(flags),
      prepare: ({ options }) => ({
        handler: exec(rest, { ...options, ...settings }),
        offer: { kind: "exec", program: rest[0]! },
      }),
    };
  },
});
