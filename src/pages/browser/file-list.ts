import type { Item } from "./item.ts";
import type { Kit } from "./kit.ts";

/** `37% of 8 MB · 1 MB/s · 5s left`, or as much of it as is known. */
export function paceText(kit: Kit, sent: number, size: number, speed?: number): string {
  const { formatSize } = kit;
  const pace = speed ? ` · ${formatSize(speed)}/s · ${kit.formatDuration((size - sent) / speed)} left` : "";
  return `${Math.floor(sent / (size || 1) * 100)}% of ${formatSize(size)}${pace}`;
}

/** Makes the function that draws the list. `onDismiss` is told when an item's button is pressed. */
export function fileList(kit: Kit, onDismiss: (item: Item) => void): (items: Item[], started?: boolean) => void {
  const { element } = kit;
  const list = kit.byId("list");
  const rest = element("li", { className: "soft" });
  const rows = new Map<Item, { row: HTMLElement; update(started?: boolean): void }>();

  function addRow(item: Item): void {
    const label = kit.printable(item.path) || "Your text";
    const { size } = item.blob;
    const meter = kit.speedMeter();
    const detail = element("small", {});
    const bar = element("progress", { max: size || 1, ariaLabel: label });
    const button = element("button", { type: "button" }, "×");
    const row = element("li", {}, element("div", {}, element("bdi", {}, label), bar, detail), button);
    button.onclick = () => {
      list.focus();
      onDismiss(item);
    };
    list.append(row);
    rows.set(item, {
      row,
      update(started) {
        const { state, note, storedAs } = item;
        const whole = kit.formatSize(size);
        const sending = state === "sending";
        const pace = sending ? kit.paceText(kit, item.sent, size, meter(item.moved, Date.now())) : "";
        const [className, text] = {
          ready: ["", started ? `${whole} · waiting` : whole],
          sending: note ? ["warn", item.unconfirmed ? "Not confirmed" : `${note} · trying again`] : ["", pace],
          done: ["good", `✓ ${whole}${storedAs === item.path ? "" : ` · saved as ${storedAs}`}`],
          cancelled: ["", "Cancelled"],
          failed: ["bad", note],
          barred: ["bad", note],
        }[state];
        const shown = kit.printable(text!);
        if (detail.textContent !== shown) Object.assign(detail, { className, textContent: shown });
        bar.hidden = !sending;
        bar.value = item.sent;
        button.hidden = !!started && !sending && state !== "ready";
        button.ariaLabel = `${started ? "Cancel" : "Remove"} ${label}`;
      },
    });
  }

  return (items, started) => {
    // Thousands of rows would stall a phone. Past the first ones, only those that need a look are drawn.
    const notable = items.slice(200).filter((item) => /sending|failed|barred/.test(item.state)).slice(0, 200);
    const shown = new Set([...items.slice(0, 200), ...notable]);
    for (const [item, { row }] of rows) {
      if (!shown.has(item) && rows.delete(item)) row.remove();
    }
    for (const item of shown) {
      if (!rows.has(item)) addRow(item);
      rows.get(item)!.update(started);
    }
    rest.textContent = `and ${items.length - shown.size} more`;
    if (items.length > shown.size) list.append(rest);
    else rest.remove();
    list.hidden = !items.length;
  };
}
