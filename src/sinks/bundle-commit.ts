/** Stores the files of a bundle whose last byte has come. */
import { fromStream } from "../lib/chunks.ts";
import { chunksOf, collect } from "../lib/stages.ts";
import { asTransferError } from "../lib/transfer-error.ts";
import type { Receipt } from "../transfer/exchange.ts";
import { describeUpload, type IncomingFile } from "../transfer/incoming.ts";
import { Saver } from "../transfer/saver.ts";
import { type BundledFile, readBundle } from "../tus/bundle-reader.ts";
import { timeFrom } from "../tus/metadata.ts";
import type { BundleCommit, BundleOutcome, ResumableRecord } from "../tus/store.ts";
import { atomicSink } from "./atomic-sink.ts";
import type { FolderDestination } from "./destination.ts";

/** A complete bundle's content, and where its files go. */
export interface BundlePlaces {
  content: ReadableStream<Uint8Array>;
  /** When its last byte came, in epoch milliseconds. */
  wholeSince: number;
  destination: FolderDestination;
}

/** Files that one `Saver` has been given, up to the first that fails. */
interface FileGroup {
  saver: Saver;
  receipt: Receipt;
  /** Their indexes in the bundle, in the receipt's order. */
  indexes: number[];
}

/**
 * Stores each file that can be stored. The client resends any other as an upload of its own, and so learns why it is
 * refused. An archive is left to be resent too, since only its own upload can report which members were skipped.
 */
export async function commitBundle(
  { size, bundle, conditions }: ResumableRecord,
  { exchange, transfer, unpack, repeated }: BundleCommit,
  { content, wholeSince, destination }: BundlePlaces,
): Promise<BundleOutcome> {
  const sink = atomicSink(destination);
  const listedNames: string[] = [];
  const stored = new Map<number, Receipt["files"][number]>();

  function startGroup(): FileGroup {
    const receipt: Receipt = { files: [], skipped: [] };
    const saver = new Saver({ ...exchange, receipt }, transfer, sink, { conditions });
    return { saver, receipt, indexes: [] };
  }

  async function endGroup({ saver, receipt, indexes }: FileGroup, failure?: unknown): Promise<void> {
    const discard = (cause: unknown) => saver.discard(asTransferError(cause, "Cannot save the upload"));
    await (failure ? discard(failure) : saver.commit().catch(discard));
    receipt.files.forEach((file, position) => stored.set(indexes[position]!, file));
  }

  /** Nothing for a file that is not to be saved. */
  async function prepare(listed: BundledFile, index: number): Promise<IncomingFile | undefined> {
    const { size, content } = listed;
    const file = {
      ...describeUpload(listed.name, listed.type),
      size,
      modified: timeFrom(listed.lastModified),
      content,
    };
    if (repeated) {
      const bytes = await collect(content);
      file.content = chunksOf(bytes);
      const name = await destination.find(file.name, { bytes, since: wholeSince });
      if (name !== undefined) {
        transfer.quota.countBytes(size);
        stored.set(index, { name, size });
        return undefined;
      }
    }
    const found = unpack ? await unpack(file) : file;
    return Symbol.asyncIterator in found ? undefined : found;
  }

  const chunks = fromStream(content);
  let group = startGroup();
  try {
    for await (const listed of readBundle(chunks, size!, bundle!.count)) {
      const index = listedNames.push(listed.name) - 1;
      try {
        const file = await prepare(listed, index);
        if (!file) continue;
        group.indexes.push(index);
        await group.saver.save(file);
      } catch (error) {
        await endGroup(group, error);
        group = startGroup();
      }
    }
  } catch (error) {
    // Once a file may have been stored, only an outcome keeps the client from sending it twice.
    if (listedNames.length === 0) throw error;
  } finally {
    await endGroup(group);
    await chunks.cancel?.(undefined);
  }

  const outcome: BundleOutcome = { files: stored.size, bytes: 0, exceptions: {} };
  for (let index = 0; index < bundle!.count; index++) {
    const file = stored.get(index);
    outcome.bytes += file?.size ?? 0;
    if (!file || file.name !== listedNames[index]) outcome.exceptions[index] = file?.name ?? null;
  }
  return outcome;
}
