import type { Client } from "../gate/gate.ts";
import type { DownloadReceipt } from "../http/download-steps.ts";
import { BoundedMap } from "../lib/bounded-map.ts";
import type { Chunks } from "../lib/chunks.ts";
import { quotedList } from "../lib/format.ts";
import { deadline } from "../lib/timers.ts";
import { ActionError, disconnected, sending, type TransferError } from "../lib/transfer-error.ts";
import { reportRefusal, type TransferEvent } from "./events.ts";
import type { Exchange } from "./exchange.ts";
import type { Item, ItemDescription } from "./item.ts";
import type { ReplyHead } from "./reply-body.ts";
import { type Delivery, Transfer } from "./transfer.ts";

/** Milliseconds after its last reply for which a download keeps a turn that another client wants. */
const YIELD_AFTER = 30_000;

/** By link and id. They belong to the process, since an application may make a new handler for each request. */
const downloads = new BoundedMap<string, ConfirmedDownload>(4096);
const usedNonces = new BoundedMap<string, true>(100_000);
const byRequest = new WeakMap<Request, string>();

/**
 * A download by `get` or a page. It keeps its turn from one request to the next, and counts only when its receipt says
 * that all is stored. What the connection shows can fail it, but never complete it.
 */
export class ConfirmedDownload extends Transfer {
  #last?: { exchange: Exchange; description: ItemDescription };
  /** Present while it has started and not ended. */
  #item?: Item;
  #replying?: Exchange;
  #skipped: string[] = [];
  #cancelTimer = () => {};

  /** Marks a request as part of the download with this key. */
  static mark(request: Request, key: string): void {
    byRequest.set(request, key);
  }

  static isMarked(request: Request): boolean {
    return byRequest.has(request);
  }

  /** The download that a marked request begins or continues. */
  static of(request: Request): ConfirmedDownload | undefined {
    const key = byRequest.get(request);
    if (key === undefined) return undefined;
    const download = downloads.get(key) ?? new ConfirmedDownload();
    downloads.set(key, download);
    return download;
  }

  /** Acts on a receipt, and says whether it is for a download of this process. `heard` settles when its reply has gone. */
  static settle(key: string, receipt: DownloadReceipt, heard: Promise<unknown>): Promise<void> | undefined {
    if (usedNonces.has(receipt.nonce)) return Promise.resolve();
    const download = downloads.get(key);
    if (!download || !download.#last) return undefined;
    usedNonces.set(receipt.nonce, true);
    downloads.delete(key);
    download.lingerUntil(heard);
    // The link may have gone to someone else by now.
    return download.#settle(receipt).catch(() => {});
  }

  override async enter(exchange: Exchange, range?: Client["range"]): Promise<void> {
    this.#takeOver();
    try {
      await super.enter(exchange, range);
    } catch (error) {
      // It has shared the wait of an earlier request, whose client has gone.
      if ((error as TransferError).code !== "disconnected" || exchange.client.signal?.aborted) throw error;
      await super.enter(exchange, range);
    }
  }

  /** The new item takes the place of an earlier request's, unless it goes on where that one has ended. */
  override async add(exchange: Exchange, description: ItemDescription): Promise<Item> {
    const { offset, size } = description;
    const goesOn = Boolean(offset) && offset === this.#item?.bytes && size === this.#last?.description.size;
    this.#last = { exchange, description };
    if (goesOn) return this.#item!;
    this.#item?.fail(disconnected());
    const { options } = exchange;
    const onEvent = options.onEvent && ((event: TransferEvent) => options.onEvent!(this.#withReceipt(event)));
    return this.#item = await super.add({ ...exchange, options: { ...options, onEvent } }, description);
  }

  /** The item that an earlier request has started, or else a new one, started. */
  async resume(exchange: Exchange, description: ItemDescription): Promise<Item> {
    if (!this.#item) (await this.add(exchange, description)).start();
    this.#last = { exchange, description };
    return this.#item!;
  }

  override reply(exchange: Exchange, item: Item, chunks: Chunks, delivery: Delivery, head: ReplyHead): Response {
    this.#takeOver();
    this.#replying = exchange;
    const onEnd = async (error?: TransferError) => {
      if (this.#replying !== exchange) return;
      this.#replying = undefined;
      if (error) await this.fail(error);
      else this.#awaitClient(exchange, item);
    };
    return super.reply(exchange, item, chunks, { ...delivery, onEnd }, head);
  }

  override fail(error: TransferError): Promise<void> {
    if (!this.hasTurn) this.#item?.fail(error);
    this.#item = undefined;
    this.#cancelTimer();
    return super.fail(error);
  }

  /** A client that asks again has given up its earlier request, though that connection may look alive. */
  #takeOver(): void {
    const earlier = this.#replying;
    this.#replying = undefined;
    this.#cancelTimer();
    earlier?.connection?.destroy();
  }

  #awaitClient({ stallTimeout }: Exchange, { name }: Item): void {
    const error = new ActionError(408, "unconfirmed", sending(name), "the receiver has not said that it is stored");
    const giveUp = () => void this.fail(error).catch(() => {});
    this.#cancelTimer = deadline(stallTimeout, giveUp, { background: true });
    this.rest(YIELD_AFTER, giveUp);
  }

  async #settle({ stored, missing, missingCount, skipped }: DownloadReceipt): Promise<void> {
    const { exchange, description } = this.#last!;
    this.#replying = undefined;
    this.#cancelTimer();
    if (!stored) {
      const lack = missingCount > 0 ? `lacks ${quotedList(missing, missingCount, Infinity)}` : "has not stored it";
      const error = new ActionError(500, "incomplete", sending(description.name), `the receiver ${lack}`);
      await this.fail(error);
      if (missingCount > 0) reportRefusal(exchange.options, error);
      return;
    }
    this.#skipped = skipped;
    // A late receipt waits for a turn, whether or not its client stays.
    await super.enter({ ...exchange, client: { address: exchange.client.address } });
    const item = await this.resume(exchange, { ...description, offset: description.size });
    if (description.size !== undefined && description.size !== item.bytes) await item.seek(description.size);
    await this.succeed(item);
  }

  #withReceipt(event: TransferEvent): TransferEvent {
    if (event.event !== "done") return event;
    return { ...event, confirmed: true, ...this.#skipped.length > 0 && { skipped: this.#skipped } };
  }
}
