/** The items of one press of Send, as a transfer with a manifest. The receipt decides what the page says in the end. */
import { randomHex } from "../../lib/hex.ts";
import { within } from "../../lib/timers.ts";
import { ManifestTransfer } from "../../uploader/manifest-transfer.ts";
import { Attempt, type Sealing } from "./attempt.ts";
import { entriesOf } from "./entries.ts";
import { isPending, type PageBatch, type PageItem } from "./item.ts";
import { PAGE_ID } from "./page-id.ts";
import type { XhrBody } from "./request.ts";
import { loadTransfers, saveTransfers } from "./storage.ts";
import { CANCEL_WITHIN, type PageClient } from "./tus-client.ts";

const PARALLEL = { small: 0, large: 3 };

export function listedBatch(
  link: string,
  client: PageClient,
  items: PageItem[],
  takesBundles: boolean,
  seal?: () => Promise<Sealing>,
): PageBatch {
  const { ids: earlier, textName, page } = loadTransfers(link);
  const replaces = page === PAGE_ID ? earlier[0] : undefined;
  const entries = entriesOf(items, textName);
  let id = randomHex(16);
  let attempt: Attempt | undefined;

  function remember(isUnfinished: boolean, forgotten = ""): void {
    // Another tab may have added one of its own.
    const ids = [...new Set([id, ...loadTransfers(link).ids])].filter((other) => other !== forgotten);
    saveTransfers(link, { ids, textName, isUnfinished, page: ids[0] === id ? PAGE_ID : undefined });
  }

  return {
    async run() {
      const listed = items.filter((item) => item.state !== "done");
      remember(true);
      const sealing = await seal?.();
      const manifest = listed.map((item) => entries.get(item)!);
      const current = attempt = new Attempt(client, listed, manifest, sealing);
      const transfer: ManifestTransfer<XhrBody> = new ManifestTransfer(current.manifests, {
        id,
        earlier,
        replaces,
        adds: true,
        entries: manifest,
        takesBundles,
        parallel: PARALLEL,
        onAnswer(answer) {
          const proposed = id;
          id = answer.id;
          remember(true, proposed === id ? "" : proposed);
          for (const [index, { code }] of transfer.errors) listed[index]!.isForgotten ||= code === "unconfirmed";
          current.apply(answer.outcomes);
        },
        onOutcome: (index, outcome) => current.show(index, outcome),
        isToSend: (index) => !["cancelled", "too-large"].includes(listed[index]!.state),
        send: (parts, onSent) => current.send(parts, onSent),
      });
      // A receiver that has forgotten these must not get them twice.
      listed.forEach((item, index) => item.mayBeStored && transfer.sent.add(index));
      try {
        if (!listed.some(isPending)) current.stop.abort();
        const receipt = await transfer.run();
        current.apply(receipt.outcomes, transfer.errors);
        client.isLinkSpent = receipt.isLinkSpent;
        await Promise.all(current.results);
        remember(false, receipt.isWhole ? id : "");
        // A one-time command waits for this, so the page should not be closed before it.
        await within(CANCEL_WITHIN, current.manifests.close());
        return receipt.missing;
      } catch (error) {
        current.fail(error, transfer.sent);
        if (!listed.some((item) => item.mayBeStored)) remember(false);
        current.manifests.leave();
        return [];
      }
    },
    cancel: (cancelled) => attempt?.onCancel(cancelled),
    leave: () => attempt?.manifests.leave(),
  };
}
