/** The requests that `get` makes of a pipedrop server beside those for content. */
import { type HttpReply, type HttpRequest, isOk } from "../http/client.ts";
import {
  type DownloadReceipt,
  type LeftOut,
  readMessage,
  RECEIPT_HEADER,
  type Sealer,
  type Step,
  STEP_HEADER,
  TRANSFER_HEADER,
  writeMessage,
} from "../http/download-steps.ts";
import { isWebPage } from "../http/redirects.ts";
import type { RetryingClient } from "../http/retrying-client.ts";
import { randomHex } from "../lib/hex.ts";
import { chunksOf } from "../lib/stages.ts";
import { deadline, pause } from "../lib/timers.ts";
import type { Compare } from "./target.ts";

/** The download is stored by then, so its receipt gets only a few short tries. Times are in milliseconds. */
const RECEIPT_TRIES = 4;
const RECEIPT_WITHIN = 5000;
const TRY_WITHIN = 2500;
const FIRST_DELAY = 50;
/** A receipt of failure only saves the next client a wait. */
const FAILURE_WITHIN = 1000;
/** The characters of paths that a receipt names, of each kind. */
const MAX_NAMED = 32 * 1024;
/** What a router or proxy that passes only GET and HEAD answers. */
const NO_POSTS = [403, 404, 405, 501];

/** Whether a POST has been refused by something in front of the link. */
export function isBlocked({ status, headers }: HttpReply): boolean {
  return NO_POSTS.includes(status) && !headers.has(STEP_HEADER);
}

export class Steps {
  readonly sealer: Sealer;
  readonly #http: RetryingClient;
  readonly #transfer: string;

  constructor(http: RetryingClient, sealer: Sealer, transfer: string) {
    this.sealer = sealer;
    this.#http = http;
    this.#transfer = transfer;
  }

  async post(
    url: URL,
    step: Step,
    message: object,
    more: Pick<HttpRequest, "signal" | "hold" | "mayQueue">,
  ): Promise<HttpReply> {
    const body = await writeMessage(this.sealer, `${step} request`, message);
    const headers = { ...this.#headersFor(step), "content-length": String(body.length) };
    return await this.#http.request({ url, method: "POST", headers, body: chunksOf(body), ...more });
  }

  /** Anything but the sender's own yes is a no. */
  comparer(url: URL, stop: AbortSignal): Compare {
    return async (start) => {
      const nonce = randomHex(16);
      // A sender that is hashing is silent.
      const answer = await this.post(url, "compare", { ...start, nonce }, { signal: stop, mayQueue: true })
        .then((reply) => readMessage(this.sealer, "compare reply", reply.body)).catch(() => undefined);
      stop.throwIfAborted();
      return answer?.nonce === nonce && answer.agrees === true;
    };
  }

  /** Tells the sender what has been stored, and says whether it has answered. Never rejects. */
  async confirm(url: URL, leftOut: LeftOut[]): Promise<boolean> {
    const receipt = this.#receipt(true, leftOut);
    for (let tries = 0, left = RECEIPT_WITHIN; tries < RECEIPT_TRIES && left > 0; tries++) {
      if (tries > 0) await pause(FIRST_DELAY * 2 ** tries);
      const [began, limit] = [performance.now(), Math.min(TRY_WITHIN, left)];
      const reply = await this.#sendReceipt(url, receipt, limit);
      // Whatever it took beyond its limit was sleep.
      left -= Math.min(performance.now() - began, limit);
      if (reply) return isOk(reply) && !isWebPage(reply);
    }
    return false;
  }

  /** Tells the sender that the download has failed. Never rejects. */
  async abandon(url: URL): Promise<void> {
    await this.#sendReceipt(url, this.#receipt(false, []), FAILURE_WITHIN);
  }

  #receipt(isStored: boolean, leftOut: LeftOut[]): DownloadReceipt {
    const losses = leftOut.filter(({ isLoss }) => isLoss);
    return {
      transfer: this.#transfer,
      nonce: randomHex(16),
      stored: isStored && losses.length === 0,
      missing: firstPaths(losses),
      missingCount: losses.length,
      skipped: firstPaths(leftOut.filter(({ isLoss }) => !isLoss)),
    };
  }

  #sendReceipt(url: URL, receipt: DownloadReceipt, ms: number): Promise<HttpReply | undefined> {
    return withDeadline(ms, async (signal) => {
      let reply = await this.post(url, "receipt", receipt, { signal });
      if (isBlocked(reply)) {
        await reply.body.cancel(undefined);
        const short = await writeMessage(this.sealer, "receipt request", { ...receipt, missing: [], skipped: [] });
        const headers = { ...this.#headersFor("receipt"), [RECEIPT_HEADER]: btoa(String.fromCharCode(...short)) };
        reply = await this.#http.request({ url, method: "HEAD", headers, signal });
      }
      return reply;
    }).catch(() => undefined);
  }

  #headersFor(step: Step): Record<string, string> {
    return { "accept-encoding": "identity", [STEP_HEADER]: step, [TRANSFER_HEADER]: this.#transfer };
  }
}

function firstPaths(leftOut: LeftOut[]): string[] {
  let room = MAX_NAMED;
  return leftOut.map(({ path }) => path).filter(({ length }) => (room -= length + 1) >= 0);
}

/** Gives work a signal that is aborted after `ms`. */
function withDeadline<T>(ms: number, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const late = new AbortController();
  return work(late.signal).finally(deadline(ms, () => late.abort()));
}
