/** A batch whose items travel encrypted. */
import { sha256 } from "@noble/hashes/sha2.js";
import { hmac } from "@noble/hashes/hmac.js";
import { toHex } from "../../../lib/hex.ts";
import { createBatch, type PageBatch, SAVE_INTERVAL_MS } from "../batch.ts";
import { inState, type PageItem } from "../item.ts";
import { fingerprint, keyOf, loadBatch, tryStorage } from "../storage.ts";
import { type BatchContext, type RunningUpload, startUpload } from "../tus.ts";
import { SealedPayload } from "./sealed-payload.ts";

const MARK_BYTES = 8;

/** Kept small, since the bytes of one request and of the next are both in memory. */
const MAX_PIECE_SIZE = 4 * 1024 * 1024;

/** Makes the batch. What arrived before a reload is not sent again. */
export function sealedBatch(link: string, items: PageItem[], recipient: string): PageBatch {
  // A saved batch holds a hash of its items' keys, so plain keys would let a name or a short text be guessed.
  for (const item of items) item.key = markOf(item, recipient);
  const arrivals = loadArrivals(link);
  for (const item of items) {
    if (arrivals.has(item.key)) Object.assign(item, { state: "done", sent: item.blob.size, storedAs: item.path });
  }
  // The server counts what has arrived only towards the batch that brought it.
  const isSameBatch = loadBatch(link)?.mark === fingerprint(items);
  const batch = createBatch(link, isSameBatch ? items : inState(items, "ready"), false, startSealed);

  function startSealed(item: PageItem, context: BatchContext): RunningUpload {
    const { client } = context;
    client.maxPieceSize = Math.min(client.maxPieceSize, MAX_PIECE_SIZE);
    const payload = new SealedPayload(item, recipient);
    let upload = startUpload(item, payload, context);

    /** An upload from before a reload cannot go on, since its key has gone with that page. */
    async function replace(url: string): Promise<void> {
      Object.assign(item, { state: "sending", url: undefined, sent: 0, problem: "" });
      await client.remove(new URL(url));
      if (item.state !== "sending") return;
      upload = startUpload(item, payload, context);
      await upload.ended;
    }

    async function finish(): Promise<void> {
      await upload.ended;
      const isFromEarlierPage = item.state === "failed" && !item.unconfirmed && !payload.hasBegun;
      if (isFromEarlierPage && item.url && !client.refusal) await replace(item.url);
      if (item.state === "done") arrivals.add(item.key);
      // The server gives no name, since that would cross the network in clear.
      item.storedAs = item.path;
    }

    return { ended: finish(), stop: () => upload.stop() };
  }

  async function run(): Promise<void> {
    const save = () => saveArrivals(link, arrivals);
    const saving = setInterval(save, SAVE_INTERVAL_MS);
    addEventListener("pagehide", save);
    save();
    await batch.run();
    clearInterval(saving);
    removeEventListener("pagehide", save);
    forgetArrivals(link);
  }

  return { ...batch, run };
}

/** An HMAC of an item's name, size and time, or of the text. Without the link's key no guess can be checked. */
function markOf({ key }: PageItem, recipient: string): string {
  const encoder = new TextEncoder();
  return toHex(hmac(sha256, encoder.encode(recipient), encoder.encode(key)).subarray(0, MARK_BYTES));
}

/** The marks of what has arrived. */
function loadArrivals(link: string): Set<string> {
  const saved = loadBatch(link) && tryStorage(() => localStorage.getItem(arrivalsKey(link)));
  return new Set(saved ? saved.split(",") : []);
}

function saveArrivals(link: string, marks: Set<string>): void {
  tryStorage(() => localStorage.setItem(arrivalsKey(link), [...marks].join()));
}

/** Forgets them, unless another tab has a batch under way. */
function forgetArrivals(link: string): void {
  if (!loadBatch(link)) tryStorage(() => localStorage.removeItem(arrivalsKey(link)));
}

function arrivalsKey(link: string): string {
  return `${keyOf(link)}:arrived`;
}
