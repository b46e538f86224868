/** What the encrypted download page shows. */
import { formatSize, speedMeter } from "../../../lib/format.ts";
import { downloadLines, type DownloadLink } from "../../encrypted/download-lines.ts";
import { byId, copyButton } from "../dom.ts";
import { percent, progressText } from "../file-list.ts";
import type { DecryptProgress } from "./decrypt.ts";

const REDRAW_MS = 250;

export type Button = "show" | "download" | "cancel";

/** One state of the page. */
interface View {
  badge?: "locked" | "success" | "warning";
  alert?: string;
  status?: string;
  buttons?: Button[];
  hasCommands?: boolean;
}

const form = document.forms[0]!;
const footer = byId("address");
const tabTitle = document.title;
const usualHeading = byId("name").textContent!;
const lines = { curl: byId("curl"), get: byId("get") };

export function draw({ badge = "locked", alert = "", status = "", buttons = [], hasCommands = false }: View): void {
  const hadFocus = form.contains(document.activeElement);
  byId("badges").className = badge;
  byId("alert").textContent = alert;
  byId("status").textContent = status;
  for (const button of form.querySelectorAll("button")) {
    button.hidden = !buttons.includes(button.id as Button);
    button.classList.toggle("main", button.id === buttons[0] && button.id !== "cancel");
  }
  form.hidden = buttons.length === 0;
  footer.hidden = !hasCommands;
  // The focused button is gone. Focus goes to the title, since a key that is still held would press Cancel.
  if (hadFocus) byId("title").focus();
}

export function drawHeading(heading: string = usualHeading): void {
  byId("name").textContent = heading;
}

/** Fills in the commands' blanks. */
export function drawCommands(file: Omit<DownloadLink, "needsPassword">, { copy }: { copy: boolean }): void {
  const texts = downloadLines({ ...file, needsPassword: footer.dataset.password === "true" });
  for (const id of ["curl", "get"] as const) {
    lines[id].textContent = texts[id];
    if (copy && !lines[id].nextElementSibling) lines[id].after(copyButton(lines[id]));
  }
}

/** Shows a bar that follows a download, and gives the function that takes it away. */
export function followProgress(progress: DecryptProgress): () => void {
  const bar = byId<HTMLProgressElement>("bar");
  const meter = speedMeter();

  function redraw(): void {
    const { done, size } = progress;
    const speed = Math.max(meter(done, Date.now()) ?? 0, 0);
    if (size === undefined) {
      bar.removeAttribute("value");
      byId("pace").textContent = formatSize(done) + (speed ? ` · ${formatSize(speed)}/s` : "");
      return;
    }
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

/** Replaces the size in the summary with the verified one. */
export function drawSize(size: number): void {
  const summary = byId("summary");
  summary.textContent = summary.textContent!.replace(/^[^·]*/, `${formatSize(size)} `);
}
