import type { ClientSeals } from "../../age/seals.ts";
import type { TransientError } from "../../http/client.ts";
import type { Entry } from "../../http/manifest.ts";
import { type Outcome, type Part, partsLine } from "../../http/receipt.ts";
import { after, within } from "../../lib/timers.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { affectsOneFile } from "../../uploader/errors.ts";
import { ManifestClient } from "../../uploader/manifest-client.ts";
import { UploadStopped } from "../../uploader/manifest-transfer.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { checkReadable, type ItemContent, plainContent } from "./content.ts";
import { inState, isPending, type PageItem } from "./item.ts";
import type { XhrBody } from "./request.ts";
import { showResult } from "./result.ts";
import { CANCEL_WITHIN, type PageClient } from "./tus-client.ts";

/** What an encrypted link adds to one attempt. */
export interface Sealing {
  seals: ClientSeals;
  contentOf(blob: Blob): Promise<ItemContent>;
  maxPieceSize: number;
}

/** One attempt at the items that are not stored yet, which keeps their states up to date. */
export class Attempt {
  readonly manifests: ManifestClient<XhrBody>;
  readonly stop = new AbortController();
  /** The results that are being fetched. */
  readonly results: Promise<void>[] = [];
  readonly #client: PageClient;
  readonly #items: PageItem[];
  readonly #paths: string[];
  readonly #sealing?: Sealing;
  /** What ends the upload that an item is in. */
  readonly #uploads = new Map<PageItem, AbortController>();

