/** The upload page's script, which sends files and text as they are, in place of the plain form. */
import { nameMetadata } from "../../http/tus.ts";
import { createBatch } from "./batch.ts";
import { isBundle } from "./bundle.ts";
import { byId } from "./dom.ts";
import type { PageItem } from "./item.ts";
import { loadBatch, loadText, saveText } from "./storage.ts";
import { type ItemContent, startUpload } from "./tus.ts";
import { form, link, startForm, textArea } from "./upload-form.ts";

startForm((items) => {
  saveText(link, textArea.value);
  const takesBundles = "bundles" in form.dataset;
  return createBatch(link, items, takesBundles, (item, batch) => startUpload(item, unencrypted(item), batch));
});
if (loadBatch(link)) {
  textArea.value = loadText(link);
  byId("status").textContent = "An earlier upload was not finished. Send the same files again to resume it.";
}

function unencrypted(item: PageItem): ItemContent {
  const { blob, path } = item;
  return {
    size: blob.size,
    begin: () => ({
      ...nameMetadata(path),
      filetype: blob.type,
      lastModified: blob instanceof File ? String(blob.lastModified) : "",
      pipedropBundle: isBundle(item) ? String(item.members.length) : "",
    }),
    read: (start, end) => blob.slice(start, end),
    ownBytes: (sent) => sent,
  };
}
