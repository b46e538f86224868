/** The items of one press of Send as a tus batch, for a server that takes no manifests. */
import { inParallel } from "../../lib/parallel.ts";
import { exceptionsOf } from "../../uploader/replies.ts";
import { batchMetadata } from "../../uploader/tus-client.ts";
import { inState, isPending, type PageBatch, type PageItem } from "./item.ts";
import { watchPage } from "./page-watch.ts";
import { showResult } from "./result.ts";
import { fingerprint, forgetBatch, loadBatch, saveBatch, type SavedBatch } from "./storage.ts";
import { PageClient } from "./tus-client.ts";
import { type RunningUpload, startUpload } from "./tus.ts";

const PARALLEL_UPLOADS = 3;
const SAVE_INTERVAL_MS = 2000;
/** A larger file's tus address is saved as soon as it exists. Doing so for each small file would be too slow. */
const SAVE_AT_ONCE_BYTES = 1_000_000;
/** Over a minute, since a background tab's timers may run only once a minute. */
const ABANDONED_AFTER_MS = 90_000;

/** Creates a batch, or resumes the one from before a reload if that had the same files. */
export function createBatch(link: string, items: PageItem[]): PageBatch {
  const sorted = [...items].sort((a, b) => a.key < b.key ? -1 : 1);
  const mark = fingerprint(items);
  const earlier = loadBatch(link);
  let id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let abandonedPaths: string[] = [];
  /** Bundles that the page of an earlier release began. */
  let bundles: Record<string, number[]> = {};
  let refusal = "";
  if (earlier?.mark === mark) {
    id = earlier.batch;
    for (const [index, item] of sorted.entries()) {
      const path = earlier.places[index];
      if (path) item.url = link + path;
    }
    bundles = earlier.bundles ?? {};
  } else if (earlier && isAbandoned(earlier)) {
    abandonedPaths = [...earlier.places.filter(Boolean), ...Object.keys(earlier.bundles ?? {})];
  }

  const name = { id, count: items.length };
  const client = new PageClient(link);
  const uploads = new Map<PageItem, RunningUpload>();

  async function run(): Promise<void> {
    const queue = items.filter((item) => item.state !== "done");
    for (const item of queue) {
      item.state = "ready";
      item.problem = "";
    }
    refusal = "";
    const stopWatching = watchPage({
      onReturn: () => client.retryNow(),
      onLeave() {
        save(false);
        client.leave(batchMetadata(name));
      },
    });

    // An abandoned batch would hold the link until it stalls.
    for (const path of abandonedPaths.splice(0)) await client.remove(new URL(link + path));
    await settleBundles().catch(() => {});

    const saving = setInterval(() => save(true), SAVE_INTERVAL_MS);
    const results = await sendAll(queue);
    clearInterval(saving);
    // Another tab may have saved a batch of its own meanwhile.
    const savedId = loadBatch(link)?.batch;
    if (savedId === id || savedId === earlier?.batch) forgetBatch(link);
    await Promise.all(results);
    stopWatching();
  }

  /** Finds out which files each bundle has stored. The others are sent singly. */
  async function settleBundles(): Promise<void> {
    for (const [path, members] of Object.entries(bundles)) {
      const url = new URL(link + path);
      const stored = await client.findStored(url);
      const exceptions = stored && await exceptionsOf(client.http, stored);
      if (!exceptions) await client.remove(url);
      for (const [at, index] of members.entries()) {
        const item = sorted[index]!;
        const storedAs = exceptions && (at in exceptions ? exceptions[at] : item.path);
        if (storedAs) Object.assign(item, { state: "done", storedAs, sent: item.blob.size });
      }
    }
    bundles = {};
  }

  /** Sends the items, a few at a time, and gives the results that are still being fetched. */
  async function sendAll(queue: PageItem[]): Promise<Promise<void>[]> {
    const results: Promise<void>[] = [];
    await inParallel(queue, PARALLEL_UPLOADS, async (item) => {
      if (item.state === "ready") await send(item);
      if (item.hasResult) results.push(showResult(item));
      if (item.state !== "done") await discard(item);
    });
    if (inState(items, "done").length < items.length && !refusal) await client.leave(batchMetadata(name));
    return results;
  }

  async function send(item: PageItem): Promise<void> {
    if (refusal) {
      item.state = "failed";
      item.problem = refusal;
      return;
    }
    item.state = "sending";
    const upload = startUpload(item, {
      client,
      metadata: batchMetadata(name),
      onCreate() {
        if (item.blob.size > SAVE_AT_ONCE_BYTES) save(true);
      },
      onLinkRefused: (problem) => refusal = problem,
    });
    uploads.set(item, upload);
    await upload.ended;
    uploads.delete(item);
  }

  /** Deletes an item's upload. One that failed there is already gone. */
  async function discard(item: PageItem): Promise<void> {
    if (item.url) await client.remove(new URL(item.url));
    item.url = undefined;
    item.sent = 0;
    // The server may let another client in once a batch has lost an upload.
    client.isAdmitted = false;
  }

  function save(open: boolean): void {
    const places = sorted.map((item) => item.url ? item.url.slice(link.length) : "");
    saveBatch(link, { batch: id, mark, places, bundles, saved: Date.now(), open });
  }

  return {
    run,
    cancel(item) {
      if (!isPending(item)) return;
      item.state = "cancelled";
      uploads.get(item)?.stop();
    },
    isLinkSpent: () => client.isLinkSpent,
    isQueued: () => client.isQueued,
  };
}

/** False while another tab may still be sending the batch. */
function isAbandoned(batch: SavedBatch): boolean {
  return !batch.open || Date.now() - batch.saved > ABANDONED_AFTER_MS;
}
