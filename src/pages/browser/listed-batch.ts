/** The items of one press of Send, as a transfer with a manifest. The receipt decides what the page says in the end. */
import { randomHex } from "../../lib/hex.ts";
import { ManifestTransfer } from "../../uploader/manifest-transfer.ts";
import { Attempt, type Sealing } from "./attempt.ts";
import { entriesOf } from "./entries.ts";
import { isPending, type PageBatch, type PageItem } from "./item.ts";
import { watchPage } from "./page-watch.ts";
import { loadTransfers, saveTransfers } from "./storage.ts";
import { PageClient } from "./tus-client.ts";

const PARALLEL = { small: 0, large: 3 };

export function listedBatch(
  link: string,
  items: PageItem[],
  takesBundles: boolean,
  seal?: () => Promise<Sealing>,
): PageBatch {
  const client = new PageClient(link);
  const { ids: earlier, textName } = loadTransfers(link);
  const entries = entriesOf(items, textName);
  let id = randomHex(16);
  let attempt: Attempt | undefined;
  let missing: string[] = [];

  function remember(isUnfinished: boolean, forgotten = ""): void {
    // Another tab may have added one of its own.
    const ids = [...new Set([id, ...loadTransfers(link).ids])].filter((other) => other !== forgotten);
    saveTransfers(link, { ids, textName, isUnfinished });
  }

  return {
    async run() {
      const listed = items.filter((item) => item.state !== "done");
      for (const item of listed) {
        if (item.state !== "too-large") Object.assign(item, { state: "ready", problem: "", unconfirmed: false });
      }
      remember(true);
      const sealing = await seal?.();
      const manifest = listed.map((item) => entries.get(item)!);
      const current = attempt = new Attempt(client, listed, manifest, sealing);
      const stopWatching = watchPage({ onReturn: () => client.retryNow(), onLeave: () => current.manifests.leave() });
      const transfer = new ManifestTransfer(current.manifests, {
        id,
        earlier,
        adds: true,
        entries: manifest,
        takesBundles,
        parallel: PARALLEL,
        onAnswer(answer) {
          const proposed = id;
          id = answer.id;
          remember(true, proposed === id ? "" : proposed);
          current.apply(answer.outcomes);
        },
        onOutcome: (index, outcome) => current.show(index, outcome),
        isToSend: (index) => !["cancelled", "too-large"].includes(listed[index]!.state),
        send: (parts, onSent) => current.send(parts, onSent),
      });
      try {
        if (!listed.some(isPending)) current.stop.abort();
        const receipt = await transfer.run();
        current.apply(receipt.outcomes, transfer.errors);
        client.isLinkSpent = receipt.isLinkSpent;
        missing = receipt.missing;
        await Promise.all(current.results);
        remember(false, receipt.isWhole ? id : "");
        current.manifests.close();
      } catch (error) {
        current.fail(error, transfer.sent);
        if (transfer.sent.size === 0) remember(false);
        current.manifests.leave();
      }
      stopWatching();
    },
    cancel(item) {
      if (!isPending(item)) return;
      item.state = "cancelled";
      attempt?.onCancel(item);
    },
    isLinkSpent: () => client.isLinkSpent,
    isQueued: () => client.isQueued,
    missing: () => missing,
  };
}
