import type { Client, Outcome, Span, Turn } from "../gate/gate.ts";
import { type PageClaim, type PageClient, replaced } from "../gate/page-claim.ts";
import type { Chunks } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { asTransferError, TransferError } from "../lib/transfer-error.ts";
import { deliveryError } from "./connection.ts";
import { reportRefusal } from "./events.ts";
import type { Exchange } from "./exchange.ts";
import { Item, type ItemDescription } from "./item.ts";
import { Quota, type UploadLimits } from "./limits.ts";
import { claimOf } from "./page-attempt.ts";
import { replyBody, type ReplyHead, type ReplyOptions, replyWith } from "./reply-body.ts";

/** How an item is sent. */
export interface Delivery extends Pick<ReplyOptions, "length" | "excused"> {
  /** For content that can be fetched in ranges, now or once its size is known. They add up within one version. */
  content?: { version: string; size?: number };
  graces?: Graces;
  /** Whether the client is a player, which drops a reply to seek or pause. That is no failure, and counts for nothing. */
  seeks?: boolean;
  /** A bound on the length, for a reply that declares none. */
  atMost?: number;
  /** Called at the reply's end, which then does not end the transfer. */
  onEnd?: ReplyOptions["onEnd"];
}

/** The grace periods in which the same address may fetch again. */
export type Graces = Pick<Outcome, "grace" | "idleGrace" | "guessGrace">;

/** Up to this size, sending a reply takes less time than waiting for the client to close and then reconnect. */
const SMALL_REPLY = 64 * 1024;

/** Frees what a transfer holds. It is given the error, if there was one. */
type CleanUp = (error?: TransferError) => unknown;

/** How a transfer ended. */
interface Ending extends Omit<Outcome, "heard"> {
  error?: TransferError;
  /** The item that the reply carried. It is done only if the gate counts the transfer. */
  sent?: Item;
}

/**
 * One use of a link, from its turn at the gate to its end. Downloads, uploads, tus batches, programs and redirects all
 * go through it, so that the rule stands here alone: a transfer counts only if it was whole, which for an upload means
 * stored and for a reply means delivered.
 *
 * @example
 * ```ts
 * const transfer = new Transfer();
 * await transfer.enter(exchange);
 * const item = await transfer.add(exchange, { name, size });
 * item.start();
 * return new Response(transfer.send(exchange, item, content, { length: size }));
 * ```
 */
export class Transfer {
  readonly quota: Quota;
  readonly #items = new Set<Item>();
  readonly #cleanUps: CleanUp[] = [];
  /** Promises that must settle before the process exits. */
  readonly #pending = new Set<Promise<unknown>>();
  #exchange?: Exchange;
  #turn?: Turn;
  #entering?: Promise<Turn>;
  #wake?: () => void;
  #ending?: Promise<void>;
  /** Present for a page's request. It is aborted when the page's next request replaces it. */
  #replacement?: AbortController;

  constructor(limits?: UploadLimits) {
    this.quota = new Quota(limits);
  }

  get hasTurn(): boolean {
    return this.#turn !== undefined;
  }

