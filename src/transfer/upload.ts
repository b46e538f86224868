import { declaredDigest } from "../http/digest.ts";
import type { Chunks } from "../lib/chunks.ts";
import { drain } from "../lib/stages.ts";
import { deferred } from "../lib/timers.ts";
import { asTransferError, TransferError } from "../lib/transfer-error.ts";
import type { ArchiveEntry, Unpacker } from "./archive.ts";
import type { Conditions } from "./conditions.ts";
import { holdingReply, replyHold } from "./duplex.ts";
import { reportRefusal } from "./events.ts";
import { checkUnspent, type Exchange, type Receipt } from "./exchange.ts";
import type { FileFinder, IncomingFile, IncomingFiles } from "./incoming.ts";
import type { UploadLimits } from "./limits.ts";
import { type RequestBody, requestBody } from "./request-body.ts";
import { Saver } from "./saver.ts";
import { FailureWithReply, sinkReply } from "./sink-reply.ts";
import type { Sink, SinkTree } from "./sink.ts";
import { Transfer } from "./transfer.ts";

/** How one request's files are found and stored. */
export interface RequestUploadOptions extends UploadLimits {
  find: FileFinder;
  unpack?: Unpacker;
  /** The preconditions for each file. */
  conditions?: Conditions;
  /** Count the transfer once a sink has been opened, even if it then fails. */
  spendOnOpen?: boolean;
}

/** Statuses that get a `failed` event: they refuse the upload itself, while others refuse it a turn. */
const REPORTED_STATUSES = [400, 413, 415];

/**
 * Stores what one request carries, as one transfer, and fills in the exchange's receipt. Gives the sink's reply where
 * it has one, which may be before the request has ended.
 */
export async function upload(
  exchange: Exchange,
  sink: Sink,
  options: RequestUploadOptions,
): Promise<Response | undefined> {
  const transfer = new Transfer(options);
  const { body, digests, files, bodyEnded } = await admit(exchange, transfer, options);
  const deferCommits = digests.length > 0 || files.checkedAtEnd;
  const earlyReply = deferred<"early">();
  const saver = new Saver(exchange, transfer, sink, {
    deferCommits,
    conditions: options.conditions,
    onEarlyReply: () => Promise.resolve(replyHold(exchange.request)).then(() => earlyReply.resolve("early")),
    onSinkError: body.cancel,
  });

  const trees: SinkTree[] = [];
  const discardTrees = () => Promise.all(trees.map((tree) => tree.discard()));

  async function saveArchive({ name }: IncomingFile, entries: AsyncIterable<ArchiveEntry>): Promise<void> {
    const [{ saveArchive }, { newTree }] = await Promise.all([import("./archive.ts"), import("./sink-tree.ts")]);
    const { skipped } = exchange.receipt;
    const before = skipped.length;
    trees.push(await newTree(sink));
    await saveArchive(saver, entries, trees.at(-1)!);
    saver.afterCommit(async () => {
      if (skipped.length === before) return;
      const archive = await transfer.add(exchange, { name, hashed: false });
      archive.start();
      await archive.done({}, skipped.slice(before));
    });
    if (!deferCommits) await saver.commit();
  }

  async function store(): Promise<void> {
    try {
      for await (const file of files) {
        const found = options.unpack ? await options.unpack(file) : file;
        if (Symbol.asyncIterator in found) await saveArchive(file, found);
        else await saver.save(found);
      }
      if (deferCommits) await drain(body);
      await saver.commit();
      checkAnyStored(exchange.receipt);
    } catch (cause) {
      const error = asTransferError(await saver.firstFailure(cause), "Cannot save the upload");
      body.cancel(error);
      transfer.beforeEnd(() => saver.discard(error).then(discardTrees));
      await transfer.fail(error, { spends: options.spendOnOpen && saver.opened });
      throw error;
    }
    if (trees.length > 0) await discardTrees();
    await transfer.succeed();
  }

  const stored = store();
  const sources = saver.replies;
  const closeReplies = () => sources.forEach((source) => source.close?.());
  function onEnd(): void {
    closeReplies();
    // An upload that is still running may add more.
    stored.then(closeReplies, closeReplies);
  }

  try {
    const first = await Promise.race([stored, earlyReply.promise]);
    if (first === "early") {
      return sinkReply(exchange, {
        sources,
        finished: stored,
        excused: () => !bodyEnded(),
        onEnd,
      });
    }
  } catch (error) {
    closeReplies();
    if (!(error instanceof FailureWithReply)) throw error;
    return sinkReply(exchange, { sources: [error.reply], status: error.status, onEnd: () => error.reply.close?.() });
  }
  return sources.length > 0 ? sinkReply(exchange, { sources, onEnd }) : undefined;
}

/** A request that has its turn, and has not been read yet. */
interface Admitted {
  body: RequestBody;
  /** The hashes that its headers declare. */
  digests: string[];
  files: IncomingFiles;
  bodyEnded(): boolean;
}

/** Refuses what the headers rule out, and only then waits for a turn. */
async function admit(exchange: Exchange, transfer: Transfer, { find }: RequestUploadOptions): Promise<Admitted> {
  const { headers } = exchange.request;
  try {
    const declared = [declaredDigest(headers, "content-digest"), declaredDigest(headers, "repr-digest")];
    const digests = declared.filter((digest) => digest !== undefined);
    const body = requestBody(exchange, digests);
    let ended = false;
    const watched: Chunks = {
      async read() {
        const chunk = await body.read();
        ended = !chunk;
        return chunk;
      },
    };
    const files = find(exchange, holdingReply(exchange, watched));
    if (files.begin) {
      // A client without the key must not hold the turn, nor spend a strict link by getting it.
      await checkUnspent(exchange);
      await files.begin();
    }
    await transfer.enter(exchange);
    return { body, digests, files, bodyEnded: () => ended };
  } catch (cause) {
    const error = asTransferError(cause, "Cannot save the upload");
    if (REPORTED_STATUSES.includes(error.status)) reportRefusal(exchange.options, error);
    throw error;
  }
}

/** Refuses an upload of which nothing was stored, and names what was passed over. */
export function checkAnyStored({ files, skipped }: Receipt): void {
  if (files.length > 0) return;
  const passed = skipped.length > 0 ? `; not saved: ${skipped.map((name) => `"${name}"`).join(", ")}` : "";
  throw new TransferError(400, "no_file", `Cannot save the upload: no file was chosen${passed}`);
}
