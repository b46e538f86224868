import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";
import type { Upload } from "./tus.ts";

/** The items of one press of Send, which the server counts as one transfer. */
export interface Batch {
  /** Sends every item that is not stored yet. Resolves once none is under way. */
  run(): Promise<void>;
  cancel(item: Item): void;
  /** Whether the server has let it begin. */
  admitted(): boolean;
}

/** Makes a batch. It takes up the one from before a reload, if that had the same files. */
export function sendBatch(kit: Kit, link: string, items: Item[]): Batch {
  const memory = kit.memory(link);
  const sorted = [...items].sort((a, b) => a.key < b.key ? -1 : 1);
  const mark = memory.markOf(sorted);
  const count = items.length;
  const earlier = memory.recall();
  const resumed = earlier?.mark === mark;
  const batch = resumed ? earlier.batch : crypto.getRandomValues(new Uint32Array(4)).join("-");
  const client = kit.tusClient(kit, `${link}.tus`, batch, count);
  const uploads = new Map<Item, Upload>();
  if (resumed) sorted.forEach((item, index) => item.url = earlier.places[index] && link + earlier.places[index]);
  let stale = !resumed && earlier && (!earlier.open || Date.now() - earlier.saved > 90_000) ? earlier.places : [];
  let lock: Promise<WakeLockSentinel | void> | undefined;

  function save(open = true): void {
    const places = sorted.map((item) => item.url?.slice(link.length) ?? "");
    memory.keep({ batch, mark, places, saved: Date.now(), open });
  }

  function revive(): void {
    if (!document.hidden) lock = navigator.wakeLock?.request("screen").catch(() => {});
  }

  async function remove(url: string): Promise<boolean> {
    return (await client.ask("DELETE", url).ended).status === 204;
  }

  async function run(): Promise<void> {
    const queue = items.filter((item) => item.state !== "done");
    for (const item of queue) Object.assign(item, { state: "ready", note: "" });
    client.refusal = "";
    const ending = new AbortController();
    const listening = { signal: ending.signal };
    const comeBack = () => uploads.forEach((upload) => upload.hurry());
    addEventListener("online", comeBack, listening);
    addEventListener("pagehide", () => save(false), listening);
    document.addEventListener("visibilitychange", () => {
      revive();
      if (!document.hidden) comeBack();
    }, listening);
    revive();
    // An abandoned batch would hold the link until it stalls. One that another tab is sending is left alone.
    for (const place of stale) if (place) await remove(link + place);
    stale = [];
    const saving = setInterval(save, 2000);
    const results: Promise<void>[] = [];
    let next = 0;
    let released = false;

    async function work(): Promise<void> {
      for (let item; (item = queue[next++]);) {
        if (item.state === "ready" && client.refusal) Object.assign(item, { state: "failed", note: client.refusal });
        if (item.state === "ready") {
          item.state = "sending";
          const upload = kit.tusUpload(client, item, item.blob.size > 1e6 ? save : () => {});
          await uploads.set(item, upload).get(item)!.ended;
          uploads.delete(item);
        }
        if (item.hasResult) results.push(kit.showResult(kit, item));
        if (item.state === "done") continue;
        // One that failed at the server is gone already.
        if (item.url && await remove(item.url)) released = true;
        Object.assign(item, { url: "", sent: 0 });
      }
    }

    await Promise.all([work(), work(), work()]);
    const stored = items.filter((item) => item.state === "done").length;
    if (stored && stored < count && !released && !client.refusal) {
      // The server waits for the rest of a batch until it sees one of its uploads deleted.
      const xhr = await client.create({ ...items[0]!, blob: new Blob(), path: "cancelled" }).ended;
      if (xhr.status === 201) await remove(client.addressIn(xhr));
    }
    clearInterval(saving);
    if ([batch, earlier?.batch].includes(memory.recall()?.batch)) memory.keep();
    await Promise.all(results);
    ending.abort();
    lock?.then((held) => held?.release());
  }

  return {
    run,
    cancel(item) {
      if (item.state !== "ready" && item.state !== "sending") return;
      item.state = "cancelled";
      uploads.get(item)?.stop();
    },
    admitted: () => client.admitted || items.some((item) => item.sent),
  };
}
