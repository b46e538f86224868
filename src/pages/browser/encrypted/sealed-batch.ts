/** A batch whose items travel encrypted. */
import { type Batch, createBatch, SAVE_INTERVAL_MS } from "../batch.ts";
import { inState, type Item } from "../item.ts";
import { fingerprint, loadBatch } from "../storage.ts";
import { type BatchContext, type RunningUpload, startUpload } from "../tus.ts";
import { forgetArrivals, loadArrivals, markOf, saveArrivals } from "./arrivals.ts";
import { SealedPayload } from "./sealed-payload.ts";

/** A request's bytes are in memory, and so are those of the next. */
const MAX_PIECE_SIZE = 4 * 1024 * 1024;

/** Makes the batch. What arrived before a reload is not sent again. */
export function sealedBatch(link: string, items: Item[], recipient: string): Batch {
  // A batch stores a hash of its items' keys, against which a name or a short text could be guessed.
  for (const item of items) item.key = markOf(item, recipient);
  const arrivals = loadArrivals(link);
  for (const item of items) {
    if (arrivals.has(item.key)) Object.assign(item, { state: "done", sent: item.blob.size, storedAs: item.path });
  }
  // The server counts what has arrived only towards the batch that brought it.
  const isSameBatch = loadBatch(link)?.mark === fingerprint(items);
  const batch = createBatch(link, isSameBatch ? items : inState(items, "ready"), false, startSealed);

  function startSealed(item: Item, context: BatchContext): RunningUpload {
    const { client } = context;
    client.maxPieceSize = Math.min(client.maxPieceSize, MAX_PIECE_SIZE);
    const payload = new SealedPayload(item, recipient);
    let upload = startUpload(item, payload, context);

    /** An upload from before a reload cannot go on, since its key has gone with that page. */
    async function replace(url: string): Promise<void> {
      Object.assign(item, { state: "sending", url: undefined, sent: 0, note: "" });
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
