/** The upload page's list, with a row for each file. */
import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatSize, speedMeter } from "../../lib/format.ts";
import { byId, element } from "./dom.ts";
import { inState, isPending, type PageItem } from "./item.ts";

/** Draws the list. `started` says whether Send has been pressed. */
type DrawList = (items: PageItem[], phase: { started: boolean }) => void;

interface Row {
  element: HTMLElement;
  update(started: boolean): void;
}

/** The line below a file's name. */
interface Detail {
  text: string;
  className?: "good" | "warn" | "bad";
}

/** Thousands of rows would stall a phone. Past this many, up to as many again are drawn: active or failed ones. */
const MAX_ROWS = 200;

/** `37%`. */
export function percent(sent: number, size: number): string {
  return `${Math.floor(sent / Math.max(size, 1) * 100)}%`;
}

/** `37% of 8 MB · 1 MB/s · 5s left`, or as much of it as is known. */
export function progressText(sent: number, size: number, speed: number | undefined): string {
  const share = `${percent(sent, size)} of ${formatSize(size)}`;
  if (!speed) return share;
  return `${share} · ${formatSize(speed)}/s · ${formatDuration((size - sent) / speed)} left`;
}

/** Makes the function that draws the list. `onDismiss` is told when an item's button is pressed. */
export function fileList(onDismiss: (item: PageItem) => void): DrawList {
  const list = byId("list");
  const overflowRow = element("li", { className: "soft" });
  const rows = new Map<PageItem, Row>();

  function addRow(item: PageItem): void {
    const row = createRow(item, () => {
      // The button is about to go, and would take the focus with it.
      list.focus();
      onDismiss(item);
    });
    list.append(row.element);
    rows.set(item, row);
  }

  return (items, { started }) => {
    const notable = inState(items.slice(MAX_ROWS), "sending", "failed", "too-large").filter((item) => !item.bundled);
    const shown = new Set([...items.slice(0, MAX_ROWS), ...notable.slice(0, MAX_ROWS)]);
    for (const [item, row] of rows) {
      if (shown.has(item)) continue;
      row.element.remove();
      rows.delete(item);
    }
    for (const item of shown) {
      if (!rows.has(item)) addRow(item);
      rows.get(item)!.update(started);
    }
    overflowRow.textContent = `and ${items.length - shown.size} more`;
    if (items.length > shown.size) list.append(overflowRow);
    else overflowRow.remove();
    list.hidden = items.length === 0;
  };
}

function createRow(item: PageItem, onPress: () => void): Row {
  const label = printable(item.path) || "Your text";
  const meter = speedMeter();
  const detail = element("small", {});
  const bar = element("progress", { max: Math.max(item.blob.size, 1), ariaLabel: label });
  const button = element("button", { type: "button", onclick: onPress }, "×");
  return {
    element: element("li", {}, element("div", {}, element("bdi", {}, label), bar, detail), button),
    update(started) {
      const sending = item.state === "sending";
      const speed = sending ? meter(item.transferred, Date.now()) : undefined;
      const { text, className = "" } = detailOf(item, started, speed);
      const shown = printable(text);
      if (detail.textContent !== shown) {
        detail.textContent = shown;
        detail.className = className;
      }
      bar.hidden = !sending;
      bar.value = item.sent;
      button.hidden = started && !isPending(item);
      button.ariaLabel = `${started ? "Cancel" : "Remove"} ${label}`;
    },
  };
}

function detailOf(item: PageItem, started: boolean, speed: number | undefined): Detail {
  const size = formatSize(item.blob.size);
  switch (item.state) {
    case "ready":
      return { text: started ? `${size} · waiting` : size };
    case "sending":
      if (!item.problem) return { text: progressText(item.sent, item.blob.size, speed) };
      return { text: item.unconfirmed ? "Not confirmed" : `${item.problem} · trying again`, className: "warn" };
    case "done": {
      const newName = item.storedAs === item.path ? "" : ` · saved as ${item.storedAs}`;
      return { text: `✓ ${size}${newName}`, className: "good" };
    }
    case "cancelled":
      return { text: "Cancelled" };
    case "failed":
    case "too-large":
      return { text: item.problem, className: "bad" };
  }
}
