import type { Exchange } from "../transfer/exchange.ts";
import { archiveLimits, Quota, type UploadLimits } from "../transfer/limits.ts";
import { Transfer } from "../transfer/transfer.ts";
import type { ResumableRecord } from "./store.ts";

/** Milliseconds that a batch with no bytes yet may keep others waiting. Its client may have missed our reply. */
const UNSTARTED_PATIENCE = 5000;
/** Milliseconds after `leave` in which a request counts as already in flight, and not as the client's return. */
const IN_FLIGHT_FOR = 1000;

/** A batch's callbacks. */
interface BatchHooks {
  /** Its turn went to a client that was waiting. */
  onYield(): void;
  /** The batch expects nothing more: every file is stored, or one was given up and none is open. */
  onSettled(): Promise<void>;
}

/** Uploads that are one transfer, across all their requests. */
export class Batch {
  readonly count: number;
  readonly transfer: Transfer;
  /** The ids of its unfinished uploads. */
  readonly open = new Set<string>();
  /** The ids of its committed uploads whose records are still in the store. */
  readonly kept = new Set<string>();
  /** Files committed, or being committed. */
  stored = 0;
  /** Whether a byte has arrived. */
  started = false;
  /** Whether an upload was refused, cancelled or lost. A retry may still make the batch whole. */
  broken = false;
  readonly #hooks: BatchHooks;
  readonly #unpacks: boolean;
  readonly #containers: Quota;
  #requests = 0;
  /** When its client called `leave`, unless it has come back since. */
  #leftAt?: number;
  #stallTimeout = Infinity;

  constructor(count: number, limits: UploadLimits & { unpacks: boolean }, hooks: BatchHooks) {
    this.count = count;
    this.transfer = new Transfer(limits);
    this.#unpacks = limits.unpacks;
    this.#containers = new Quota(archiveLimits(limits));
    this.#hooks = hooks;
  }

  get whole(): boolean {
    return this.stored >= this.count;
  }

  /** The quota for an upload's bytes. Bundles and possible archives have their own; their files use the transfer's. */
  quotaFor({ bundle }: ResumableRecord): Quota {
    return bundle || this.#unpacks ? this.#containers : this.transfer.quota;
  }

  /** Records that the client has gone, so that a waiting client gets the turn without a stall timeout. */
  leave(): Promise<void> {
    this.#leftAt = Date.now();
    return this.review();
  }

  /** Does one request's work under the batch's turn, waiting for one where it holds none. */
  async during<T>(exchange: Exchange, work: () => Promise<T>): Promise<T> {
    this.#requests++;
    if (this.#leftAt !== undefined && Date.now() - this.#leftAt > IN_FLIGHT_FOR) this.#leftAt = undefined;
    this.#stallTimeout = exchange.stallTimeout;
    try {
      await this.transfer.enter(exchange);
      return await work();
    } finally {
      this.#requests--;
      await this.review();
    }
  }

  /** Between requests: ends the transfer if the batch is settled, and else offers its turn to whoever waits. */
  async review(): Promise<void> {
    if (this.#requests > 0) return;
    const { transfer } = this;
    const givenUp = this.open.size === 0 && (this.broken || this.stored + this.kept.size === 0);
    if (!this.whole && !givenUp) return transfer.rest(this.#patience, this.#hooks.onYield);
    if (!transfer.hasTurn) return await this.#hooks.onSettled();
    transfer.beforeEnd(this.#hooks.onSettled);
    await (this.whole ? transfer.succeed() : transfer.suspend());
  }

  /** Milliseconds for which the batch may keep others waiting between its requests. */
  get #patience(): number {
    if (this.#leftAt !== undefined) return 0;
    return this.started ? this.#stallTimeout : Math.min(this.#stallTimeout, UNSTARTED_PATIENCE);
  }
}
