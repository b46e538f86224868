/** Draws the upload page from what it knows. */
import { formatSize, speedMeter } from "../../lib/format.ts";
import { byId } from "./dom.ts";
import { fileList, percent, progressText } from "./file-list.ts";
import { countFiles, inState, isPending, type PageItem, totalSize } from "./item.ts";
import { type UploadFacts, uploadView } from "./upload-states.ts";
import { drawView, setText } from "./view.ts";

/** Makes the function that draws the page. `onDismiss` is told when a row's button is pressed. */
export function uploadDrawer(onDismiss: (item: PageItem) => void): (facts: UploadFacts) => void {
  const usualTitle = byId("title").textContent!;
  const drawList = fileList(onDismiss);
  const meter = speedMeter();
  const total = byId("total");

  addEventListener("beforeunload", (event) => total.hidden || event.preventDefault());

  /** Gives the share that has been sent. */
  function drawTotal(items: PageItem[], isMoving: boolean): string {
    const counted = inState(items, "ready", "sending", "done");
    const size = totalSize(counted);
    const sent = counted.reduce((sum, item) => sum + item.sent, 0);
    const speed = meter(items.reduce((sum, item) => sum + item.transferred, 0), Date.now());
    const lines = [progressText(sent, size, isMoving ? speed : undefined)];
    if (counted.length > 1) lines.push(`${inState(counted, "done").length} of ${countFiles(counted)} done`);
    byId("pace").textContent = lines.join("\n");
    byId<HTMLProgressElement>("bar").value = sent / Math.max(size, 1);
    return percent(sent, size);
  }

  return (facts) => {
    const { items, phase } = facts;
    const view = uploadView({ ...facts, hasResults: !byId("results").hidden });
    const { state, title = usualTitle } = view;
    const isMoving = state === "moving";
    const ready = items.filter(isPending);
    total.hidden = !isMoving && state !== "waiting" && state !== "offline";
    document.title = `${total.hidden ? "" : `${drawTotal(items, isMoving)} · `}${title} · pipedrop`;
    setText("title", title);
    setText("send", ready.length > 0 ? `Send ${countFiles(ready)} (${formatSize(totalSize(ready))})` : "Send");
    document.forms[0]!.classList.toggle("picked", items.length > 0);
    drawView(view);
    drawList(items, { phase, isMoving });
  };
}
