/** The script of an encrypted link's upload page. It shows the form once the link has a whole key. */
import { missingKey } from "../../../age/errors.ts";
import { parseUploadFragment } from "../../../age/keys.ts";
import { encryptingLine } from "../../encrypted/age-line.ts";
import { byId } from "../dom.ts";
import { listedBatch } from "../listed-batch.ts";
import { loadTransfers } from "../storage.ts";
import { form, link, sayUnfinished, startForm, takesBundles } from "../upload-form.ts";
import { preparePlatform } from "./platform.ts";
import { sealingFor } from "./sealed-payload.ts";

const recipient = recipientInLink();

// A change after the # loads no page by itself.
addEventListener("hashchange", () => {
  if (recipientInLink() !== recipient) location.reload();
});
if (recipient) start(recipient);
else refuse();

function recipientInLink(): string | undefined {
  try {
    return parseUploadFragment(location.hash);
  } catch {
    return undefined;
  }
}

function start(recipient: string): void {
  preparePlatform();
  byId("age").textContent = encryptingLine("", recipient);
  startForm((items) => listedBatch(link, items, takesBundles, () => sealingFor(recipient)));
  if (loadTransfers(link).isUnfinished) sayUnfinished();
  form.hidden = false;
}

function refuse(): void {
  Object.assign(byId("status"), { className: "bad", textContent: missingKey().message });
  document.querySelector("footer")!.hidden = true;
}
