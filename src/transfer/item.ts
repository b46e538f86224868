import type { Chunks } from "../lib/chunks.ts";
import { toHex } from "../lib/hex.ts";
import { drain, tap } from "../lib/stages.ts";
import type { TransferError } from "../lib/transfer-error.ts";
import { createHasher, type Hasher } from "./connection.ts";
import { failedEvent, newEventId, type TransferEvent } from "./events.ts";
import type { Exchange } from "./exchange.ts";
import type { Quota } from "./limits.ts";

/** What is known of an item before its bytes move. */
export interface ItemDescription {
  name: string;
  size?: number;
  /** The offset at which this transfer resumes it. Default: 0. */
  offset?: number;
  /** Whether to take its SHA-256. Default: where the events need it. */
  hashed?: boolean;
  /** Opens the whole content again, for a hash that could not be computed during the transfer. */
  reread?(): Promise<Chunks>;
}

const PROGRESS_INTERVAL = 100;

/** One file of a transfer, or a program's output, or a redirect: what one `id` in the events stands for. */
export class Item {
  readonly name: string;
  /** Bytes transferred, including earlier attempts. */
  bytes = 0;
  readonly #exchange: Exchange;
  readonly #description: ItemDescription;
  readonly #quota: Quota;
  readonly #onEnd: () => void;
  #id = 0;
  /** Present from its start to its end. */
  #emit?: (event: TransferEvent) => void;
  #nextProgress = 0;
  /** Present only if it has been given every byte so far. */
  #hasher?: Hasher;
  #hashesOwnBytes = true;
  #sha256?: string;

  constructor(exchange: Exchange, description: ItemDescription, quota: Quota, onEnd: () => void) {
    this.name = description.name;
    this.#exchange = exchange;
    this.#description = description;
    this.#quota = quota;
    this.#onEnd = onEnd;
  }

  /** Says where the next byte belongs. */
  async seek(offset: number): Promise<void> {
    if (offset !== this.bytes) this.#hasher = undefined;
    this.#quota.countBytes(offset - this.bytes);
    this.bytes = offset;
    if (offset === 0 && this.#hashed) this.#hasher = await createHasher(this.#exchange.connection);
  }

  /** Hashes the bytes that `watch` supplies instead of those transferred. Without `watch`, the hash uses `reread`. */
  hashInstead(watch?: (look: (chunk: Uint8Array) => void) => void): void {
    const hasher = this.#hasher = watch && this.#hasher;
    this.#hashesOwnBytes = false;
    if (hasher) watch!((chunk) => hasher.update(chunk));
  }

  /** Throws if the limits do not allow the item to reach this size. */
  expect(size: number | undefined): void {
    if (size !== undefined) this.#quota.checkRoom(this.name, size, this.bytes);
  }

  /** Emits the `start` event, once. An item that fails before this has no events of its own. */
  start(): void {
    if (this.#id !== 0) return;
    const { options, client } = this.#exchange;
    this.#id = newEventId();
    this.#emit = options.onEvent;
    this.#emit?.({ event: "start", id: this.#id, name: this.name, peer: client.address, size: this.#description.size });
    if (this.bytes > 0) this.#reportProgress();
  }

  /** The stage that every item's bytes pass, in either direction: limits, hash and progress. */
  meter(chunks: Chunks): Chunks {
    return tap(chunks, (chunk) => {
      this.expect(this.bytes + chunk.length);
      this.#quota.countBytes(chunk.length);
      if (this.#hashesOwnBytes) this.#hasher?.update(chunk);
      this.bytes += chunk.length;
      this.#reportProgress();
    });
  }

  /** The hash of a whole item, in hex; nothing where none is wanted or can be had. */
  async sha256(): Promise<string | undefined> {
    if (!this.#hashed || this.#sha256) return this.#sha256;
    const { reread } = this.#description;
    if (!this.#hasher && reread) {
      const hasher = await createHasher(this.#exchange.connection);
      await drain(tap(await reread(), (chunk) => hasher.update(chunk)));
      this.#hasher = hasher;
    }
    if (this.#hasher) this.#sha256 = toHex(this.#hasher.digest());
    return this.#sha256;
  }

  /** Reports the item as stored or delivered. */
  async done({ name = this.name, path }: { name?: string; path?: string } = {}, skipped: string[] = []): Promise<void> {
    const sha256 = this.#exchange.options.sha256 ? await this.sha256() : undefined;
    this.#emit?.({
      event: "done",
      id: this.#id,
      name,
      bytes: this.bytes,
      path,
      sha256,
      ...skipped.length > 0 && { skipped },
    });
    this.#end();
  }

  /** Reports the item as failed, and returns its bytes to the quota. */
  fail(error: TransferError): void {
    this.#emit?.(failedEvent(this.#id, error));
    this.#quota.countBytes(-this.bytes);
    this.bytes = 0;
    this.#end();
  }

  get #hashed(): boolean {
    return this.#description.hashed ?? Boolean(this.#exchange.options.sha256);
  }

  #reportProgress(): void {
    if (!this.#emit || Date.now() < this.#nextProgress) return;
    this.#nextProgress = Date.now() + PROGRESS_INTERVAL;
    this.#emit({ event: "progress", id: this.#id, bytes: this.bytes });
  }

  #end(): void {
    this.#emit = undefined;
    this.#onEnd();
  }
}
