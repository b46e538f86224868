import type { Turn } from "../gate/gate.ts";
import type { Exchange } from "../transfer/exchange.ts";

/** How long a batch that no byte has reached may keep others waiting. Its client may never have learnt of it. */
const UNSTARTED_PATIENCE = 5000;

/** What a batch tells its owner. */
export interface BatchHooks {
  /** Its turn went to a client that was waiting. */
  onYield(): void;
  /** Nothing more is expected of it: every file is stored, or one was given up and none is open. */
  onSettled(): Promise<void>;
}

/** Uploads that count as one transfer, and so share one turn at the gate across all their requests. */
export class Batch {
  readonly count: number;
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
  readonly #unheard = new Set<Promise<unknown>>();
  #turn?: Turn;
  #entering?: Promise<Turn>;
  #active = 0;
  #patience = Infinity;
  #wake?: () => void;

  constructor(count: number, hooks: BatchHooks) {
    this.count = count;
    this.#hooks = hooks;
  }

  get whole(): boolean {
    return this.stored >= this.count;
  }

  /** Does one request's work under the batch's turn, waiting for one where it holds none. */
  async during<T>({ gate, client, stallTimeout }: Exchange, work: () => Promise<T>): Promise<T> {
    this.#active++;
    this.#patience = stallTimeout;
    this.#wake?.();
    try {
      this.#turn ??= await (this.#entering ??= gate.enter(client).finally(() => this.#entering = undefined));
      return await work();
    } finally {
      this.#active--;
      await this.review();
    }
  }

  /** Throws if the turn has been lost. */
  async confirm(): Promise<void> {
    await this.#turn?.confirm?.();
  }

  /** Keeps the process alive until a client has learnt how its upload ended. */
  awaitHeard(heard: Promise<unknown>): void {
    this.#unheard.add(heard);
    heard.then(() => this.#unheard.delete(heard));
  }

  /** Between requests: ends the turn if the batch is settled, and else offers it to whoever waits. */
  async review(): Promise<void> {
    if (this.#active > 0) return;
    const turn = this.#turn;
    if (this.whole || this.open.size === 0 && (this.broken || this.stored === 0)) {
      this.#turn = undefined;
      await this.#hooks.onSettled();
      await turn?.leave({ whole: this.whole, heard: Promise.all(this.#unheard) });
      return;
    }
    this.#wake = turn?.rest?.(this.started ? this.#patience : Math.min(this.#patience, UNSTARTED_PATIENCE), () => {
      this.#turn = undefined;
      this.#hooks.onYield();
    });
  }
}
