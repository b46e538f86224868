import { pack } from "../../http/bundle.ts";
import { batchMetadata } from "../../uploader/tus-client.ts";
import { type Bundle, createBundle, isBundle, packedSize, settleMembers, updateMembers } from "./bundle.ts";
import { inState, isPending, type PageItem } from "./item.ts";
import { watchPage } from "./page-watch.ts";
import { showResult } from "./result.ts";
import { fingerprint, forgetBatch, loadBatch, saveBatch, type SavedBatch } from "./storage.ts";
import { PageClient } from "./tus-client.ts";
import type { BatchContext, RunningUpload } from "./tus.ts";

/** The items of one press of Send, which the server counts as one transfer. */
export interface PageBatch {
  /** Sends every item that is not stored yet. Resolves once none is under way. */
  run(): Promise<void>;
  cancel(item: PageItem): void;
  /** Whether the server has said that the link takes no more. */
  isLinkSpent(): boolean;
  /** Whether the batch seems to be waiting for its turn at the server. */
  isQueued(): boolean;
}

/** Starts to send one item. */
export type Uploader = (item: PageItem, batch: BatchContext) => RunningUpload;

const PARALLEL_UPLOADS = 3;
export const SAVE_INTERVAL_MS = 2000;
/** A larger file's tus address is saved as soon as it exists. Doing so for each small file would be too slow. */
const SAVE_AT_ONCE_BYTES = 1_000_000;
/** Over a minute, since a background tab's timers may run only once a minute. */
const ABANDONED_AFTER_MS = 90_000;

/** Creates a batch, or resumes the one from before a reload if that had the same files. */
export function createBatch(link: string, items: PageItem[], takesBundles: boolean, startUpload: Uploader): PageBatch {
  const sorted = [...items].sort((a, b) => a.key < b.key ? -1 : 1);
  const indexes = new Map(sorted.map((item, index) => [item, index]));
  const mark = fingerprint(items);
  const earlier = loadBatch(link);
  let id = crypto.getRandomValues(new Uint32Array(4)).join("-");
  let abandonedPaths: string[] = [];
  /** Every bundle that the server has or had. */
  const bundles = new Set<Bundle>();
  const earlierBundles = earlier?.bundles || {};
  if (earlier?.mark === mark) {
    id = earlier.batch;
    for (const [index, item] of sorted.entries()) {
      const path = earlier.places[index];
      if (path) item.url = link + path;
    }
    for (const [path, members] of Object.entries(earlierBundles)) {
      bundles.add({ ...createBundle(members.map((index) => sorted[index]!)), url: link + path });
    }
  } else if (earlier && isAbandoned(earlier)) {
    abandonedPaths = [...earlier.places.filter(Boolean), ...Object.keys(earlierBundles)];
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
    client.refusal = "";
    const stopWatching = watchPage({
      onReturn: () => client.retryNow(),
      onLeave() {
        save(false);
        client.leave(name);
      },
    });

    // An abandoned batch would hold the link until it stalls.
    for (const path of abandonedPaths.splice(0)) await client.remove(new URL(link + path));

    const saving = setInterval(() => save(true), SAVE_INTERVAL_MS);
    const results = await sendAll(queue);
    clearInterval(saving);
    // Another tab may have saved a batch of its own meanwhile.
    const savedId = loadBatch(link)?.batch;
    if (savedId === id || savedId === earlier?.batch) forgetBatch(link);
    await Promise.all(results);
    stopWatching();
  }

  /** Groups items into uploads: small ones into bundles, if the server takes those. */
  function parcelsOf(queue: PageItem[]): PageItem[] {
    if (!takesBundles) return queue;
    return pack(queue, packedSize).map((group) => group.length > 1 ? createBundle(group) : group[0]!);
  }

  /** Sends the items, a few uploads at a time, and gives the results that are still being fetched. */
  async function sendAll(queue: PageItem[]): Promise<Promise<void>[]> {
    const results: Promise<void>[] = [];
    const resumed = [...bundles].filter(({ state }) => state === "ready");
    const taken = new Set(resumed.flatMap(({ members }) => members));
    const parcels = [...resumed, ...parcelsOf(queue.filter((item) => !taken.has(item)))];
    let next = 0;
    let removedAny = false;

    async function work(): Promise<void> {
      while (next < parcels.length) {
        const parcel = parcels[next++]!;
        if (isBundle(parcel)) await sendBundle(parcel);
        else if (parcel.state === "ready") await send(parcel);
        if (parcel.hasResult) results.push(showResult(parcel));
        // The server forgets a batch with nothing stored, so a deletion counts only once some file is stored.
        const isRemembered = items.some((item) => item.state === "done");
        if (parcel.state !== "done" && await discard(parcel) && isRemembered) removedAny = true;
        if (isBundle(parcel)) parcels.push(...parcelsOf(settleMembers(parcel)));
      }
    }

    await Promise.all(Array.from({ length: PARALLEL_UPLOADS }, work));
    const stored = inState(items, "done").length;
    const isPartial = stored > 0 && stored < items.length;
    if (isPartial && !removedAny && !client.refusal) await client.endEarly(name);
    return results;
  }

  async function sendBundle(bundle: Bundle): Promise<void> {
    const waiting = inState(bundle.members, "ready");
    for (const member of waiting) Object.assign(member, { state: "sending", bundled: true });
    bundles.add(bundle);
    // A bundle that the server has may be stored already, so it is resumed even if a member was cancelled.
    if (waiting.length === bundle.members.length || bundle.url) await send(bundle);
    else bundle.state = "cancelled";
  }

  async function send(item: PageItem): Promise<void> {
    if (client.refusal) {
      item.state = "failed";
      item.problem = client.refusal;
      return;
    }
    item.state = "sending";
    const upload = startUpload(item, {
      client,
      metadata: batchMetadata(name),
      onCreate() {
        if (isBundle(item) || item.blob.size > SAVE_AT_ONCE_BYTES) save(true);
      },
      onChange() {
        if (isBundle(item)) updateMembers(item);
      },
    });
    uploads.set(item, upload);
    await upload.ended;
    uploads.delete(item);
  }

  /** Deletes an item's upload, and returns whether the server had it. One that failed there is already gone. */
  async function discard(item: PageItem): Promise<boolean> {
    const removed = item.url ? await client.remove(new URL(item.url)) : false;
    item.url = undefined;
    item.sent = 0;
    // The server may let another client in once a batch has lost an upload.
    client.isAdmitted = false;
    return removed;
  }

  function save(open: boolean): void {
    const places = sorted.map((item) => item.url ? item.url.slice(link.length) : "");
    const bundled = [...bundles].flatMap(({ url, members }) =>
      url ? [[url.slice(link.length), members.map((member) => indexes.get(member))]] : []
    );
    saveBatch(link, { batch: id, mark, places, bundles: Object.fromEntries(bundled), saved: Date.now(), open });
  }

  return {
    run,
    cancel(item) {
      if (!isPending(item)) return;
      item.state = "cancelled";
      for (const [parcel, upload] of uploads) {
        const isInBundle = parcel.state === "sending" && isBundle(parcel) && parcel.members.includes(item);
        if (parcel !== item && !isInBundle) continue;
        parcel.state = "cancelled";
        upload.stop();
      }
    },
    isLinkSpent: () => client.isLinkSpent,
    isQueued: () => client.isQueued,
  };
}

/** False while another tab may still be sending the batch. */
function isAbandoned(batch: SavedBatch): boolean {
  return !batch.open || Date.now() - batch.saved > ABANDONED_AFTER_MS;
}
