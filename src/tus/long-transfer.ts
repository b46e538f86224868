import { networkOf } from "../lib/shares.ts";
import { after } from "../lib/timers.ts";
import type { Exchange } from "../transfer/exchange.ts";
import type { UploadLimits } from "../transfer/limits.ts";
import { Transfer } from "../transfer/transfer.ts";

/** Milliseconds that a transfer with no bytes yet may keep others waiting. Its client may have missed our reply. */
export const UNSTARTED_PATIENCE = 5000;
/** Milliseconds after `leave` in which a request counts as already in flight, and not as the client's return. */
const IN_FLIGHT_FOR = 1000;

/** A transfer of many requests, which keeps its turn between them. */
export abstract class LongTransfer {
  readonly transfer: Transfer;
  /** Whether a byte has arrived. */
  started = false;
  /** Its latest client's. */
  network = "";
  /** When its latest request ended. */
  idleSince = 0;
  #requests = 0;
  #cancelWatch = () => {};
  /** When its client called `leave`, unless it has come back since. */
  #leftAt?: number;
  #stallTimeout = Infinity;

  constructor(limits?: UploadLimits) {
    this.transfer = new Transfer(limits);
  }

  /** Records that the client has gone, so that a waiting client gets the turn without a stall timeout. */
  leave(): Promise<void> {
    this.#leftAt = Date.now();
    return this.review();
  }

  /** Does one request's work under the transfer's turn, waiting for one where it holds none. */
  async during<T>(exchange: Exchange, work: () => Promise<T>): Promise<T> {
    this.#requests++;
    this.network = networkOf(exchange.client.address);
    this.#cancelWatch();
    this.onReturn();
    if (this.#leftAt !== undefined && Date.now() - this.#leftAt > IN_FLIGHT_FOR) this.#leftAt = undefined;
    this.#stallTimeout = exchange.stallTimeout;
    try {
      await this.transfer.enter(exchange);
      return await work();
    } finally {
      this.#requests--;
      this.idleSince = Date.now();
      await this.review();
    }
  }

  async review(): Promise<void> {
    if (this.isBusy) return;
    await this.betweenRequests();
    if (!this.transfer.hasTurn) this.#abandon();
  }

  /** Whether a request is running, or waiting for the turn. */
  get isBusy(): boolean {
    return this.#requests > 0;
  }

  get stallTimeout(): number {
    return this.#stallTimeout;
  }

  get hasLeft(): boolean {
    return this.#leftAt !== undefined;
  }

  /** Ends the transfer, or calls `rest`. */
  protected abstract betweenRequests(): void | Promise<void>;

  /** Called between requests, once it has no turn, its client has left, or it has had no request for the stall timeout. */
  protected abstract onAbandoned(): void;

  /** Called as each request begins. */
  protected abstract onReturn(): void;

  /** Offers the turn to whoever waits, once the client has been away for too long. */
  protected rest(onYield: () => void | Promise<void>): void {
    const patience = this.started ? this.#stallTimeout : Math.min(this.#stallTimeout, UNSTARTED_PATIENCE);
    this.#cancelWatch();
    if (this.hasLeft) this.#abandon();
    else this.#cancelWatch = after(this.#stallTimeout, () => this.#abandon(), { background: true });
    this.transfer.rest(this.hasLeft ? 0 : patience, async () => {
      await onYield();
      this.#abandon();
    });
  }

  #abandon(): void {
    this.#cancelWatch();
    if (!this.isBusy) this.onAbandoned();
  }
}
