import { archiveLimits, Quota, type UploadLimits } from "../transfer/limits.ts";
import { LongTransfer } from "./long-transfer.ts";
import type { ResumableRecord } from "./store.ts";

/** A batch's callbacks. */
interface BatchHooks {
  /** Its turn went to a client that was waiting. */
  onYield(): void;
  /** The batch expects nothing more: every file is stored, or one was given up and none is open. */
  onSettled(): Promise<void>;
  onAbandoned(): void;
  onReturn(): void;
}

/** Uploads that are one transfer, across all their requests. */
export class Batch extends LongTransfer {
  readonly count: number;
  /** The ids of its unfinished uploads. */
  readonly open = new Set<string>();
  /** The ids of its committed uploads whose records are still in the store. */
  readonly kept = new Set<string>();
  /** Files committed, or being committed. */
  stored = 0;
  /** Whether an upload was refused, cancelled or lost. A retry may still make the batch whole. */
  broken = false;
  readonly #hooks: BatchHooks;
  readonly #unpacks: boolean;
  readonly #containers: Quota;

  constructor(count: number, limits: UploadLimits & { unpacks: boolean }, hooks: BatchHooks) {
    super(limits);
    this.count = count;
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

  protected override onAbandoned(): void {
    this.#hooks.onAbandoned();
  }

  protected override onReturn(): void {
    this.#hooks.onReturn();
  }

  protected override async betweenRequests(): Promise<void> {
    const { transfer } = this;
    const givenUp = this.open.size === 0 && (this.broken || this.stored + this.kept.size === 0);
    if (!this.whole && !givenUp) return this.rest(this.#hooks.onYield);
    if (!transfer.hasTurn) return await this.#hooks.onSettled();
    transfer.beforeEnd(this.#hooks.onSettled);
    await (this.whole ? transfer.succeed() : transfer.suspend());
  }
}
