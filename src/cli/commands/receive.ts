import { resolve } from "node:path";
import { directorySink } from "../../sinks/atomic-sink.ts";
import { type DirectoryStore, directoryStore } from "../../sinks/directory-store.ts";
import { echoing } from "../../sinks/echo.ts";
import type { IfExists } from "../../sinks/if-exists.ts";
import { isRealFolder, stateFolderOf } from "../../sinks/state-folder.ts";
import type { Sink } from "../../transfer/sink.ts";
import type { ConsumableStore } from "../../tus/store.ts";
import { defineServerCommand } from "../define-command.ts";
import { newEncryption } from "../encrypt.ts";
import { type Arguments, atMostOne, type FlagTable, given, UsageError } from "../flags.ts";
import { programStreams } from "../output/stdio.ts";
import { choice, fileContent, inBucket, integer, refuseLink, size } from "../values.ts";
import { COMMON_GROUPS, type CommonFlags, commonPlan, onDemand, usesStdio } from "./common.ts";

const FLAGS = {
  output: { type: "string", alias: "o", valueHint: "FILE", description: "Save as this file, replacing it atomically" },
  field: { type: "string", valueHint: "NAME", description: "Take only a form's parts of this name" },
  "if-exists": {
    type: "enum",
    valueHint: "ACTION",
    options: ["rename", "overwrite", "update", "fail"],
    description: "rename, overwrite, update or fail (rename)",
  },
  "max-size": { type: "string", valueHint: "SIZE", description: "Largest file, such as 50KB or 2GiB (no limit)" },
  "max-files": { type: "string", valueHint: "N", description: "Most files in one transfer (100,000)" },
  "max-total": { type: "string", valueHint: "SIZE", description: "Most bytes stored in one transfer (no limit)" },
  unpack: { type: "boolean", description: "Store a tar or tar.gz upload as its files" },
  encrypt: { type: "boolean", description: "Take only uploads encrypted with the key in the link" },
  echo: { type: "boolean", description: "Reply with the first stored file" },
  reply: { type: "boolean", description: "Reply with the program's output" },
  page: { type: "string", valueHint: "FILE", description: "Serve this HTML in place of the upload page" },
} as const satisfies FlagTable;

type Flags = typeof FLAGS & CommonFlags;

type SinkChoice =
  | { kind: "folder" | "file" | "bucket"; path: string }
  | { kind: "stdout" }
  | { kind: "program"; command: string[] };

export const command = defineServerCommand<Flags>({
  meta: { name: "receive", description: "Take uploads into a folder, a file, stdout or a program" },
  usage: ["pipedrop receive [FLAGS] [DIR | - | s3://BUCKET/PREFIX/]", "pipedrop receive [FLAGS] -- PROGRAM [ARG...]"],
  examples: [
    ["pipedrop receive inbox", "one transfer into a folder"],
    ["pipedrop receive - | tar xz", "one file to stdout"],
    ["pipedrop receive --reply -- sha256sum", "into a program, answering with its output"],
    ["pipedrop receive --keep --ask-password", "a standing drop box"],
  ],
  groups: { Receiving: FLAGS, ...COMMON_GROUPS },
  operands: "folders",
  takesProgram: true,

  async plan(args) {
    const { flags } = args;
    const target = targetOf(args);
    if (flags.unpack && target.kind !== "folder" && target.kind !== "bucket") {
      throw new UsageError("--unpack needs a folder or a bucket");
    }
    // A reply would go back in clear, and another page would not encrypt.
    for (const flag of ["echo", "reply", "page"] as const) atMostOne<Flags>(flags, "encrypt", flag);
    const ifExists = choice("--if-exists", flags["if-exists"], FLAGS["if-exists"].options);
    const settings = {
      field: flags.field,
      maxSize: size("--max-size", flags["max-size"]),
      maxFiles: integer("--max-files", flags["max-files"], 1),
      maxTotal: size("--max-total", flags["max-total"]),
      page: flags.page === undefined ? undefined : fileContent(flags.page),
      replies: flags.reply || flags.echo,
    };
    const programPrints = target.kind === "program" && !flags.reply;
    const plan = await commonPlan(flags, target.kind === "stdout" || programPrints);
    // Uploads to stdout go one at a time, so the others belong in the queue.
    if (target.kind === "stdout") plan.gate.jobs = 1;
    return {
      ...plan,
      async prepare({ options, fail }) {
        const { sink, store, destination } = await openTarget(target, flags, ifExists, fail);
        const encrypt = flags.encrypt ? await newEncryption() : undefined;
        return {
          handler: await onDemand(flags, async () => {
            const { receive, receiveAndUnpack } = await import("../../app/receive.ts");
            if (!flags.unpack) return receive(sink, { ...options, ...settings, encrypt, resumable: store });
            let { unpack } = await import("../../sinks/unpack/unpacker.ts");
            if (encrypt) {
              const { wholeFirst } = await import("../../sinks/unpack/whole-first.ts");
              unpack = wholeFirst(unpack, settings);
            }
            return receiveAndUnpack(sink, { ...options, ...settings, encrypt, resumable: store!, unpack });
          }),
          offer: { kind: "receive", destination, unpacks: flags.unpack, replies: settings.replies },
          encrypted: encrypt && { fragment: encrypt.uploadFragment, key: encrypt.recipient },
          async finish(spent) {
            // Only a client that sends a manifest can resume under another link.
            const randomLink = flags.path === undefined && flags.unix === undefined;
            if (spent || randomLink || encrypt) await store?.discard?.();
            const state = stateFolderOf(destination);
            if (target.kind !== "folder" || !isRealFolder(state)) return;
            plan.reporter.notice(`What is unfinished stays in "${state}" for 24 hours, so that it can be resumed`);
          },
        };
      },
    };
  },
});

