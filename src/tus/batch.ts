import type { Exchange } from "../transfer/exchange.ts";
import { archiveLimits, Quota, type UploadLimits } from "../transfer/limits.ts";
import { Transfer } from "../transfer/transfer.ts";

/** How long a batch that no byte has reached may keep others waiting. Its client may never have learnt of it. */
const UNSTARTED_PATIENCE = 5000;

/** What a batch tells its owner. */
export interface BatchHooks {
  /** Its turn went to a client that was waiting. */
  onYield(): void;
  /** Nothing more is expected of it: every file is stored, or one was given up and none is open. */
  onSettled(): Promise<void>;
}

/** Uploads that are one transfer, across all their requests. */
export class Batch {
  readonly count: number;
  readonly transfer: Transfer;
  /** What its uploads count against as they arrive. Archives have limits of their own, and their files the transfer's. */
  readonly arriving: Quota;
  /** The ids of its unfinished uploads. */
  readonly open = new Set<string>();
  /** The ids of its committed uploads whose records are still in the store. */
  readonly kept = new Set<string>();
  /** Uploads committed, or being committed. */
  stored = 0;
  /** Whether a byte has arrived. */
  started = false;
  /** Whether an upload was refused, cancelled or lost. A retry may still make the batch whole. */
  broken = false;
  readonly #hooks: BatchHooks;
  #requests = 0;
  #stallTimeout = Infinity;

  constructor(count: number, limits: UploadLimits & { unpacks: boolean }, hooks: BatchHooks) {
    this.count = count;
    this.transfer = new Transfer(limits);
    this.arriving = limits.unpacks ? new Quota(archiveLimits(limits)) : this.transfer.quota;
    this.#hooks = hooks;
  }

  get whole(): boolean {
    return this.stored >= this.count;
  }

  /** Does one request's work under the batch's turn, waiting for one where it holds none. */
  async during<T>(exchange: Exchange, work: () => Promise<T>): Promise<T> {
    this.#requests++;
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
    const givenUp = this.open.size === 0 && (this.broken || this.stored === 0);
    if (!this.whole && !givenUp) {
      const patience = this.started ? this.#stallTimeout : Math.min(this.#stallTimeout, UNSTARTED_PATIENCE);
      return transfer.rest(patience, this.#hooks.onYield);
    }
    if (!transfer.hasTurn) return await this.#hooks.onSettled();
    transfer.beforeEnd(this.#hooks.onSettled);
    await (this.whole ? transfer.succeed() : transfer.suspend());
  }
}
