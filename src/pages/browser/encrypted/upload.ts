/** The script of an encrypted link's upload page. It shows the form once the link has a whole key. */
import { parseUploadFragment } from "../../../age/keys.ts";
import { messageOf } from "../../../lib/transfer-error.ts";
import { encryptingLine } from "../../encrypted/age-line.ts";
import { byId } from "../dom.ts";
import { listedBatch } from "../listed-batch.ts";
import { loadTransfers } from "../storage.ts";
import { client, form, link, startForm, takesBundles } from "../upload-form.ts";
import { drawView } from "../view.ts";
import { preparePlatform } from "./platform.ts";
import { sealingFor } from "./sealed-payload.ts";

const key = keyInLink();

// A change after the # loads no page by itself.
addEventListener("hashchange", () => {
  const { recipient, problem } = keyInLink();
  if (recipient !== key.recipient || problem !== key.problem) location.reload();
});
if (key.recipient) start(key.recipient);
else refuse(key.problem);

function keyInLink(): { recipient?: string; problem?: string } {
  try {
    return { recipient: parseUploadFragment(location.hash) };
  } catch (error) {
    return { problem: messageOf(error) };
  }
}

function start(recipient: string): void {
  preparePlatform();
  byId("age").textContent = encryptingLine("", recipient);
  const seal = () => sealingFor(recipient);
  startForm((items) => listedBatch(link, client, items, takesBundles, seal), loadTransfers(link).isUnfinished);
  form.hidden = false;
}

function refuse(problem?: string): void {
  drawView({ state: "failed", status: problem });
  document.querySelector("footer")!.hidden = true;
}