  /** Waits for a turn. A transfer of several requests calls it for each, and waits only where it holds none. */
  async enter(exchange: Exchange, range?: Client["range"]): Promise<void> {
    this.#exchange = exchange;
    this.#wake?.();
    if (this.#turn) return;
    this.#entering ??= exchange.gate.enter(this.#clientOf(exchange, range));
    const onAnswer = exchange.connection?.relay?.asksForTurn?.();
    try {
      this.#turn = await this.#entering;
    } finally {
      onAnswer?.();
      this.#entering = undefined;
    }
  }

  /** Between two requests: lets the gate give the turn to a waiting client after `ms`. */
  rest(ms: number, onYield: () => void): void {
    this.#wake = this.#turn?.rest?.(ms, () => {
      this.#turn = undefined;
      onYield();
    });
  }

  /** Throws if the turn has been lost. Called before anything is committed. */
  async confirm(): Promise<void> {
    await this.#turn?.confirm?.();
  }

  /** Adds an item. Its bytes count against `quota`, which by default is the transfer's. */
  async add(exchange: Exchange, description: ItemDescription, quota: Quota = this.quota): Promise<Item> {
    const item: Item = new Item(exchange, description, quota, () => this.#items.delete(item));
    this.#items.add(item);
    await item.seek(description.offset ?? 0);
    return item;
  }

  /** Registers a clean-up, which runs when the transfer ends and before the next client gets the turn. */
  beforeEnd(cleanUp: CleanUp): void {
    this.#cleanUps.push(cleanUp);
  }

  /** Keeps the process alive after the transfer's end, until a promise has resolved. */
  lingerUntil(promise: Promise<unknown>): void {
    this.#pending.add(promise);
    promise.then(() => this.#pending.delete(promise));
  }

  /** Gives the body of a reply that carries an item. The transfer ends when that has been delivered, or is lost. */
  send(exchange: Exchange, item: Item, chunks: Chunks, delivery: Delivery): ReadableStream<Uint8Array> {
    return replyBody(exchange, chunks, this.#follow(exchange, item, delivery));
  }

  /** Like {@link send}, but builds the whole Response, which lets it use the adapter's fast path. */
  reply(exchange: Exchange, item: Item, chunks: Chunks, delivery: Delivery, head: ReplyHead): Response {
    return replyWith(exchange, chunks, this.#follow(exchange, item, delivery), head);
  }

  /** Like {@link send}, for a reply that has no body. */
  async sendHead(exchange: Exchange, item: Item): Promise<void> {
    confirmDelivery(exchange, 0);
    if (!exchange.connection) return await this.succeed(item);
    deliveryError(exchange.connection).then((error) => error ? this.fail(error) : this.succeed(item)).catch(() => {});
  }

  /** Ends a whole transfer: every file is stored, or the client has `sent`. Throws if the turn was lost. */
  succeed(sent?: Item): Promise<void> {
    return this.#end({ whole: true, sent });
  }

  /** Ends a transfer with an error, which fails its open items. It does not count, unless `spends` says so. */
  fail(error: TransferError, { spends = false } = {}): Promise<void> {
    return this.#end({ whole: spends, error });
  }

  /** Gives up the turn of a transfer that is not whole, and may be resumed. */
  suspend(): Promise<void> {
    return this.#end({ whole: false });
  }

  #clientOf(exchange: Exchange, range: Client["range"]): PageClient {
    const { client } = exchange;
    const claim = claimOf(exchange);
    if (claim) {
      this.#replacement = new AbortController();
      claim.onReplace = (from) => this.#giveWay(exchange, claim, from);
    }
    return range || claim ? { address: client.address, signal: client.signal, range, claim } : client;
  }

  /**
   * Breaks this reply off if the page's new request starts again, or resumes within what was sent. A request for other
   * bytes is part of a parallel download, and both go on.
   */
  #giveWay({ connection }: Exchange, { from: start = Infinity }: PageClaim, from: number): void {
    const [item] = this.#items;
    if (from > 0 && (from < start || from > (item?.bytes ?? start))) return;
    this.#replacement!.abort(replaced());
    connection?.abandon?.();
  }

  /** The reply options that meter an item, and end the transfer when its reply ends. */
  #follow(exchange: Exchange, item: Item, delivery: Delivery): ReplyOptions {
    const { length, excused, content, graces, seeks, atMost, onEnd } = delivery;
    const start = item.bytes;
    confirmDelivery(exchange, length ?? atMost);
    return {
      length,
      excused,
      signal: this.#replacement?.signal,
      meter: (chunks) => item.meter(chunks),
      onEnd: (error) => {
        if (onEnd) return onEnd(error);
        if (error && seeks) {
          const isDropped = error.code === "disconnected" || error.code === "stalled";
          return this.fail(isDropped ? new TransferError(206, "partial", "The player took only a part") : error);
        }
        const whole = !error && length === (content?.size ?? length);
        let span: Span | undefined;
        // What was read of a changing file belongs to no version.
        if (content && error?.code !== "source_changed") {
          const { version, size = Number.MAX_SAFE_INTEGER } = content;
          span = { version, size, start, end: item.bytes, askedEnd: start + (length ?? size), delivered: !error };
        }
        return this.#end({ whole, span, ...graces, error, sent: item });
      },
    };
  }

  /** Only the first call ends the transfer. A later one waits for that to finish. */
  async #end(ending: Ending): Promise<void> {
    const turn = this.#turn;
    this.#turn = undefined;
    if (ending.error?.code === "disconnected") ending.error = this.#replacement?.signal.reason ?? ending.error;
    if (turn) this.#ending = this.#leave(turn, ending);
    await this.#ending;
  }

  async #leave(turn: Turn, { error, sent, ...outcome }: Ending): Promise<void> {
    // A broken reply can still complete a download if another request fetched the rest. Only the gate knows that.
    const mayYetCount = outcome.span !== undefined;
    if (error && !mayYetCount) this.#reportFailure(error);
    const cleanUps = this.#cleanUps.splice(0);
    if (cleanUps.length > 0) await Promise.allSettled(cleanUps.map((cleanUp) => cleanUp(error)));

    const reported = deferred();
    if (sent) this.lingerUntil(reported.promise);
    let counted = false;
    try {
      const heard = this.#pending.size > 0 ? Promise.all(this.#pending) : undefined;
      counted = await turn.leave({ ...outcome, heard });
      if (sent && (counted || !error)) await report(sent, counted, outcome);
    } catch (cause) {
      if (error) return;
      sent?.fail(asTransferError(cause));
      throw cause;
    } finally {
      if (error && mayYetCount && !counted) this.#reportFailure(error);
      reported.resolve();
    }
  }

  #reportFailure(error: TransferError): void {
    for (const item of this.#items) item.fail(error);
    reportRefusal(this.#exchange!.options, error);
  }
}

/** Has the connection wait until the client shows that it has the reply. A proxy's socket says nothing of that. */
function confirmDelivery({ proxied, connection, stallTimeout, gate }: Exchange, length = Infinity): void {
  const flushSuffices = gate.endless && length <= SMALL_REPLY;
  if (!proxied && !flushSuffices) connection?.confirmDelivery(stallTimeout);
}

/** Reports an item that was delivered. A range makes it done only if it was the last that the client lacked. */
async function report(sent: Item, counted: boolean, { whole, span }: Outcome): Promise<void> {
  if (span && !whole && !counted) {
    const message = `Only bytes ${span.start}-${span.end - 1} were asked for`;
    return sent.fail(new TransferError(206, "partial", message));
  }
  if (span && !whole) await sent.seek(span.size);
  await sent.done();
}
