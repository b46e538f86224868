import { setMaxListeners } from "node:events";
import { basename, resolve } from "node:path";
import { isatty } from "node:tty";
import { findFiles } from "../../client/node/put-files.ts";
import { openJournal } from "../../client/node/put-journal.ts";
import type { Encrypting } from "../../client/put/envelope.ts";
import { onlyFile, type OutgoingStream, type Payload } from "../../client/put/payload.ts";
import { put } from "../../client/put/put.ts";
import type { Chunks } from "../../lib/chunks.ts";
import { randomHex } from "../../lib/hex.ts";
import { pause } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { stdinChunks } from "../../sources/stream-source.ts";
import { readSpecialFile } from "../../system/io/special-file.ts";
import { Spool } from "../../system/io/spool.ts";
import { reasonOf } from "../../system/io/system-error.ts";
import { defineStrictCommand } from "../define-command.ts";
import { useNativeCipher } from "../encrypt.ts";
import { type FlagTable, UsageError, type Values } from "../flags.ts";
import { isLink, keyKindOf } from "../link-text.ts";
import { replyOutput } from "../output/put-reply.ts";
import { PutSummary } from "../output/put-summary.ts";
import { isStdin, needArchive, TYPING_HINT } from "../source.ts";
import { fileName, linkOperand, statOrNothing } from "../values.ts";
import { CLIENT_GROUPS, type ClientContext, type ClientFlags, runClient } from "./client-common.ts";

/** Milliseconds to wait for a signal at EOF. Ctrl-C also ends the program that feeds us, whose EOF may come first. */
const SIGNAL_WITHIN = 25;

const FLAGS = {
  name: { type: "string", alias: "n", valueHint: "NAME", description: "File name to give one file, or stdin" },
  exclude: {
    type: "string",
    valueHint: "GLOB",
    repeatable: true,
    description: "Leave out what matches, such as '*.log'",
  },
  encrypt: { type: "boolean", description: "Encrypt for a link that has no key, and print the new key" },
} as const satisfies FlagTable;

type Flags = Values<typeof FLAGS & ClientFlags>;

export const command = defineStrictCommand<typeof FLAGS & ClientFlags>({
  meta: { name: "put", description: "Upload files, folders or stdin to a link" },
  usage: ["pipedrop put [FLAGS] PATH... LINK", "pipedrop put [FLAGS] - LINK"],
  examples: [
    ["pipedrop put video.mp4 LINK", "one file; run it again to resume"],
    ["pipedrop put photos notes.txt LINK", "several paths, as one transfer"],
    ["pipedrop put --encrypt tax.pdf LINK", "to a drop service that is not to read it"],
    ["pg_dump app | pipedrop put -n app.sql - LINK", "the output of a command"],
  ],
  groups: { Sending: FLAGS, ...CLIENT_GROUPS },
  operands: "files",

  async run({ flags, operands, rest = [] }) {
    const { paths, link } = pathsAndLink([...operands, ...rest]);
    checkFlags(paths, flags);
    // Any upload may bring a reply for stdout, so JSON cannot go there.
    const run = { direction: "put", link, flags, dataOnStdout: flags.json } as const;
    return await runClient(run, (context) => upload(context, { paths, link }, flags));
  },
});

interface Operands {
  paths: string[];
  link: URL;
}

function pathsAndLink(words: string[]): Operands {
  const paths = words.slice(0, -1);
  const last = words.at(-1);
  const misplaced = paths.some(isLink);
  if (misplaced) throw new UsageError("The link goes last, and only one: pipedrop put PATH... LINK");
  if (last === undefined || !isLink(last.trim())) throw new UsageError("A link is missing: pipedrop put PATH... LINK");
  if (paths.length === 0) throw new UsageError("Nothing to send: name a path before the link, or - for stdin");
  return { paths, link: linkOperand(last) };
}

function checkFlags(paths: string[], { name, exclude }: Flags): void {
  fileName("--name", name);
  if (isStdin(paths)) {
    if (exclude) throw new UsageError("--exclude needs a path");
  } else if (name !== undefined && needArchive(paths)) {
    throw new UsageError("--name needs one file, or - for stdin");
  }
}

