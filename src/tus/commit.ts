import { checkDigest } from "../http/digest.ts";
import { fromStream } from "../lib/chunks.ts";
import { printable } from "../lib/file-name.ts";
import { asTransferError } from "../lib/transfer-error.ts";
import { type ArchiveEntry, saveArchive, type Unpacker } from "../transfer/archive.ts";
import { type Exchange, receiptOf } from "../transfer/exchange.ts";
import { checkCount } from "../transfer/limits.ts";
import { Saver } from "../transfer/saver.ts";
import { DEFAULT_EXPIRY, treesOf } from "../transfer/sink-tree.ts";
import type { Sink, SinkResult, SinkTree } from "../transfer/sink.ts";
import type { Transfer } from "../transfer/transfer.ts";
import { checkAnyStored } from "../transfer/upload.ts";
import { bundleResult } from "./bundle.ts";
import { uploadOf } from "./metadata.ts";
import { type ConsumableStore, type ResumableRecord, type ResumableStore, storeCapabilities } from "./store.ts";
import type { OpenUpload } from "./unfinished.ts";

/** Where whole uploads go: through their store, or for an archive's files straight into the sink. */
export type CommitOptions =
  | { store: ResumableStore; unpack?: undefined }
  | { store: ConsumableStore; unpack: Unpacker; sink: Sink };

/** Verifies an upload whose last byte has come, and moves it to its destination. */
export async function commit(
  exchange: Exchange,
  { batch, item, adopted }: OpenUpload,
  record: ResumableRecord,
  destination: CommitOptions,
): Promise<SinkResult> {
  const count = record.bundle?.count ?? 1;
  checkDigest(record.digest, await item!.sha256());
  await batch.transfer.confirm();
  checkCount(batch.stored + count, { maxFiles: batch.count });
  batch.stored += count;
  try {
    if (!record.bundle) return await store(exchange, batch.transfer, record, destination);
    const how = { exchange, transfer: batch.transfer, unpack: destination.unpack, repeated: adopted };
    const outcome = await storeCapabilities.of(destination.store).commitBundle!(record, how);
    batch.stored -= count - outcome.files;
    return bundleResult(outcome);
  } catch (error) {
    batch.stored -= count;
    throw error;
  }
}

async function store(
  exchange: Exchange,
  transfer: Transfer,
  record: ResumableRecord,
  destination: CommitOptions,
): Promise<SinkResult> {
  const { id, name, type, size = 0, conditions } = record;
  if (destination.unpack) {
    const content = fromStream(await destination.store.read(id));
    try {
      const found = await destination.unpack({ name, type, size, content, isStored: true });
      if (Symbol.asyncIterator in found) {
        const saver = new Saver(exchange, transfer, destination.sink, { conditions });
        // Under the upload's id, so that a process which finds it half unpacked goes on in the same folder.
        const tree = (await treesOf(destination.sink))(id, DEFAULT_EXPIRY);
        try {
          const result = await storeArchive(exchange, saver, found, tree);
          await destination.store.consume(id);
          return result;
        } finally {
          await tree.discard();
        }
      }
    } finally {
      await content.cancel?.(undefined);
    }
    // It is not an archive, so the per-file limits have not been applied to it yet.
    transfer.quota.checkRoom(name, size);
    transfer.quota.countFile();
    transfer.quota.countBytes(size);
  }
  return await destination.store.commit(id, uploadOf(record, exchange.request));
}

async function storeArchive(
  exchange: Exchange,
  saver: Saver,
  entries: AsyncIterable<ArchiveEntry>,
  tree: SinkTree,
): Promise<SinkResult> {
  try {
    await saveArchive(saver, entries, tree);
    await saver.commit();
    checkAnyStored(exchange.receipt);
  } catch (cause) {
    const error = asTransferError(cause, "Cannot save the upload");
    await saver.discard(error);
    for (const reply of saver.replies) reply.close?.();
    throw error;
  }
  const { skipped } = receiptOf(exchange);
  if (saver.replies.length > 0 || skipped.length === 0) return { reply: saver.replies[0] };
  // The protocol has no place for these names but the reply that a client may fetch afterwards.
  const lines = skipped.map((name) => `Not saved: "${printable(name)}"\n`);
  return { reply: new File(lines, "not-saved.txt", { type: "text/plain;charset=utf-8" }) };
}
