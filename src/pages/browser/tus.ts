/** Sends one item of a batch that has no manifest, and keeps its state and its problem up to date for the page. */
import { RefusalError, type TransientError } from "../../http/client.ts";
import { nameMetadata } from "../../http/tus.ts";
import { after } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import type { Confirmation } from "../../uploader/replies.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { checkReadable } from "./content.ts";
import type { PageItem } from "./item.ts";
import { CANCEL_WITHIN, type PageClient } from "./tus-client.ts";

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
    mayBeStored: item.mayBeStored,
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
    } else item.transferred += Math.max(0, sent - item.sent);
    Object.assign(item, { sent, mayBeStored: upload.mayBeStored });
  }

  function onRetry(error: TransientError): void {
    // The check whether a cancellation came too late is not retried.
    if (item.state === "cancelled") return stop.abort();
    failures++;
    client.onRetry(error);
  }

  async function run(): Promise<void> {
    await settle(upload.run(stop.signal));
    // A cancellation may have come too late.
    if (stop.signal.aborted && item.state === "cancelled" && upload.mayBeStored) {
      stop = new AbortController();
      after(CANCEL_WITHIN, () => stop.abort());
      await settle(upload.inquire(stop.signal));
    }
    Object.assign(item, { url: upload.url?.href, mayBeStored: upload.mayBeStored });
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
    Object.assign(item, { state: "failed", problem });
  }

  return { ended: run(), stop: () => stop.abort() };
}