async function upload(context: ClientContext, { paths, link: given }: Operands, flags: Flags): Promise<void> {
  const { http, reporter, signal } = context;
  const encrypting = await encryptingOf(given, flags);
  const link = Object.assign(new URL(given), { hash: "" });
  // Each of the uploads that run at once listens to it.
  setMaxListeners(0, signal);
  const payload = await payloadOf(context, paths, flags);
  const isMany = "files" in payload && payload.files.length > 1;
  const summary = isMany && !flags.json ? new PutSummary(reporter, payload.files) : undefined;
  const { print, end } = replyOutput(flags.json || flags.quiet ? undefined : reporter.notice);
  const { event } = summary ?? reporter;
  const { notice, warn } = reporter;
  const places = [flags.name ?? "", ...paths.map((path) => path === "-" ? path : resolve(path))];
  const identity = [link.origin, link.pathname.replace(/\/$/, ""), link.search, ...places];
  // The key is part of the journal's identity: a file stored under one key, or none, must be resent under another.
  if (encrypting) identity.push(encrypting.isForLink ? `#${encrypting.recipient}` : "--encrypt");
  const journal = () => openJournal(identity, places);
  try {
    await put({ http, signal, event, notice, warn, print }, link, payload, journal, encrypting);
  } finally {
    end();
  }
  summary?.finish();
}

/** Nothing where the link has no key and none is asked for. */
async function encryptingOf(link: URL, { encrypt }: Flags): Promise<Encrypting | undefined> {
  const kind = keyKindOf(link, "upload");
  // A user who gives a key expects encryption, and a download key cannot encrypt an upload.
  if (kind === "download") {
    throw new TransferError(405, "wrong_method", "This link's key is for a download. To fetch it, use pipedrop get");
  }
  if (!kind && !encrypt) return undefined;
  const [{ parseUploadFragment }, { encryptingEach, encryptingFor }] = await Promise.all([
    import("../../age/keys.ts"),
    import("../../client/put/encrypting.ts"),
    useNativeCipher(),
  ]);
  return kind ? encryptingFor(parseUploadFragment(link.hash)) : encryptingEach;
}

async function payloadOf(context: ClientContext, paths: string[], flags: Flags): Promise<Payload> {
  const { reporter, signal } = context;
  const [first] = paths as [string];
  if (isStdin(paths)) {
    const stream = outgoingStream(flags.name ?? "stdin", stdinChunks(), signal);
    if (!isatty(0)) return stream;
    reporter.notice(TYPING_HINT);
    // A bar would be drawn over what is being typed.
    return onlyFile(await stream.measure());
  }
  const stats = paths.length === 1 ? statOrNothing(first) : undefined;
  if (stats?.isFIFO() || stats?.isCharacterDevice() || stats?.isBlockDevice()) {
    return outgoingStream(flags.name ?? basename(first), readSpecialFile(first, { isFifo: stats.isFIFO() }), signal);
  }
  const found = flags.exclude ? (await import("../exclude.ts")).exclude(paths, flags.exclude) : undefined;
  const tree = await findFiles(found?.paths ?? paths, found?.excludes);
  if (tree.files.length + tree.others.length === 0) {
    throw new TransferError(400, "no_file", "Nothing to send: there is no file in those paths");
  }
  if (flags.name !== undefined) tree.files[0]!.name = flags.name;
  return tree;
}

function outgoingStream(name: string, source: Chunks, signal: AbortSignal): OutgoingStream {
  const chunks: Chunks = {
    async read() {
      const chunk = await source.read().catch((cause) => {
        throw new TransferError(500, "io", `Cannot read "${name}": ${reasonOf(cause)}`, { cause });
      });
      if (!chunk) await pause(SIGNAL_WITHIN);
      signal.throwIfAborted();
      return chunk;
    },
  };

  async function measure() {
    const spool = new Spool();
    await spool.fill(chunks, () => false);
    spool.end();
    const { size } = spool;
    const key = randomHex(8);
    const entry = { path: name, kind: "file", size, stamp: key } as const;
    return { name, size, key, entry, open: (start: number) => spool.chunks({ start, end: size }) };
  }

  return { name, chunks, measure };
}
