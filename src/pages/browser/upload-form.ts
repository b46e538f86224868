/** The upload page's form: gathers files and text, and hands them to a batch. */
import { RELAY_HEADER } from "../../http/relay.ts";
import { isTransient } from "../../http/retrying-client.ts";
import { printable } from "../../lib/file-name.ts";
import { formatSize } from "../../lib/format.ts";
import { within } from "../../lib/timers.ts";
import { byId, pageLink, updateCurlLine } from "./dom.ts";
import { watchedFetch } from "./fetch-client.ts";
import { fileList } from "./file-list.ts";
import { countFiles, createItem, inState, type PageBatch, type PageItem, totalSize } from "./item.ts";
import { type Picked, watchPicks } from "./picker.ts";
import { runWithProgress } from "./progress.ts";

const LINK_CHECK_TIMEOUT_MS = 5000;

export const link = pageLink();
export const form = document.forms[0]!;
const maxSize = Number(form.dataset.maxSize);
const maxFiles = Number(form.dataset.maxFiles);
export const takesBundles = "bundles" in form.dataset;
export const textArea = byId<HTMLTextAreaElement>("text");
const drawList = fileList(dismiss);

let items: PageItem[] = [];
/** Present once Send has been pressed. */
let batch: PageBatch | undefined;

/** Attaches the form's handlers. Nothing is sent except through the batch that `batchOf` makes. */
export function startForm(batchOf: (items: PageItem[]) => PageBatch): void {
  updateCurlLine(link);
  watchPicks(addFiles);
  form.onsubmit = (event) => {
    event.preventDefault();
    submit(batchOf);
  };
  byId("retry").onclick = send;
  byId("cancel").onclick = () => items.forEach(dismiss);
  byId("more").onclick = startOver;
}

export function sayUnfinished(): void {
  byId("status").textContent = "An earlier upload was not finished. Send the same files again to resume it.";
}

function addFiles({ files, unreadable }: Picked): void {
  if (batch) return;
  // Where the link takes one file, a new choice replaces the last.
  if (maxFiles <= 1) items = [];
  const earlierKeys = new Set(items.map((item) => item.key));
  const takenKeys = new Set(earlierKeys);
  for (const { file, path } of files) {
    let key = `${path}/${file.size}/${file.lastModified}`;
    if (earlierKeys.has(key)) continue;
    // A phone may give several photos one name.
    while (takenKeys.has(key)) key += "+";
    takenKeys.add(key);
    items.push(checkedItem(file, path, key));
  }
  drawSelection();
  if (unreadable.length > 0) warn(`Cannot read ${unreadable.join(", ")}`);
  else if (files.length === 0) warn("There are no files in that folder.");
}

function checkedItem(blob: Blob, path: string, key: string): PageItem {
  const item = createItem(blob, path, key);
  if (blob.size > maxSize) {
    item.state = "too-large";
    item.problem = `Too large: ${formatSize(blob.size)}, and the limit is ${formatSize(maxSize)}`;
  }
  return item;
}

/** Takes an item off the list, or cancels it once sending has begun. */
function dismiss(item: PageItem): void {
  if (batch) return batch.cancel(item);
  items = items.filter((other) => other !== item);
  drawSelection();
}

function drawSelection(): void {
  const ready = inState(items, "ready");
  const tooLarge = items.length - ready.length;
  drawList(items, { started: false });
  form.classList.toggle("picked", items.length > 0);
  byId("send").textContent = ready.length > 0 ? `Send ${countFiles(ready)} (${formatSize(totalSize(ready))})` : "Send";
  if (ready.length > maxFiles) warnOfTooMany(ready.length);
  else if (tooLarge > 0) warn(`${tooLarge} ${tooLarge > 1 ? "files are" : "file is"} too large, and will not be sent.`);
  else warn("");
}

function submit(batchOf: (items: PageItem[]) => PageBatch): void {
  const text = textArea.value;
  const all = [...items];
  if (text) {
    const textItem = checkedItem(new Blob([text], { type: "text/plain" }), "", text);
    if (textItem.state === "too-large") return warn(`The text cannot be sent. ${textItem.problem}.`);
    all.push(textItem);
  }
  const ready = inState(all, "ready");
  if (all.length === 0) return warn("Choose a file or write some text first.");
  if (ready.length === 0) return warn("That is too large to send.");
  if (ready.length > maxFiles) return warnOfTooMany(ready.length);

  items = all;
  // The receiver is told of files that are too large too, so that the link is not spent without them.
  batch = batchOf([...ready, ...inState(all, "too-large")].slice(0, maxFiles));
  for (const id of ["zone", "writing", "send"]) byId(id).hidden = true;
  document.querySelector("footer")!.hidden = true;
  byId("actions").hidden = false;
  send();
}

function send(): void {
  warn("");
  runWithProgress(batch!, items, () => drawList(items, { started: true }));
}

async function startOver(): Promise<void> {
  // A reload would put the browser's error page in place of the results if the server has gone.
  const request = { url: new URL(link), method: "HEAD", headers: { accept: "application/json" } };
  const reply = await within(LINK_CHECK_TIMEOUT_MS, watchedFetch.request(request).catch(() => {}));
  // Where nothing at all answers, the command has most likely ended.
  if (reply && isTransient(reply.status, reply.headers.get(RELAY_HEADER))) return warn("Connection lost. Try again.");
  if (reply?.status !== 200) return warn("This link takes no more. Ask for a new one.");
  textArea.value = "";
  location.reload();
}

function warnOfTooMany(count: number): void {
  const limit = maxFiles > 1 ? `up to ${maxFiles} files` : "one file or text";
  warn(`This link takes ${limit}, not ${count}.`);
}

function warn(message: string): void {
  byId("alert").textContent = printable(message);
}
