/** The upload page's list, with a row for each file. */
import { printable } from "../../lib/file-name.ts";
import { formatDuration, formatSize, speedMeter } from "../../lib/format.ts";
import { byId, element } from "./dom.ts";
import { inState, isPending, type PageItem } from "./item.ts";
import type { UploadFacts } from "./upload-states.ts";

/** How far the page is. */
interface Stage extends Pick<UploadFacts, "phase"> {
  isMoving: boolean;
}

type DrawList = (items: PageItem[], stage: Stage) => void;

interface Row {
  element: HTMLElement;
  update(stage: Stage): void;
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

  function addRow(item: PageItem): Row {
    const row = createRow(item, () => {
      // The button is about to go, and would take the focus with it.
      list.focus();
      onDismiss(item);
    });
    rows.set(item, row);
    return row;
  }

  let order: PageItem[] = [];

  return (items, stage) => {
    // Problems come first, but no row moves under a finger that is about to cancel it.
    if (stage.phase !== "sending" || order.length !== items.length) {
      order = [...new Set([...inState(items, "failed", "too-large"), ...inState(items, "cancelled"), ...items])];
    }
    const notable = inState(order.slice(MAX_ROWS), "sending", "failed", "too-large").filter((item) => !item.bundled);
    const shown = new Set([...order.slice(0, MAX_ROWS), ...notable.slice(0, MAX_ROWS)]);
    for (const [item, row] of rows) {
      if (shown.has(item)) continue;
      row.element.remove();
      rows.delete(item);
    }
    [...shown].forEach((item, at) => {
      const row = rows.get(item) ?? addRow(item);
      if (list.children[at] !== row.element) list.insertBefore(row.element, list.children[at] ?? null);
      row.update(stage);
    });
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
    update({ phase, isMoving }) {
      const started = phase !== "choosing";
      const sending = item.state === "sending";
      const speed = sending && isMoving ? meter(item.transferred, Date.now()) : undefined;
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
      return { text: progressText(item.sent, item.blob.size, speed) };
    case "done": {
      const newName = item.storedAs === item.path ? "" : ` · saved as ${item.storedAs}`;
      return { text: `✓ ${size}${newName}`, className: "good" };
    }
  }
  if (item.mayBeStored) return { text: "Not confirmed", className: "warn" };
  return item.state === "cancelled" ? { text: "Cancelled" } : { text: item.problem, className: "bad" };
}
