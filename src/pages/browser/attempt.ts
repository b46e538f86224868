import type { ClientSeals } from "../../age/seals.ts";
import type { TransientError } from "../../http/client.ts";
import type { Entry } from "../../http/manifest.ts";
import { type Outcome, type Part, partsLine } from "../../http/receipt.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { affectsOneFile } from "../../uploader/errors.ts";
import { ManifestClient } from "../../uploader/manifest-client.ts";
import { UploadStopped } from "../../uploader/manifest-transfer.ts";
import { TusUpload } from "../../uploader/tus-upload.ts";
import { checkReadable, type ItemContent, plainContent } from "./content.ts";
import { inState, isPending, type PageItem } from "./item.ts";
import type { XhrBody } from "./request.ts";
import { showResult } from "./result.ts";
import { FAILURES_BEFORE_UNCONFIRMED, type PageClient, retryProblem } from "./tus-client.ts";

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
  #failures = 0;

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
    this.#failures = 0;
    outcomes.forEach((outcome, index) => this.show(index, outcome, errors));
  }

  show(index: number, outcome: Outcome, errors?: Map<number, TransferError>): void {
    const item = this.#items[index]!;
    const isUntouched = item.state === "too-large" || item.state === "cancelled";
    const clean = { problem: "", unconfirmed: false, bundled: false };
    if (outcome.state === "stored") {
      Object.assign(item, {
        state: "done",
        sent: item.blob.size,
        storedAs: outcome.path ?? this.#paths[index],
        ...clean,
      });
      if (outcome.result) this.#showResult(item, this.#client.urlOf(outcome.result));
    } else if (isUntouched) return;
    else if (outcome.state !== "wanted") this.#failItem(item, outcome.message);
    else if (errors) {
      const error = errors.get(index);
      this.#failItem(item, error ? this.#client.problemOf(error) : "It did not arrive", error?.code === "unconfirmed");
    } else if (item.state !== "failed") Object.assign(item, { state: "ready", sent: outcome.offset ?? 0, ...clean });
  }

  /** For a run that ends without a receipt. */
  fail(error: unknown, sent: Set<number>): void {
    const cause = error instanceof TransferError && error.code === "unconfirmed" ? error.cause : error;
    const problem = this.#client.problemOf(cause);
    for (const [index, item] of this.#items.entries()) {
      if (item.state === "done") continue;
      if (sent.has(index)) this.#failItem(item, "", true);
      else if (isPending(item)) this.#failItem(item, problem);
    }
  }

  onCancel(item: PageItem): void {
    this.#uploads.get(item)?.abort();
    if (!this.manifests.ticket || this.#client.isQueued) this.#stopIfCancelled();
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
      if (isOwn && upload?.url) await this.#client.remove(upload.url);
      for (const item of upload?.mayBeStored && !isOwn ? [] : inState(items, "sending")) {
        if (items.length > 1 || !isOwn) Object.assign(item, { state: "ready", sent: 0, problem: "" });
        else this.#failItem(item, this.#client.problemOf(error));
      }
      throw stop.signal.aborted ? new UploadStopped() : error;
    } finally {
      if (upload?.mayBeStored) onSent();
      for (const item of items) this.#uploads.delete(item);
    }
  }

  async #uploadOf(parts: Part[], items: PageItem[]): Promise<TusUpload<XhrBody>> {
    const line = partsLine(this.manifests.ticket!, parts);
    const blob = new Blob([line, ...items.map(({ blob }, at) => parts[at]![1] > 0 ? blob.slice(parts[at]![1]) : blob)]);
    const content = await this.#sealing?.contentOf(blob) ?? plainContent(blob);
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
          if (isConfirmed) Object.assign(item, { problem: "", unconfirmed: false });
          else item.transferred += Math.max(0, sent - item.sent);
          item.sent = sent;
        }
      },
      onRetry(error) {
        const unconfirmed = failures++ >= FAILURES_BEFORE_UNCONFIRMED && upload.mayBeStored;
        for (const item of items) Object.assign(item, { problem: retryProblem(error), unconfirmed });
      },
    });
    return upload;
  }

  /** For the manifest and the receipt. An item that is `sending` then has gone out whole. */
  #onRetry(error: TransientError): void {
    if (this.#stopIfCancelled()) return;
    const isLong = this.#failures++ >= FAILURES_BEFORE_UNCONFIRMED;
    for (const item of this.#items.filter(isPending)) {
      Object.assign(item, { problem: retryProblem(error), unconfirmed: isLong && item.state === "sending" });
    }
  }

  /** Once the user has cancelled all that was left, nothing is waited for. */
  #stopIfCancelled(): boolean {
    const isOver = inState(this.#items, "cancelled").length > 0 && !this.#items.some(isPending);
    if (isOver) this.stop.abort();
    return isOver;
  }

  #showResult(item: PageItem, { href }: URL): void {
    if (item.url === href) return;
    item.url = href;
    this.results.push(showResult(item));
  }

  #failItem(item: PageItem, problem: string, unconfirmed = false): void {
    Object.assign(item, {
      state: "failed",
      sent: 0,
      bundled: false,
      problem: unconfirmed ? "Not confirmed" : problem,
      unconfirmed,
    });
  }
}
