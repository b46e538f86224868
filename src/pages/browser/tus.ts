/** Sends one item with the upload engine, and keeps its state and its problem up to date for the page. */
import { RefusalError, type TransientError } from "../../http/client.ts";
import { RELAY_HEADER } from "../../http/relay.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { type Confirmation, exceptionsOf } from "../../uploader/replies.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { isBundle } from "./bundle.ts";
import { inState, type PageItem } from "./item.ts";
import type { XhrBody } from "./request.ts";
import type { PageClient } from "./tus-client.ts";

export interface RunningUpload {
  ended: Promise<void>;
  /** Ends what is under way, once the item's state is `cancelled`. */
  stop(): void;
}

/** What an upload gets from its batch. */
export interface BatchContext {
  client: PageClient;
  /** The metadata that makes it part of the batch. */
  metadata: Record<string, string>;
  /** Called when the item has got a URL. */
  onCreate(): void;
  /** Called when its progress or its problem may have changed. */
  onChange(): void;
}

/** The bytes that are sent for an item. Where one of its functions throws, the item fails as unreadable. */
export interface ItemContent {
  size: number;
  /** Begins anew, and gives the metadata of the upload that is about to be created. */
  begin(): Record<string, string> | Promise<Record<string, string>>;
  /** Some of its bytes, which are valid until the next call. */
  read(start: number, end: number): XhrBody | Promise<XhrBody>;
  /** How many of the item's own bytes are in the first `sent`. */
  ownBytes(sent: number): number;
}

const FAILURES_BEFORE_UNCONFIRMED = 3;
const UNREADABLE = "Cannot read it: it has changed or is gone";
const LINK_REFUSED_STATUSES = [401, 403, 404, 410];

/** Sends an item until it is stored, refused or cancelled. It outlasts any break in the connection. */
export function startUpload(item: PageItem, content: ItemContent, batch: BatchContext): RunningUpload {
  const { client, onChange } = batch;
  let stop = new AbortController();
  let failures = 0;
  let confirmed = 0;

  const upload = new TusUpload(client, {
    content: { size: content.size, piece },
    metadata: async () => ({ ...await content.begin(), ...batch.metadata }),
    url: item.url ? new URL(item.url) : undefined,
    onCreate({ href }) {
      item.url = href;
      batch.onCreate();
    },
    onProgress,
    onRetry,
  });

  async function piece(offset: number, most: number) {
    // A file that has changed or gone fails just as a broken connection does.
    if (failures > 0 && await isAnyUnreadable(isBundle(item) ? item.members : [item])) throw new Error(UNREADABLE);
    const end = Math.min(offset + most, content.size);
    return { length: end - offset, body: await content.read(offset, end) };
  }

  function onProgress(bytes: number, isConfirmed: boolean): void {
    const sent = content.ownBytes(bytes);
    if (isConfirmed) {
      if (bytes > confirmed) failures = 0;
      confirmed = bytes;
      Object.assign(item, { problem: "", unconfirmed: false });
    } else item.transferred += Math.max(0, sent - item.sent);
    item.sent = sent;
    onChange();
  }

  function onRetry({ code, refusal }: TransientError): void {
    // The check whether a cancellation came too late is not retried.
    if (item.state === "cancelled") return stop.abort();
    item.problem = (code === "busy" || code === "stopped") && refusal?.reason || "Connection lost";
    item.unconfirmed = failures++ >= FAILURES_BEFORE_UNCONFIRMED && upload.mayBeStored;
    onChange();
  }

  async function run(): Promise<void> {
    await settle(upload.run(stop.signal));
    // A cancellation may have come too late. A bundle's other files go again only once the server says it lacks them.
    while (stop.signal.aborted && item.state === "cancelled" && (upload.mayBeStored || isBundle(item))) {
      const hasOthers = isBundle(item) && inState(item.members, "sending").length > 0;
      if (hasOthers) item.state = "sending";
      stop = new AbortController();
      await settle(upload.inquire(stop.signal));
      if (!hasOthers) break;
    }
    item.url = upload.url?.href;
  }

  async function settle(outcome: Promise<Confirmation | undefined>): Promise<void> {
    try {
      const confirmation = await outcome;
      if (confirmation) await finish(confirmation);
      else item.state = "cancelled";
    } catch (error) {
      if (!stop.signal.aborted) {
        fail(error instanceof TransferError && error.code === "unconfirmed" ? error.cause : error);
      }
    }
  }

  async function finish(confirmation: Confirmation): Promise<void> {
    client.isLinkSpent ||= confirmation.isLinkSpent;
    if (isBundle(item)) {
      item.exceptions = await exceptionsOf(client.http, confirmation, { signal: stop.signal, onRetry });
    } else Object.assign(item, { storedAs: confirmation.name, hasResult: confirmation.hasResult });
    item.state = "done";
  }

  function fail(error: unknown): void {
    let problem = error instanceof TransferError && error.code === "bad_reply" ? error.message : UNREADABLE;
    if (error instanceof RefusalError) {
      const { status, code, replyHeaders } = error;
      const isSpentAtRelay = replyHeaders.get(RELAY_HEADER) === "spent";
      problem = isSpentAtRelay ? "This link has been used" : error.reason ?? error.message;
      const endsLink = isSpentAtRelay || code === "wrong_key";
      if (endsLink || (!upload.url && LINK_REFUSED_STATUSES.includes(status))) client.refusal = problem;
      if (endsLink || (code === "spent" && error.reason)) client.isLinkSpent = true;
    }
    const unconfirmed = upload.mayBeStored;
    Object.assign(item, { state: "failed", problem: unconfirmed ? "Not confirmed" : problem, unconfirmed });
  }

  return { ended: run(), stop: () => stop.abort() };
}

async function isAnyUnreadable(items: PageItem[]): Promise<boolean> {
  return !await areReadable(items.map(({ blob }) => blob)) && await canReadBlobs();
}

/** WebKit can read no blob at all once a page has begun to be left, and that says nothing of the files. */
export function canReadBlobs(): Promise<boolean> {
  return areReadable([new Blob(["-"])]);
}

function areReadable(blobs: Blob[]): Promise<boolean> {
  return Promise.all(blobs.map((blob) => blob.slice(0, 1).arrayBuffer())).then(() => true, () => false);
}
