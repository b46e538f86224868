/** What the encrypted download page shows beside its state: the file, the commands and the progress. */
import { formatSize, speedMeter } from "../../../lib/format.ts";
import { downloadLines, type DownloadLink } from "../../encrypted/download-lines.ts";
import { byId, copyButton } from "../dom.ts";
import { percent, progressText } from "../file-list.ts";
import { setText } from "../view.ts";
import type { DecryptProgress } from "./decrypt.ts";

const REDRAW_MS = 250;

const tabTitle = document.title;

/** Puts the file's name wherever the page needs it, and fills in the commands' blanks. */
export function drawFile(
  heading: string,
  file: Omit<DownloadLink, "needsPassword">,
  { copy }: { copy: boolean },
): void {
  byId("name").textContent = heading;
  for (const id of ["save", "again"]) byId<HTMLAnchorElement>(id).download = file.name;
  const texts = downloadLines({ ...file, needsPassword: byId("address").dataset.password === "true" });
  for (const id of ["curl", "get"] as const) {
    byId(id).textContent = texts[id];
    if (copy) byId(id).after(copyButton(byId(id)));
  }
}

/** Shows a bar that follows a download, and gives the function that takes it away. */
export function followProgress(progress: DecryptProgress): () => void {
  const bar = byId<HTMLProgressElement>("bar");
  const meter = speedMeter();

  function redraw(): void {
    const { done, size } = progress;
    const measured = Math.max(meter(done, Date.now()) ?? 0, 0);
    // A download that stands still has no time left to promise.
    const speed = document.body.dataset.state === "moving" ? measured : 0;
    if (size === undefined) {
      bar.removeAttribute("value");
      byId("pace").textContent = formatSize(done) + (speed ? ` · ${formatSize(speed)}/s` : "");
      return;
    }
    drawSize(size);
    bar.value = done / Math.max(size, 1);
    byId("pace").textContent = progressText(done, size, speed);
    document.title = `${percent(done, size)} · ${tabTitle}`;
  }

  const timer = setInterval(redraw, REDRAW_MS);
  redraw();
  byId("total").hidden = false;
  return () => {
    clearInterval(timer);
    byId("total").hidden = true;
    document.title = tabTitle;
  };
}

/** Replaces the size in the summary, since the file may have changed. */
export function drawSize(size: number): void {
  setText("summary", byId("summary").textContent!.replace(/^[^·]*/, `${formatSize(size)} `));
}
