import type { Batch } from "./batch.ts";
import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";

/** The upload page's script: gathers files and text, and sends them in place of the plain form. */
export function uploadForm(kit: Kit): void {
  const { byId, formatSize } = kit;
  const link = kit.adoptLink(kit);
  const memory = kit.memory(link);
  const form = document.forms[0]!;
  const maxSize = Number(form.dataset.maxSize);
  const maxFiles = Number(form.dataset.maxFiles);
  const text = byId<HTMLTextAreaElement>("text");
  const warn = (words: string) => void (byId("alert").textContent = kit.printable(words));
  const sendable = (some: Item[]) => some.filter((item) => item.state !== "barred");
  const tooMany = (count: number) =>
    count <= maxFiles
      ? ""
      : `This link takes ${maxFiles > 1 ? `up to ${maxFiles} files` : "one file or text"}, not ${count}.`;
  let items: Item[] = [];
  let batch: Batch | undefined;

  const drawList = kit.fileList(kit, (item) => {
    if (batch) return batch.cancel(item);
    items = items.filter((other) => other !== item);
    drawChoice();
  });

  function itemOf(blob: Blob, path: string, key: string): Item {
    const note = blob.size > maxSize
      ? `Too large: ${formatSize(blob.size)}, and the limit is ${formatSize(maxSize)}`
      : "";
    return { blob, path, key, note, state: note ? "barred" : "ready", sent: 0, moved: 0 };
  }

  function drawChoice(): void {
    const ready = sendable(items);
    const count = ready.length;
    const barred = items.length - count;
    const size = formatSize(ready.reduce((sum, item) => sum + item.blob.size, 0));
    drawList(items);
    form.classList.toggle("picked", items.length > 0);
    byId("send").textContent = count ? `Send ${count} file${count > 1 ? "s" : ""} (${size})` : "Send";
    warn(
      tooMany(count) ||
        (barred ? `${barred} ${barred > 1 ? "files are" : "file is"} too large, and will not be sent.` : ""),
    );
  }

  function run(): void {
    warn("");
    kit.progressView(kit, batch!, items, () => drawList(items, true));
  }

  kit.watchPicks(kit, (picked, unreadable) => {
    if (batch) return;
    const known = new Map((maxFiles > 1 ? items : []).map((item) => [item.key, item]));
    const before = new Set(known.keys());
    for (const [file, path] of picked) {
      let key = `${path}/${file.size}/${file.lastModified}`;
      if (before.has(key)) continue;
      // A phone may give several photos one name.
      while (known.has(key)) key += "+";
      known.set(key, itemOf(file, path, key));
    }
    items = [...known.values()];
    drawChoice();
    if (unreadable.length) warn(`Cannot read ${unreadable.join(", ")}`);
    else if (!picked.length) warn("There are no files in that folder.");
  });

  form.onsubmit = (event) => {
    event.preventDefault();
    const typed = itemOf(new Blob([text.value], { type: "text/plain" }), "", text.value);
    if (typed.note) return warn(`The text cannot be sent. ${typed.note}.`);
    const all = text.value ? [...items, typed] : items;
    const ready = sendable(all);
    if (!ready.length) {
      return warn(items.length ? "That is too large to send." : "Choose a file or write some text first.");
    }
    if (ready.length > maxFiles) return warn(tooMany(ready.length));
    items = all;
    memory.draft(text.value);
    batch = kit.sendBatch(kit, link, ready);
    for (const part of [byId("zone"), byId("writing"), byId("send"), document.querySelector("footer")!]) {
      part.hidden = true;
    }
    byId("actions").hidden = false;
    run();
  };
  byId("retry").onclick = run;
  byId("cancel").onclick = () => items.forEach(batch!.cancel);
  byId("more").onclick = async () => {
    // A reload would put the browser's error page in place of the results if the server has gone.
    const { xhr, ended } = kit.request("HEAD", link, 5000);
    xhr.send();
    await ended;
    if (xhr.status !== 200) return warn("This link takes no more. Ask for a new one.");
    text.value = "";
    location.reload();
  };
  if (memory.recall()) {
    text.value = memory.draft();
    byId("status").textContent = "An earlier upload was not finished. Send the same files again to resume it.";
  }
}
