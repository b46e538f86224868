/** The upload page's script, which sends files and text as they are, in place of the plain form. */
import { createBatch } from "./batch.ts";
import { inState } from "./item.ts";
import { listedBatch } from "./listed-batch.ts";
import { fingerprint, loadBatch, loadText, loadTransfers, saveText } from "./storage.ts";
import { form, link, sayUnfinished, startForm, takesBundles, textArea } from "./upload-form.ts";

startForm((items) => {
  saveText(link, textArea.value);
  const ready = inState(items, "ready");
  // A batch that an earlier release's page began is finished as one.
  if (!("manifests" in form.dataset) || loadBatch(link)?.mark === fingerprint(ready)) return createBatch(link, ready);
  return listedBatch(link, items, takesBundles);
});
if (loadBatch(link) || loadTransfers(link).isUnfinished) {
  textArea.value = loadText(link);
  sayUnfinished();
}