function targetOf({ flags, operands, rest }: Arguments<Flags>): SinkChoice {
  const { output } = flags;
  atMostOne<Flags>(flags, "echo", "reply");
  const destinations = [...operands, output, rest].filter(given);
  if (destinations.length > 1) {
    throw new UsageError("Too many destinations: give one of a folder, -, --output FILE and -- PROGRAM");
  }
  if (rest?.length === 0) throw new UsageError("A program is missing after --");
  if (flags.reply && !rest) throw new UsageError("--reply needs a program after --");
  const [folder = "."] = operands;
  const path = output ?? folder;
  if (path === "") throw new UsageError("The destination is empty");
  if (inBucket(folder)) return { kind: "bucket", path };
  refuseLink("receive", path);
  if (flags["if-exists"] && (rest || path === "-")) throw new UsageError("--if-exists needs a folder or --output");
  if (path === "-" && usesStdio(flags)) throw new UsageError("--inetd uses stdout, so uploads cannot go there");
  if (rest) return { kind: "program", command: rest };
  if (path === "-") return { kind: "stdout" };
  return { kind: output === undefined ? "folder" : "file", path };
}

async function openTarget(
  target: SinkChoice,
  flags: Arguments<Flags>["flags"],
  ifExists: IfExists | undefined,
  onLost: (error: Error) => void,
): Promise<{ sink: Sink; store?: ConsumableStore & Partial<DirectoryStore>; destination: string }> {
  const { echo, reply } = flags;
  const withEcho = (sink: Sink) => (echo ? echoing(sink) : sink);
  switch (target.kind) {
    case "folder":
      return {
        sink: directorySink(target.path, { ifExists, echo }),
        store: directoryStore(target.path, { ifExists, echo }),
        destination: resolve(target.path),
      };
    case "bucket": {
      const { openBucket } = await import("../s3/receiving.ts");
      return await openBucket(target.path, { ifExists, echo, unpack: flags.unpack });
    }
    case "file": {
      const { fileSink } = await import("../../sinks/file-sink.ts");
      return { sink: fileSink(target.path, { ifExists, echo, onLost }), destination: resolve(target.path) };
    }
    case "stdout": {
      const { stdoutSink } = await import("../../sinks/stdout-sink.ts");
      return { sink: withEcho(stdoutSink({ onLost })), destination: "stdout" };
    }
    case "program": {
      const { programSink } = await import("../../programs/program-sink.ts");
      const sink = programSink(target.command, { reply, ...programStreams(usesStdio(flags)) });
      return { sink: withEcho(sink), destination: `the program ${target.command[0]}` };
    }
  }
}
