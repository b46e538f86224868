/** The script of the download page, with or without a list of files. */
import { PROCEED } from "../proceed.ts";
import { byId, pageLink, updateCurlLine } from "./dom.ts";
import { keepTrying, obstacle } from "./turn.ts";

const STARTED = "Look for the file in your browser's downloads.";
const NOT_STARTED = "Cannot reach the sender. Try again shortly.";

const form = document.forms[0]!;
const status = byId("status");

updateCurlLine(pageLink());

let isAsking = false;

// Asks about the turn before downloading, or else our own download would make the link look busy.
form.addEventListener("submit", async (event) => {
  event.preventDefault();
  if (isAsking) return;
  form.after(status);
  isAsking = true;
  status.textContent = await keepTrying(status, () => obstacle("whole")) ?? STARTED;
  isAsking = false;
  location.assign(`?${PROCEED}=1`);
});

document.querySelector("ul")?.addEventListener("click", async ({ target }) => {
  const link = (target as Element).closest("a");
  if (!link) return;
  // The status moves next to the link, since its usual place may be hundreds of rows away.
  status.textContent = "";
  link.parentElement!.append(status);
  status.textContent = await obstacle("part").catch(() => NOT_STARTED) ?? "";
});
