/** The upload page's form: gathers files and text, and hands them to a batch. */
import { formatLimit } from "../../lib/format.ts";
import { byId, pageLink, updateCurlLine } from "./dom.ts";
import { createItem, inState, isPending, type PageBatch, type PageItem } from "./item.ts";
import { watchPage } from "./page-watch.ts";
import { type Picked, watchPicks } from "./picker.ts";
import { askLink, keepTrying } from "./reach.ts";
import { ABSENT, GONE, SPENT } from "./states.ts";
import { PageClient } from "./tus-client.ts";
import type { UploadFacts } from "./upload-states.ts";
import { uploadDrawer } from "./upload-view.ts";

const REDRAW_MS = 250;

export const link = pageLink();
export const client = new PageClient(link);
export const form = document.forms[0]!;
const maxSize = Number(form.dataset.maxSize);
const maxFiles = Number(form.dataset.maxFiles);
export const takesBundles = "bundles" in form.dataset;
export const textArea = byId<HTMLTextAreaElement>("text");
const draw = uploadDrawer(dismiss);

const facts: UploadFacts = { phase: "choosing", items: [], link: client, replies: "replies" in form.dataset };
/** Present once Send has been pressed. */
let batch: PageBatch | undefined;
/** Present once "Send more" has been pressed. */
let startingOver: AbortController | undefined;

/** Attaches the form's handlers. Nothing is sent except through the batch that `batchOf` makes. */
export function startForm(batchOf: (items: PageItem[]) => PageBatch, isUnfinished: boolean): void {
  update({ isUnfinished });
  updateCurlLine(link);
  watchPicks(addFiles);
  form.onsubmit = (event) => {
    event.preventDefault();
    if (!batch) submit(batchOf);
  };
  byId("retry").onclick = () => facts.phase === "ended" ? send() : checkAgain();
  byId("cancel").onclick = () => cancel(facts.items);
  byId("more").onclick = startOver;
}

/** A warning lasts until the next change. */
function update(changes: Partial<UploadFacts>): void {
  draw(Object.assign(facts, { warning: "" }, changes));
}

function addFiles({ files, unreadable }: Picked): void {
  if (batch) return;
  // Where the link takes one file, a new choice replaces the last.
  const items = maxFiles > 1 ? facts.items : [];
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
  if (unreadable.length > 0) update({ items, warning: `Cannot read ${unreadable.join(", ")}` });
  else update({ items, warning: files.length > 0 ? overLimits(items) : "There are no files in that folder." });
}

function checkedItem(blob: Blob, path: string, key: string): PageItem {
  const item = createItem(blob, path, key);
  if (blob.size > maxSize) {
    item.state = "too-large";
    item.problem = `Too large: ${formatLimit(blob.size, Math.ceil)}, and the limit is ${formatLimit(maxSize)}`;
  }
  return item;
}

function overLimits(items: PageItem[]): string {
  const { length } = items.filter(isPending);
  const tooLarge = items.length - length;
  const limit = maxFiles > 1 ? `up to ${maxFiles} files` : "one file or text";
  if (length > maxFiles) return `This link takes ${limit}, not ${length}.`;
  return tooLarge > 0 ? `${tooLarge} ${tooLarge > 1 ? "files are" : "file is"} too large, and will not be sent.` : "";
}

/** Takes an item off the list, or cancels it once sending has begun. */
function dismiss(item: PageItem): void {
  if (batch) return cancel([item]);
  const items = facts.items.filter((other) => other !== item);
  update({ items, warning: overLimits(items) });
}

function cancel(items: PageItem[]): void {
  const pending = items.filter(isPending);
  for (const item of pending) item.state = "cancelled";
  batch!.cancel(pending);
  draw(facts);
}

function submit(batchOf: (items: PageItem[]) => PageBatch): void {
  const text = textArea.value;
  const items = [...facts.items];
  const refuse = (warning: string) => update({ warning });
  if (text) {
    const textItem = checkedItem(new Blob([text], { type: "text/plain" }), "", text);
    if (textItem.problem) return refuse(`The text cannot be sent. ${textItem.problem}.`);
    items.push(textItem);
  }
  const ready = items.filter(isPending);
  if (items.length === 0) return refuse("Choose a file or write some text first.");
  if (ready.length === 0) return refuse("That is too large to send.");
  if (ready.length > maxFiles) return refuse(overLimits(items));

  facts.items = items;
  // The receiver is told of files that are too large too, so that the link is not spent without them.
  batch = batchOf([...ready, ...inState(items, "too-large")].slice(0, maxFiles));
  textArea.value = "";
  for (const part of [byId("zone"), byId("writing"), document.querySelector("footer")!]) part.hidden = true;
  send();
}

async function send(): Promise<void> {
  startingOver?.abort();
  for (const item of inState(facts.items, "failed", "cancelled")) Object.assign(item, { state: "ready", problem: "" });
  const stopWatching = watchPage({ onReturn: () => client.retryNow(), onLeave: batch!.leave });
  const onOffline = () => client.checkLink();
  const timer = setInterval(() => draw(facts), REDRAW_MS);
  addEventListener("offline", onOffline);
  update({ phase: "sending" });
  showTop();

  const missing = await batch!.run();
  removeEventListener("offline", onOffline);
  clearInterval(timer);
  stopWatching();
  client.forgetTrouble();
  update({ phase: "ended", missing });
  showTop();
}

function showTop(): void {
  byId("title").focus();
  scrollTo(0, byId("list").scrollTop = 0);
}

/** Gives a link that seems to have gone as long again. */
function checkAgain(): void {
  client.forgetTrouble();
  client.absence = "unreachable";
  client.checkLink();
  draw(facts);
}

/** Asks first, since a reload that fails would put the browser's error page in place of the results. */
async function startOver(): Promise<void> {
  startingOver?.abort();
  const { signal } = startingOver = new AbortController();
  const answer = await keepTrying(() => askLink(), (absence) => update({ warning: ABSENT[absence] }), signal)
    .catch(() => {});
  if (signal.aborted) return;
  client.isLinkSpent = answer?.turn === "spent";
  if (answer && !client.isLinkSpent) location.reload();
  else update({ warning: answer ? SPENT : GONE });
}
