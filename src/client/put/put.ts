/** Sends files or a stream to a link, in the best way that it takes them. */
import { Batch, fileMetadata } from "./batch.ts";
import { discover } from "./discover.ts";
import { Journal, type JournalStore } from "./journal.ts";
import type { OutgoingFile, OutgoingStream, Payload, PutContext } from "./payload.ts";
import { putPlainly } from "./plain.ts";
import { Reports } from "./reports.ts";
import { printResult } from "./results.ts";
import { beginBatch, takeUp } from "./resume.ts";
import { StreamWindow } from "./stream-window.ts";
import { batchMetadata, TusClient } from "./tus-client.ts";
import { type Stored, TusUpload } from "./tus-upload.ts";

/** Each file gets a `done` or a `failed` event, unless this throws an error that holds for all that are left. */
export async function put(
  context: PutContext,
  link: URL,
  payload: Payload,
  openJournal: () => Promise<JournalStore>,
): Promise<void> {
  const endpoint = await discover(context.http, link);
  const reports = new Reports(context, endpoint.url.host);
  if (endpoint.kind === "plain") return await putPlainly(context, endpoint, payload, reports);
  if (!Array.isArray(payload) && !endpoint.defersLength) payload = [await payload.measure()];

  const client = new TusClient(context, endpoint);
  const store = await openJournal();
  const journal = new Journal(store, endpoint.url);
  try {
    if (Array.isArray(payload)) await putFiles(client, journal, reports, payload);
    else await putStream(client, journal, reports, payload);
  } finally {
    if (Array.isArray(payload) && isWorthKeeping(journal, payload)) store.close();
    else store.remove();
  }
}

function isWorthKeeping({ stored, unfinished }: Journal, files: OutgoingFile[]): boolean {
  const isStored = ({ key }: OutgoingFile) => stored.has(key);
  return !files.every(isStored) && (unfinished.length > 0 || files.some(isStored));
}

async function putFiles(client: TusClient, journal: Journal, reports: Reports, files: OutgoingFile[]): Promise<void> {
  const remainder = await takeUp(client, journal, files);
  const stored = files.filter(({ key }) => journal.stored.has(key));
  if (stored.length > 0 || remainder.begun.length > 0) {
    const detail = stored.length > 0 ? `, which has stored ${stored.length} of ${files.length} files` : "";
    client.context.notice(`Resuming an earlier run${detail}`);
  }
  for (const file of stored) reports.done(file, file.size);
  await new Batch(client, journal, reports, remainder).send();
}

/** No later run can resume a stream, so the journal has only its batch, for such a run not to wait behind. */
async function putStream(client: TusClient, journal: Journal, reports: Reports, stream: OutgoingStream): Promise<void> {
  const { context } = client;
  const content = new StreamWindow(stream.chunks);
  context.signal.addEventListener("abort", () => content.close(context.signal.reason));
  await content.gather();
  const batch = await beginBatch(client, journal, 1);
  const file = { name: stream.name, size: content.size };
  const upload = new TusUpload(client, {
    content,
    metadata: { ...fileMetadata(file), ...batchMetadata(batch) },
    onCreate() {},
    onProgress: reports.start([file]),
  });
  let stored: Stored;
  try {
    stored = await upload.run();
  } catch (error) {
    if (upload.url) await client.remove(upload.url);
    throw error;
  }
  reports.done(file, content.size!, stored.name);
  await printResult(context, stored, Promise.resolve()).catch((error) => reports.resultLost(file, error));
}
