/** The upload page's script, which sends files and text as they are, in place of the plain form. */
import { createBatch } from "./batch.ts";
import { inState } from "./item.ts";
import { listedBatch } from "./listed-batch.ts";
import { fingerprint, loadBatch, loadText, loadTransfers, saveText } from "./storage.ts";
import { client, form, link, startForm, takesBundles, textArea } from "./upload-form.ts";

const isUnfinished = loadBatch(link) !== undefined || loadTransfers(link).isUnfinished;

startForm((items) => {
  saveText(link, textArea.value);
  const ready = inState(items, "ready");
  // A batch that an earlier release's page began is finished as one.
  const isListed = "manifests" in form.dataset && loadBatch(link)?.mark !== fingerprint(ready);
  return isListed ? listedBatch(link, client, items, takesBundles) : createBatch(link, client, ready);
}, isUnfinished);
if (isUnfinished) textArea.value = loadText(link);
