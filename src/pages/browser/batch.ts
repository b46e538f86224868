import { inState, isPending, type Item } from "./item.ts";
import { showResult } from "./result.ts";
import { fingerprint, forgetBatch, loadBatch, saveBatch, type SavedBatch } from "./storage.ts";
import { tusClient, tusUpload, type Upload } from "./tus.ts";

/** The items of one press of Send, which the server counts as one transfer. */
export interface Batch {
  /** Sends every item that is not stored yet. Resolves once none is under way. */
  run(): Promise<void>;
  cancel(item: Item): void;
  /** Whether the server has let it begin. */
  isAdmitted(): boolean;
}

const PARALLEL_UPLOADS = 3;
const SAVE_INTERVAL_MS = 2000;
/** The address of a larger file is saved at once. To do so for each of many small ones would take too long. */
const SAVE_AT_ONCE_BYTES = 1_000_000;
/** A tab in the background may save only once a minute. */
const ABANDONED_AFTER_MS = 90_000;

/** Makes a batch. It takes up the one from before a reload, if that had the same files. */
export function createBatch(link: string, items: Item[]): Batch {
  const sorted = [...items].sort((a, b) => a.key < b.key ? -1 : 1);
  const mark = fingerprint(sorted);
  const earlier = loadBatch(link);
  let id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let abandonedPaths: string[] = [];
  if (earlier?.mark === mark) {
    id = earlier.batch;
    for (const [index, item] of sorted.entries()) {
      const path = earlier.places[index];
      if (path) item.url = link + path;
    }
  } else if (earlier && isAbandoned(earlier)) {
    abandonedPaths = earlier.places.filter(Boolean);
  }

  const client = tusClient(`${link}.tus`, id, items.length);
  const uploads = new Map<Item, Upload>();

  async function run(): Promise<void> {
    const queue = items.filter((item) => item.state !== "done");
    for (const item of queue) {
      item.state = "ready";
      item.note = "";
    }
    client.refusal = "";
    const stopWatching = watchPage({
      onReturn: () => uploads.forEach((upload) => upload.retryNow()),
      onLeave: () => save({ open: false }),
    });

    // An abandoned batch would hold the link until it stalls.
    for (const path of abandonedPaths.splice(0)) await remove(link + path);

    const saving = setInterval(() => save({ open: true }), SAVE_INTERVAL_MS);
    const results = await sendAll(queue);
    clearInterval(saving);
    // Another tab may have saved a batch of its own meanwhile.
    const savedId = loadBatch(link)?.batch;
    if (savedId === id || savedId === earlier?.batch) forgetBatch(link);
    await Promise.all(results);
    stopWatching();
  }

  /** Sends the items a few at a time, and gives the results that are still being fetched. */
  async function sendAll(queue: Item[]): Promise<Promise<void>[]> {
    const results: Promise<void>[] = [];
    // The workers share one iterator, so each item goes to one of them.
    const remaining = queue.values();
    let removedAny = false;

    async function work(): Promise<void> {
      for (const item of remaining) {
        if (item.state === "ready") await send(item);
        if (item.hasResult) results.push(showResult(item));
        if (item.state === "done") continue;
        const removed = await discard(item);
        if (removed) removedAny = true;
      }
    }

    await Promise.all(Array.from({ length: PARALLEL_UPLOADS }, work));
    const stored = inState(items, "done").length;
    const isPartial = stored > 0 && stored < items.length;
    if (isPartial && !removedAny && !client.refusal) await endEarly();
    return results;
  }

  async function send(item: Item): Promise<void> {
    if (client.refusal) {
      item.state = "failed";
      item.note = client.refusal;
      return;
    }
    item.state = "sending";
    const upload = tusUpload(client, item, () => {
      if (item.blob.size > SAVE_AT_ONCE_BYTES) save({ open: true });
    });
    uploads.set(item, upload);
    await upload.ended;
    uploads.delete(item);
  }

  /** Deletes what was sent of an item, and says whether the server had any. One that failed there is gone already. */
  async function discard(item: Item): Promise<boolean> {
    const removed = item.url ? await remove(item.url) : false;
    item.url = undefined;
    item.sent = 0;
    return removed;
  }

  /** The server waits for the rest of a batch until it sees one of its uploads deleted. */
  async function endEarly(): Promise<void> {
    const xhr = await client.create(new Blob(), "cancelled").ended;
    if (xhr.status === 201) await remove(client.locationOf(xhr));
  }

  async function remove(url: string): Promise<boolean> {
    const xhr = await client.send("DELETE", url).ended;
    return xhr.status === 204;
  }

  function save({ open }: { open: boolean }): void {
    const places = sorted.map((item) => item.url ? item.url.slice(link.length) : "");
    saveBatch(link, { batch: id, mark, places, saved: Date.now(), open });
  }

  return {
    run,
    cancel(item) {
      if (!isPending(item)) return;
      item.state = "cancelled";
      uploads.get(item)?.stop();
    },
    isAdmitted: () => client.admitted || items.some((item) => item.sent > 0),
  };
}

/** False while another tab may still be sending it. */
function isAbandoned(batch: SavedBatch): boolean {
  return !batch.open || Date.now() - batch.saved > ABANDONED_AFTER_MS;
}

/**
 * Keeps the screen on, and tells when the network or the page comes back and when the page is left. Returns the
 * function that stops all that.
 */
function watchPage({ onReturn, onLeave }: { onReturn(): void; onLeave(): void }): () => void {
  const listeners = new AbortController();
  const { signal } = listeners;
  let wakeLock: Promise<WakeLockSentinel | void> | undefined;

  function keepScreenOn(): void {
    wakeLock = navigator.wakeLock?.request("screen").catch(() => {});
  }

  addEventListener("online", onReturn, { signal });
  addEventListener("pagehide", onLeave, { signal });
  document.addEventListener("visibilitychange", () => {
    if (document.hidden) return;
    // A hidden page loses its wake lock.
    keepScreenOn();
    onReturn();
  }, { signal });
  if (!document.hidden) keepScreenOn();

  return () => {
    listeners.abort();
    wakeLock?.then((lock) => lock?.release());
  };
}
