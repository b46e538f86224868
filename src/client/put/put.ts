/** Sends files or a stream to a link, in the best way that it takes them. */
import { missingKey } from "../../age/errors.ts";
import { promisesToConfirm } from "../../lib/random.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Confirmation } from "../../uploader/replies.ts";
import { batchMetadata } from "../../uploader/tus-client.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { PutQueue } from "./batch.ts";
import { discover, type PlainEndpoint, type TusEndpoint } from "./discover.ts";
import { type Encrypting, plainEnvelope } from "./envelope.ts";
import { putWithManifest } from "./manifest.ts";
import { Journal, type JournalStore } from "./journal.ts";
import {
  type LeftOut,
  onlyFile,
  type OutgoingFile,
  type OutgoingStream,
  type OutgoingTree,
  type Payload,
  type PutContext,
} from "./payload.ts";
import { putPlainly } from "./plain.ts";
import { PutClient } from "./put-client.ts";
import { Reports } from "./reports.ts";
import { beginBatch, endBatch, resumeEarlier, startOver } from "./resume.ts";
import { StreamWindow } from "./stream-window.ts";

const NO_RECEIPT = "This server gives no receipt, so a relay could drop or rename files unnoticed";

/** Each file gets a `done` or a `failed` event, unless this throws an error that holds for all that are left. */
export async function put(
  context: PutContext,
  link: URL,
  payload: Payload,
  openJournal: () => Promise<JournalStore>,
  encrypting?: Encrypting,
): Promise<void> {
  const endpoint = await discover(context.http, link);
  checkEncryption(endpoint, encrypting);
  const reports = new Reports(context, endpoint.url.host, "files" in payload ? payload.files.length : 1);
  if ("files" in payload) {
    reports.skip(payload.skipped);
    for (const { path, reason } of payload.unreadable) reports.error("io", `Leaving out "${path}": ${reason}`);
  }
  if (endpoint.kind === "plain") {
    return await putPlainly(context, endpoint, withoutManifest(payload, reports), reports);
  }
  if (!("files" in payload) && !endpoint.defersLength) payload = onlyFile(await payload.measure());
  await putByTus(new PutClient(context, endpoint), link, payload, await openJournal(), reports, encrypting);
}

async function putByTus(
  client: PutClient,
  link: URL,
  payload: Payload,
  store: JournalStore,
  reports: Reports,
  encrypting?: Encrypting,
): Promise<void> {
  const journal = new Journal(store, client.server.url);
  const recipient = encrypting?.recipient;
  // A relay can drop a header, but cannot change the link.
  const mustConfirm = recipient !== undefined && promisesToConfirm(link);
  // A batch that an older release began is finished as one. Files with keys of their own have no names to list.
  const mayList = journal.stored.size + journal.unfinished.length === 0 && encrypting?.isForLink !== false;
  if (mustConfirm || (client.server.manifests && mayList)) {
    await endBatch(client, journal);
    return await putWithManifest(client, payload, { store, id: journal.transfer }, reports, recipient);
  }

  if (recipient) client.context.warn(NO_RECEIPT);
  reports.hidesNames = encrypting !== undefined;
  let files: OutgoingFile[] = [];
  try {
    const content = withoutManifest(payload, reports);
    if (Array.isArray(content)) await putFiles(client, journal, reports, files = content, encrypting);
    else await putStream(client, journal, reports, content, encrypting);
  } finally {
    if (isWorthKeeping(journal, files)) store.close();
    else store.remove();
  }
}

/** Without a manifest only files travel. */
function withoutManifest(payload: Payload, reports: Reports): OutgoingFile[] | OutgoingStream {
  if (!("files" in payload)) return payload;
  reports.skip(linksAndEmptyFolders(payload));
  if (payload.files.length > 0) return payload.files;
  throw new TransferError(400, "no_file", "Nothing to send: there is no file in those paths");
}

function linksAndEmptyFolders({ files, others }: OutgoingTree): LeftOut[] {
  const paths = [...files.map(({ name }) => name), ...others.map(({ path }) => path)];
  const parents = new Set(paths.map((path) => path.slice(0, path.lastIndexOf("/") + 1)));
  return others.filter(({ path }) => !parents.has(`${path}/`)).map(({ path, kind }) => {
    return { path, reason: `this server takes no ${kind === "link" ? "symbolic links" : "empty folders"}` };
  });
}

/** Refuses before a name or a byte is sent, so that nothing goes in clear or under a key that the server lacks. */
function checkEncryption(endpoint: TusEndpoint | PlainEndpoint, encrypting: Encrypting | undefined): void {
  const hasKey = encrypting?.isForLink === true;
  const wantsKey = endpoint.isEncrypted;
  if (wantsKey && !hasKey) throw missingKey();
  if (hasKey && !wantsKey) {
    throw new TransferError(400, "wrong_key", "This link has a key, but its server has none; ask for a new link");
  }
  if (!encrypting || endpoint.kind === "tus") return;
  if (hasKey) throw new TransferError(400, "bad_name", "An encrypted link takes no name after it; use --name");
  throw new TransferError(400, "refused", "--encrypt needs a pipedrop that takes uploads, or another tus server");
}

function isWorthKeeping({ stored, unfinished }: Journal, files: OutgoingFile[]): boolean {
  const isStored = ({ key }: OutgoingFile) => stored.has(key);
  return !files.every(isStored) && (unfinished.length > 0 || files.some(isStored));
}

async function putFiles(
  client: PutClient,
  journal: Journal,
  reports: Reports,
  files: OutgoingFile[],
  encrypting?: Encrypting,
): Promise<void> {
  const remainder = encrypting?.isForLink === false
    ? await startOver(client, journal, files)
    : await resumeEarlier(client, journal, files, !encrypting);
  const stored = files.filter(({ key }) => journal.stored.has(key));
  if (stored.length > 0 || remainder.begun.length > 0) {
    const detail = stored.length > 0 ? `, which has stored ${stored.length} of ${files.length} files` : "";
    client.context.notice(`Resuming an earlier run${detail}`);
  }
  for (const file of stored) reports.done(file, file.size);
  await new PutQueue(client, journal, reports, remainder, encrypting).send();
}

/** A stream cannot be resumed. The journal records only its batch, so that a later run need not wait behind it. */
async function putStream(
  client: PutClient,
  journal: Journal,
  reports: Reports,
  stream: OutgoingStream,
  encrypting?: Encrypting,
): Promise<void> {
  const { context } = client;
  const envelope = await encrypting?.envelopeFor(stream) ?? plainEnvelope(stream);
  const content = new StreamWindow(envelope.aroundStream(stream.chunks));
  context.signal.addEventListener("abort", () => content.close(context.signal.reason));
  await content.gather();
  const batch = await beginBatch(client, journal, 1);
  const file = { name: stream.name, size: content.size && envelope.contentSize(content.size) };
  const onProgress = reports.start([file]);
  const upload = new TusUpload(client, {
    content,
    metadata: () => ({ ...envelope.metadata, ...batchMetadata(batch) }),
    onProgress: (sent) => onProgress(envelope.contentSize(sent)),
  });
  let stored: Confirmation;
  try {
    stored = await upload.run(context.signal);
  } catch (error) {
    if (upload.mayBeStored) await envelope.printKey?.(context, Promise.resolve());
    if (upload.url) await client.remove(upload.url);
    throw error;
  }
  reports.done(file, envelope.contentSize(content.size!), envelope.pathOf(stored));
  await envelope.printResult(context, stored, Promise.resolve()).catch((error) => reports.resultLost(file, error));
}
