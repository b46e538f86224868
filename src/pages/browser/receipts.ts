/** Tells the link what has become of its content, with the receipt that `get` sends. */
import { toBase64 } from "../../age/base64.ts";
import type { HttpReply } from "../../http/client.ts";
import {
  type DownloadReceipt,
  RECEIPT_HEADER,
  type Sealer,
  STEP_HEADER,
  TRANSFER_HEADER,
  writeMessage,
} from "../../http/download-steps.ts";
import { randomHex } from "../../lib/hex.ts";
import { within } from "../../lib/timers.ts";
import { watchedFetch } from "./fetch-client.ts";
import { PAGE_ID } from "./page-id.ts";
import { AS_PREFETCH, checkReached, keepTrying, linkWith } from "./reach.ts";
import type { Absence } from "./states.ts";

/** Milliseconds to wait for the answer to a receipt of failure, which must not arrive during the next attempt. */
const FAILURE_WITHIN = 1000;
/** The receipt has been counted, or the link is spent anyway. */
const SETTLED = [204, 410];
/** What a router or proxy that passes only GET answers. */
const NO_HEAD = [403, 404, 405, 501];

export interface Receipts {
  /** Says that the content is saved or shown. Keeps trying, and says whether the link has answered. Never rejects. */
  confirm(onAbsence: (absence: Absence) => void): Promise<boolean>;
  /** Says once that the attempt has failed, so that nobody waits for it. Never rejects. */
  abandon(): Promise<unknown>;
}

/** The receipts of one attempt. They are sealed beforehand, so that a page that is being closed can still send one. */
export async function prepareReceipts(sealer: Sealer): Promise<Receipts> {
  async function seal(stored: boolean): Promise<string> {
    const receipt: DownloadReceipt = {
      transfer: PAGE_ID,
      nonce: randomHex(16),
      stored,
      missing: [],
      missingCount: 0,
      skipped: [],
    };
    return toBase64(await writeMessage(sealer, "receipt request", receipt));
  }

  /** Not by POST, since the address may be an upload link's by now, which would store that. */
  async function send(receipt: string, signal?: AbortSignal): Promise<HttpReply> {
    const headers = { [STEP_HEADER]: "receipt", [TRANSFER_HEADER]: PAGE_ID, [RECEIPT_HEADER]: receipt };
    const request = { url: linkWith(""), headers, keepalive: true, signal };
    const reply = checkReached(await watchedFetch.request({ ...request, method: "HEAD" }));
    if (!NO_HEAD.includes(reply.status)) return reply;
    return checkReached(await watchedFetch.request({ ...request, headers: { ...headers, ...AS_PREFETCH } }));
  }

  const [success, failure] = await Promise.all([seal(true), seal(false)]);
  return {
    confirm: (onAbsence) =>
      keepTrying((signal) => send(success, signal), onAbsence)
        .then(({ status }) => SETTLED.includes(status), () => false),
    abandon: () => within(FAILURE_WITHIN, send(failure).catch(() => {})),
  };
}
