import { isatty } from "node:tty";
import type { StreamSourceOptions } from "../../sources/stream-source.ts";
import type { TransferEvent } from "../../transfer/events.ts";
import type { HandlerOptions } from "../../transfer/exchange.ts";
import type { Source } from "../../transfer/source.ts";
import { defineServerCommand } from "../define-command.ts";
import { newEncryption } from "../encrypt.ts";
import { atMostOne, type FlagTable, UsageError, type Values } from "../flags.ts";
import type { Reporter } from "../output/reporter.ts";
import { isStdin, needArchive, openSource, TYPING_HINT } from "../source.ts";
import { choice, duration, fileName, headerText, inBucket, refuseLink } from "../values.ts";
import { COMMON_GROUPS, type CommonFlags, commonPlan, onDemand, usesStdio } from "./common.ts";

const FLAGS = {
  text: { type: "string", valueHint: "TEXT", description: "Send this text, which the page shows" },
  name: { type: "string", alias: "n", valueHint: "NAME", description: "File name to offer" },
  type: { type: "string", valueHint: "TYPE", description: "Content-Type (from the name)" },
  inline: { type: "boolean", description: "Have browsers show it, with no landing page" },
  encrypt: { type: "boolean", description: "Encrypt with age; the key is in the link" },
  archive: {
    type: "enum",
    alias: "a",
    valueHint: "FORMAT",
    options: ["zip", "tar", "tar.gz"],
    description: "zip, tar or tar.gz, for folders and several paths (zip)",
  },
  exclude: {
    type: "string",
    valueHint: "GLOB",
    repeatable: true,
    description: "Leave out what matches, such as '*.log'",
  },
  "wait-eof": { type: "boolean", description: "Read all of stdin first, so that its size is known" },
  grace: {
    type: "string",
    valueHint: "DURATION",
    description: "Time to fetch again (30s; 10m for what a browser shows)",
  },
} as const satisfies FlagTable;

type Flags = Values<typeof FLAGS & CommonFlags>;

/** What is to be sent, once the command line has been checked. */
type Content = (options: StreamSourceOptions, reporter: Reporter) => Promise<{ source: Source; announced?(): void }>;

export const command = defineServerCommand<typeof FLAGS & CommonFlags>({
  meta: { name: "send", description: "Send a file, folders, text or stdin" },
  usage: ["pipedrop send [FLAGS] [PATH... | - | s3://BUCKET/KEY]"],
  examples: [
    ["pipedrop send report.pdf", "one file, once"],
    ["pipedrop send photos notes.txt", "several paths, as a zip or one by one"],
    ["pipedrop send --text 'Wi-Fi: s3cret'", "text to show and copy"],
    ["pg_dump app | pipedrop send -n app.sql", "the output of a command"],
    ["pipedrop send --encrypt --relay URL tax.pdf", "so that the relay cannot read it"],
    ["pipedrop send --strict --tls key.pem", "a secret"],
  ],
  groups: { Sending: FLAGS, ...COMMON_GROUPS },
  operands: "files",

  async plan({ flags, operands, rest = [] }) {
    const paths = [...operands, ...rest];
    for (const path of paths) if (!inBucket(path)) refuseLink("send", path);
    const type = headerText("--type", flags.type);
    const grace = duration("--grace", flags.grace);
    atMostOne<typeof FLAGS>(flags, "encrypt", "inline");
    const open = await contentOf(paths, flags);
    fileName("--name", flags.name);
    const plan = await commonPlan(flags);
    return {
      ...plan,
      async prepare({ options, fail }) {
        const count = plan.gate.count ?? 1;
        const reading = {
          waitEof: flags["wait-eof"],
          spool: !flags.strict || count > 1,
          onLost: fail,
          onWarning: (text: string) => plan.reporter.warn(text),
        };
        const { source, announced } = await open(reading, plan.reporter);
        const name = flags.name ?? source.name;
        const encrypt = flags.encrypt ? await newEncryption() : undefined;
        const onEvent = flags.inline && count < Infinity ? explainingParts(options, plan.reporter) : options.onEvent;
        return {
          handler: await onDemand(flags, async () => {
            const { send } = await import("../../app/send.ts");
            return send(source, { ...options, onEvent, name, type, inline: flags.inline, grace, encrypt });
          }),
          offer: { kind: "send", name, size: source.size },
          encrypted: encrypt && { fragment: encrypt.downloadFragment(name), key: encrypt.identity },
          announced,
        };
      },
    };
  },
});

/** A player may never fetch every byte, so at its first part the operator learns why the command may not end. */
function explainingParts({ onEvent }: HandlerOptions, reporter: Reporter): (event: TransferEvent) => void {
  let isExplained = false;
  return (event) => {
    onEvent?.(event);
    const isPart = event.event === "failed" && event.code === "partial";
    if (isPart && !isExplained) {
      reporter.notice("The link stays open until a client has every byte. Press Ctrl-C to close it.");
    }
    isExplained ||= isPart || event.event === "done";
  };
}

async function contentOf(paths: string[], flags: Flags): Promise<Content> {
  if (flags.text !== undefined) return givenText(flags.text, paths, flags);
  if (paths.some(inBucket)) return (await import("../s3/sending.ts")).bucketObject(paths, flags);
  return isStdin(paths) ? stdin(paths, flags) : await files(paths, flags);
}

function givenText(text: string, paths: string[], flags: Flags): Content {
  if (paths.length > 0) {
    throw new UsageError("--text cannot be combined with a path; put a text of several words in quotes");
  }
  if (text === "") throw new UsageError("--text needs a value");
  atMostOne<typeof FLAGS>(flags, "text", "archive");
  atMostOne<typeof FLAGS>(flags, "text", "exclude");
  return async () => {
    const { textSource } = await import("../../sources/text/text-source.ts");
    return { source: await textSource(text) };
  };
}

function stdin(paths: string[], flags: Flags): Content {
  const isTyped = isatty(0);
  if (paths.length === 0 && isTyped) throw new UsageError("Nothing to send: name a path, or - to type the text");
  if (flags.archive !== undefined) throw new UsageError("--archive needs a path");
  if (flags.exclude) throw new UsageError("--exclude needs a path");
  if (usesStdio(flags)) throw new UsageError("--inetd uses stdin, so it cannot be sent too");
  return async (options, reporter) => {
    const { pipedSource } = await import("../../sources/text/text-source.ts");
    if (isTyped && options.waitEof) reporter.notice(TYPING_HINT);
    const source = await pipedSource(options);
    if (!isTyped || options.waitEof) {
      await source.readAhead();
      return { source };
    }
    // Waits until the link is shown: a runtime may prompt on the terminal before that, and the hint would scroll away.
    function announced(): void {
      reporter.notice(TYPING_HINT);
      source.readAhead();
    }
    return { source, announced };
  };
}

async function files(named: string[], flags: Flags): Promise<Content> {
  const format = choice("--archive", flags.archive, FLAGS.archive.options);
  const archive = format !== undefined || needArchive(named) ? { format } : undefined;
  const { paths, excludes } = flags.exclude
    ? (await import("../exclude.ts")).exclude(named, flags.exclude)
    : { paths: named, excludes: undefined };
  return async (options, reporter) => ({
    source: await openSource(paths, { ...options, archive, excludes, reporter }),
  });
}
