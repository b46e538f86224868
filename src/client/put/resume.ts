/** Resumes an earlier run, as far as the files are still the same. */
import { randomHex } from "../../lib/hex.ts";
import { exceptionsOf } from "../../uploader/replies.ts";
import { batchMetadata, type BatchName } from "../../uploader/tus-client.ts";
import type { Journal } from "./journal.ts";
import type { OutgoingFile } from "./payload.ts";
import type { PutClient } from "./put-client.ts";

/** The files of one upload. Several are a bundle. */
export interface Parcel {
  files: OutgoingFile[];
  /** The upload's address, if an earlier run has created it. */
  url?: URL;
}

export interface Remainder {
  batch: BatchName;
  /** The files that are not stored yet. */
  files: OutgoingFile[];
  /** The uploads that carry some of them already. */
  begun: Parcel[];
}

/** Without `resumes`, files that an earlier run has begun start again. */
export async function resumeEarlier(
  client: PutClient,
  journal: Journal,
  all: OutgoingFile[],
  resumes: boolean,
): Promise<Remainder> {
  const byKey = new Map(all.map((file) => [file.key, file]));
  const begun: Parcel[] = [];
  for (const { url, keys } of journal.unfinished) {
    const files = keys.flatMap((key) => byKey.get(key) ?? []);
    if (resumes && files.length === keys.length) begun.push({ files, url });
    else await giveUp(client, journal, url, keys);
  }
  const unstored = () => all.filter(({ key }) => !journal.stored.has(key));

  // The server counts a transfer once it has as many files as it was first told, and takes none beyond them.
  const { batch, counted } = journal;
  if (batch && counted + unstored().length === batch.count) return { batch, files: unstored(), begun };
  for (const { url, keys } of journal.unfinished) await giveUp(client, journal, url, keys);
  const files = unstored();
  return { batch: await beginBatch(client, journal, files.length), files, begun: [] };
}

/**
 * Sends every file again, since each has its own key, which an earlier run may never have printed. The journal is used
 * only to delete that run's unfinished uploads, which would keep the link busy.
 */
export async function startOver(client: PutClient, journal: Journal, files: OutgoingFile[]): Promise<Remainder> {
  for (const { url } of journal.unfinished) {
    await client.remove(url);
    journal.ended(url);
  }
  journal.stored.clear();
  return { batch: await beginBatch(client, journal, files.length), files, begun: [] };
}

/** Begins a batch. The previous one is ended first, so that the new one does not wait for its turn behind it. */
export async function beginBatch(client: PutClient, journal: Journal, count: number): Promise<BatchName> {
  await endBatch(client, journal);
  const batch = { id: randomHex(16), count };
  journal.setBatch(batch);
  return batch;
}

/** Ends the journal's batch, and gives up its turn if the server is still waiting for more files. */
export async function endBatch(client: PutClient, journal: Journal): Promise<void> {
  const { batch, counted } = journal;
  if (!batch) return;
  if (counted < batch.count) await client.leave(batchMetadata(batch));
  journal.setBatch(null);
}

/** Discards an upload, unless its last byte had arrived. */
async function giveUp(client: PutClient, journal: Journal, url: URL, keys: string[]): Promise<void> {
  const stored = await client.findStored(url);
  if (!stored) {
    await client.remove(url);
    return journal.ended(url);
  }
  const exceptions = keys.length > 1 ? await exceptionsOf(client.http, stored) : {};
  journal.ended(url, keys.filter((_, index) => exceptions[index] !== null));
}
