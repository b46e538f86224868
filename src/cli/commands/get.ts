import { realpathSync, type Stats } from "node:fs";
import { basename, dirname, resolve, sep } from "node:path";
import { download } from "../../client/download.ts";
import { DiskTarget } from "../../client/node/disk-target.ts";
import { StreamTarget } from "../../client/node/stream-target.ts";
import type { DiskLocation } from "../../client/node/tree-placement.ts";
import { KEPT_FOR_DAYS } from "../../client/node/workspace.ts";
import type { DownloadTarget } from "../../client/target.ts";
import { formatSize } from "../../lib/format.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { IfExists } from "../../sinks/if-exists.ts";
import { defineStrictCommand } from "../define-command.ts";
import { useNativeCipher } from "../encrypt.ts";
import { type FlagTable, UsageError } from "../flags.ts";
import { keyKindOf } from "../link-text.ts";
import { shortPath } from "../output/client-reporter.ts";
import { choice, linkOperand, refuseLink, statOrNothing } from "../values.ts";
import { CLIENT_GROUPS, type ClientContext, type ClientFlags, runClient } from "./client-common.ts";

const FLAGS = {
  "if-exists": {
    type: "enum",
    valueHint: "ACTION",
    options: ["rename", "overwrite", "update", "fail"],
    description: "rename, overwrite, update or fail (rename; fail for your own name)",
  },
} as const satisfies FlagTable;

const STDOUT = ["-", "/dev/stdout"];

export const command = defineStrictCommand<typeof FLAGS & ClientFlags>({
  meta: { name: "get", description: "Download a file or a folder, and resume by itself" },
  usage: ["pipedrop get [FLAGS] LINK [DEST | -]"],
  examples: [
    ["pipedrop get LINK", "into this folder, under the sender's name"],
    ["pipedrop get LINK inbox/", "into another folder"],
    ["pipedrop get LINK report.pdf", "under a name of your own"],
    ["pipedrop get 'LINK#KEY'", "an encrypted link, with its key"],
    ["pipedrop get LINK - | psql app", "to stdout"],
  ],
  groups: { Saving: FLAGS, ...CLIENT_GROUPS },
  operands: "files",

  async run({ flags, operands, rest = [] }) {
    const [word, path = ".", ...excess] = [...operands, ...rest];
    if (word === undefined) throw new UsageError("get needs a link; see pipedrop get --help");
    const link = linkOperand(word);
    if (excess.length > 0) throw new UsageError("Too many destinations: give one folder, one name, or -");
    if (path === "") throw new UsageError("The destination is empty");
    refuseLink("get", path);
    const ifExists = choice("--if-exists", flags["if-exists"], FLAGS["if-exists"].options);
    const dataOnStdout = STDOUT.includes(path);
    if (ifExists && dataOnStdout) throw new UsageError("--if-exists needs a folder or a name");

    return await runClient({ direction: "get", link, flags, dataOnStdout }, async (context) => {
      const stats = dataOnStdout ? undefined : statOrNothing(path);
      const isSpecial = stats !== undefined && !stats.isFile() && !stats.isDirectory();
      if (dataOnStdout || isSpecial) await toStream(link, path, context);
      else await toDisk(link, placeOf(path, stats, ifExists), context);
    });
  },
});

/** As with cp, a path is the folder to save in if it is one or ends in a slash, and else the name to save as. */
function placeOf(path: string, stats: Stats | undefined, ifExists: IfExists | undefined): DiskLocation {
  const isFolder = stats?.isDirectory() || path.endsWith("/") || path.endsWith(sep);
  if (isFolder) return { folder: resolve(path), ifExists: ifExists ?? "rename" };
  // The user chose this name, so a symlink there is followed, and by default a clash fails instead of renaming.
  const target = stats ? realpathSync(path) : resolve(path);
  return { folder: dirname(target), name: basename(target), ifExists: ifExists ?? "fail" };
}

async function toStream(link: URL, path: string, context: ClientContext): Promise<void> {
  const isStdout = STDOUT.includes(path);
  const sink = isStdout
    ? (await import("../../sinks/stdout-sink.ts")).stdoutSink()
    : (await import("../../sinks/file-sink.ts")).fileSink(path);
  await fetchInto(link, await StreamTarget.open(sink, isStdout ? "stdout" : path, context.signal), context);
}

async function toDisk(link: URL, place: DiskLocation, context: ClientContext): Promise<void> {
  const { reporter, signal } = context;
  const target = await DiskTarget.open(place, { link, signal });
  try {
    await fetchInto(link, target, context);
  } catch (error) {
    const code = error instanceof TransferError ? error.code : undefined;
    const kept = await target.close({ keep: true });
    if (kept) {
      const where = `${formatSize(kept.bytes)} in ${shortPath(kept.path)} for ${KEPT_FOR_DAYS} days`;
      reporter.warn(`Keeping ${where}; run get again to continue, with this link or a new one`);
    }
    throw code === "exists" && place.ifExists === "fail" ? withAdvice(error as TransferError) : error;
  }
  await target.close({ keep: false });
}

/** Decrypts on the way where the link has a key. */
async function fetchInto(link: URL, target: DownloadTarget, context: ClientContext): Promise<void> {
  const kind = keyKindOf(link, "download");
  if (!kind) return await download(link, target, context);
  if (kind === "upload") {
    throw new TransferError(405, "wrong_method", "This link takes uploads; use pipedrop put FILE LINK");
  }
  const [{ parseDownloadFragment }, { DecryptingTarget }] = await Promise.all([
    import("../../age/keys.ts"),
    import("../../client/decrypting-target.ts"),
    useNativeCipher(),
  ]);
  const key = parseDownloadFragment(link.hash);
  const bare = Object.assign(new URL(link), { hash: "" });
  await download(bare, await DecryptingTarget.open(target, bare, key), context);
}

function withAdvice({ status, code, message }: TransferError): TransferError {
  return new TransferError(status, code, `${message}; use --if-exists rename, overwrite or update`);
}