  constructor(client: PageClient, items: PageItem[], entries: Entry[], sealing?: Sealing) {
    const options = { seals: sealing?.seals, signal: this.stop.signal, onRetry: this.#onRetry.bind(this) };
    this.manifests = new ManifestClient<XhrBody>(client, entries, { ...options, bodyOf: (bytes) => bytes });
    this.#client = client;
    this.#items = items;
    this.#paths = entries.map(({ path }) => path);
    this.#sealing = sealing;
    client.maxPieceSize = Math.min(client.maxPieceSize, sealing?.maxPieceSize ?? Infinity);
  }

  /** Shows an answer, or with `errors` the receipt. */
  apply(outcomes: Outcome[], errors?: Map<number, TransferError>): void {
    outcomes.forEach((outcome, index) => this.show(index, outcome, errors));
  }

  show(index: number, outcome: Outcome, errors?: Map<number, TransferError>): void {
    const item = this.#items[index]!;
    const error = errors?.get(index);
    Object.assign(item, { bundled: false, mayBeStored: item.isForgotten });
    if (outcome.state === "stored") {
      Object.assign(item, { state: "done", sent: item.blob.size, storedAs: outcome.path ?? this.#paths[index] });
      if (outcome.result) this.#showResult(item, this.#client.urlOf(outcome.result));
    } else if (item.state === "too-large" || item.state === "cancelled") return;
    else if (outcome.state !== "wanted") failItem(item, outcome.message);
    else if (errors) failItem(item, error ? this.#client.problemOf(error) : "It did not arrive");
    else if (item.state !== "failed") Object.assign(item, { state: "ready", sent: outcome.offset ?? 0 });
  }

  /** For a run that ends without a receipt. */
  fail(error: unknown, sent: Set<number>): void {
    const cause = error instanceof TransferError && error.code === "unconfirmed" ? error.cause : error;
    const problem = this.#client.problemOf(cause);
    for (const [index, item] of this.#items.entries()) {
      if (item.state !== "done" && sent.has(index)) item.mayBeStored = true;
      if (isPending(item)) failItem(item, problem);
    }
  }

  onCancel(items: PageItem[]): void {
    for (const item of items) this.#uploads.get(item)?.abort();
    // The receipt would tell whether the cancellation came too late.
    const mayGetReceipt = this.manifests.ticket && !this.#client.isQueued && !this.#client.absence;
    if (this.#isCancelled) after(mayGetReceipt ? CANCEL_WITHIN : 0, () => this.stop.abort());
  }

  async send(parts: Part[], onSent: () => void): Promise<void> {
    const items = parts.map(([index]) => this.#items[index]!);
    const stop = new AbortController();
    for (const item of items) {
      Object.assign(item, { state: "sending", bundled: items.length > 1 });
      this.#uploads.set(item, stop);
    }
    let upload: TusUpload<XhrBody> | undefined;
    try {
      upload = await this.#uploadOf(parts, items);
      const { url, hasResult } = await upload.run(stop.signal);
      if (hasResult && !this.#sealing) this.#showResult(items[0]!, url);
    } catch (cause) {
      const error = cause instanceof TransferError ? cause : new TransferError(500, "source_changed", "", { cause });
      const isOwn = stop.signal.aborted || affectsOneFile(error);
      if (isOwn && upload?.url) await within(CANCEL_WITHIN, this.#client.remove(upload.url));
      for (const item of upload?.mayBeStored && !isOwn ? [] : inState(items, "sending")) {
        if (items.length > 1 || !isOwn) Object.assign(item, { state: "ready", sent: 0 });
        else failItem(item, this.#client.problemOf(error));
      }
      throw stop.signal.aborted ? new UploadStopped() : error;
    } finally {
      if (upload?.mayBeStored) onSent();
      for (const item of items) {
        item.mayBeStored ||= upload?.mayBeStored;
        this.#uploads.delete(item);
      }
    }
  }

  async #uploadOf(parts: Part[], items: PageItem[]): Promise<TusUpload<XhrBody>> {
    const line = partsLine(this.manifests.ticket!, parts);
    const blob = new Blob([line, ...items.map(({ blob }, at) => parts[at]![1] > 0 ? blob.slice(parts[at]![1]) : blob)]);
    const content = await this.#sealing?.contentOf(blob) ?? plainContent(blob);
    // The files of a bundle are stored as they come, and a single one may have been in a bundle before.
    const staysInDoubt = items.length > 1 || items[0]!.mayBeStored;
    let failures = 0;
    let confirmed = 0;
    const upload: TusUpload<XhrBody> = new TusUpload(this.#client, {
      content: {
        size: content.size,
        async piece(offset, most) {
          if (failures > 0) await checkReadable(items);
          const end = Math.min(offset + most, content.size);
          return { length: end - offset, body: await content.read(offset, end) };
        },
      },
      metadata: () => this.manifests.metadata,
      onProgress(bytes, isConfirmed) {
        if (isConfirmed && bytes > confirmed) failures = 0;
        if (isConfirmed) confirmed = bytes;
        let left = Math.max(0, content.ownBytes(bytes) - line.length);
        for (const [at, item] of items.entries()) {
          const offset = parts[at]![1];
          const sent = Math.min(offset + left, item.blob.size);
          left -= sent - offset;
          if (!isConfirmed) item.transferred += Math.max(0, sent - item.sent);
          item.mayBeStored = upload.mayBeStored || (staysInDoubt && (item.mayBeStored || !isConfirmed));
          item.sent = sent;
        }
      },
      onRetry: (error) => {
        failures++;
        this.#client.onRetry(error);
      },
    });
    return upload;
  }

  /** For the manifest and the receipt. */
  #onRetry(error: TransientError): void {
    if (this.#isCancelled) this.stop.abort();
    else this.#client.onRetry(error);
  }

  /** Whether the user has cancelled all that was left. */
  get #isCancelled(): boolean {
    return inState(this.#items, "cancelled").length > 0 && !this.#items.some(isPending);
  }

  #showResult(item: PageItem, { href }: URL): void {
    if (item.url === href) return;
    item.url = href;
    this.results.push(showResult(item));
  }
}

function failItem(item: PageItem, problem: string): void {
  Object.assign(item, { state: "failed", sent: 0, bundled: false, problem });
}
