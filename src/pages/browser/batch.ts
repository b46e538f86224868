/** The items of one press of Send as a tus batch, for a server that takes no manifests. */
import { inParallel } from "../../lib/parallel.ts";
import { within } from "../../lib/timers.ts";
import { exceptionsOf } from "../../uploader/replies.ts";
import { batchMetadata } from "../../uploader/tus-client.ts";
import { inState, type PageBatch, type PageItem } from "./item.ts";
import { PAGE_ID } from "./page-id.ts";
import { showResult } from "./result.ts";
import { fingerprint, forgetBatch, loadBatch, saveBatch, type SavedBatch } from "./storage.ts";
import { CANCEL_WITHIN, type PageClient } from "./tus-client.ts";
import { type RunningUpload, startUpload } from "./tus.ts";

const PARALLEL_UPLOADS = 3;
const SAVE_INTERVAL_MS = 2000;
/** A larger file's tus address is saved as soon as it exists. Doing so for each small file would be too slow. */
const SAVE_AT_ONCE_BYTES = 1_000_000;
/** Over a minute, since a background tab's timers may run only once a minute. */
const ABANDONED_AFTER_MS = 90_000;

/** Creates a batch, or resumes the one from before a reload if that had the same files. */
export function createBatch(link: string, client: PageClient, items: PageItem[]): PageBatch {
  const sorted = [...items].sort((a, b) => a.key < b.key ? -1 : 1);
  const mark = fingerprint(items);
  const earlier = loadBatch(link);
  let id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let abandoned: SavedBatch | undefined;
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
    abandoned = earlier;
  }

  const name = { id, count: items.length };
  const uploads = new Map<PageItem, RunningUpload>();

  async function run(): Promise<string[]> {
    const queue = items.filter((item) => item.state !== "done");
    refusal = "";

    if (abandoned) await end(abandoned);
    abandoned = undefined;
    await settleBundles().catch(() => {});

    const saving = setInterval(() => save(true), SAVE_INTERVAL_MS);
    const results = await sendAll(queue);
    const isWhole = inState(items, "done").length === items.length;
    const hasLeft = isWhole || refusal || await within(CANCEL_WITHIN, client.leave(batchMetadata(name)));
    clearInterval(saving);
    // Another tab may have saved a batch of its own meanwhile.
    const savedId = loadBatch(link)?.batch;
    if (!hasLeft || items.some(({ state, url }) => state !== "done" && url)) save(false);
    else if (savedId === id || savedId === earlier?.batch) forgetBatch(link);
    await Promise.all(results);
    return [];
  }

  /** An abandoned batch would hold the link until it stalls. */
  async function end({ batch, places, bundles = {} }: SavedBatch): Promise<void> {
    await client.leave(batchMetadata({ id: batch, count: places.length }));
    for (const path of [...places, ...Object.keys(bundles)]) if (path) await client.remove(new URL(link + path));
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
      if (item.state !== "done" && !item.mayBeStored) await discard(item);
    });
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

  /** Deletes an item's upload. If the server does not answer, the next try resumes or deletes it. */
  async function discard(item: PageItem): Promise<void> {
    if (item.url && await within(CANCEL_WITHIN, client.remove(new URL(item.url)))) item.url = undefined;
    item.sent = 0;
    // The server may let another client in once a batch has lost an upload.
    client.isAdmitted = false;
  }

  function save(open: boolean): void {
    const places = sorted.map((item) => item.url ? item.url.slice(link.length) : "");
    saveBatch(link, { batch: id, mark, places, bundles, saved: Date.now(), open, page: PAGE_ID });
  }

  return {
    run,
    cancel: (cancelled) => cancelled.forEach((item) => uploads.get(item)?.stop()),
    leave() {
      save(false);
      client.leave(batchMetadata(name));
    },
  };
}

/** False while another tab may still be sending the batch. */
function isAbandoned(batch: SavedBatch): boolean {
  return !batch.open || batch.page === PAGE_ID || Date.now() - batch.saved > ABANDONED_AFTER_MS;
}
