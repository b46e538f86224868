/** Sends one item of a batch that has no manifest, and keeps its state and its problem up to date for the page. */
import { RefusalError, type TransientError } from "../../http/client.ts";
import { nameMetadata } from "../../http/tus.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Confirmation } from "../../uploader/replies.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { checkReadable } from "./content.ts";
import type { PageItem } from "./item.ts";
import { FAILURES_BEFORE_UNCONFIRMED, type PageClient, retryProblem } from "./tus-client.ts";

export interface RunningUpload {
  ended: Promise<void>;
  /** Ends what is under way, once the item's state is `cancelled`. */
  stop(): void;
}

/** What an upload gets from its batch. */
interface BatchContext {
  client: PageClient;
  /** The metadata that makes it part of the batch. */
  metadata: Record<string, string>;
  /** Called when the item has got a URL. */
  onCreate(): void;
  /** Called with a message of the server's that holds for every file, such as that the link is spent. */
  onLinkRefused(problem: string): void;
}

const LINK_REFUSED_STATUSES = [401, 403, 404, 410];

/** Sends an item until it is stored, refused or cancelled. It outlasts any break in the connection. */
export function startUpload(item: PageItem, batch: BatchContext): RunningUpload {
  const { client } = batch;
  const { blob, path } = item;
  let stop = new AbortController();
  let failures = 0;
  let confirmed = 0;

  const upload = new TusUpload(client, {
    content: { size: blob.size, piece },
    metadata: () => ({
      ...nameMetadata(path),
      filetype: blob.type,
      lastModified: blob instanceof File ? String(blob.lastModified) : "",
      ...batch.metadata,
    }),
    url: item.url ? new URL(item.url) : undefined,
    onCreate({ href }) {
      item.url = href;
      batch.onCreate();
    },
    onProgress,
    onRetry,
  });

  async function piece(offset: number, most: number) {
    if (failures > 0) await checkReadable([item]);
    const body = blob.slice(offset, offset + most);
    return { length: body.size, body };
  }

  function onProgress(sent: number, isConfirmed: boolean): void {
    if (isConfirmed) {
      if (sent > confirmed) failures = 0;
      confirmed = sent;
      Object.assign(item, { problem: "", unconfirmed: false });
    } else item.transferred += Math.max(0, sent - item.sent);
    item.sent = sent;
  }

  function onRetry(error: TransientError): void {
    // The check whether a cancellation came too late is not retried.
    if (item.state === "cancelled") return stop.abort();
    item.problem = retryProblem(error);
    item.unconfirmed = failures++ >= FAILURES_BEFORE_UNCONFIRMED && upload.mayBeStored;
  }

  async function run(): Promise<void> {
    await settle(upload.run(stop.signal));
    // A cancellation may have come too late.
    if (stop.signal.aborted && item.state === "cancelled" && upload.mayBeStored) {
      stop = new AbortController();
      await settle(upload.inquire(stop.signal));
    }
    item.url = upload.url?.href;
  }

  async function settle(outcome: Promise<Confirmation | undefined>): Promise<void> {
    try {
      const confirmation = await outcome;
      if (confirmation) finish(confirmation);
      else item.state = "cancelled";
    } catch (error) {
      if (!stop.signal.aborted) {
        fail(error instanceof TransferError && error.code === "unconfirmed" ? error.cause : error);
      }
    }
  }

  function finish({ isLinkSpent, name, hasResult }: Confirmation): void {
    client.isLinkSpent ||= isLinkSpent;
    Object.assign(item, { state: "done", storedAs: name, hasResult });
  }

  function fail(error: unknown): void {
    const problem = client.problemOf(error);
    const isRefused = error instanceof RefusalError && !upload.url && LINK_REFUSED_STATUSES.includes(error.status);
    if (isRefused || client.isLinkSpent) batch.onLinkRefused(problem);
    const unconfirmed = upload.mayBeStored;
    Object.assign(item, { state: "failed", problem: unconfirmed ? "Not confirmed" : problem, unconfirmed });
  }

  return { ended: run(), stop: () => stop.abort() };
}
