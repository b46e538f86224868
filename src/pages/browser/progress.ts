/** The top of the upload page while a batch is sent, and afterwards. */
import { printable } from "../../lib/file-name.ts";
import { formatSize, quotedList, speedMeter } from "../../lib/format.ts";
import { byId } from "./dom.ts";
import { percent, progressText } from "./file-list.ts";
import { countFiles, inState, isPending, type PageBatch, type PageItem, totalSize } from "./item.ts";

const BUTTONS = ["retry", "cancel", "more"] as const;

interface Summary {
  /** A class that shows a badge in place of the bar. */
  badge?: "success" | "warning" | "";
  title: string;
  /** Goes before the title in the browser's tab. */
  tabPrefix?: string;
  status: string;
  buttons: typeof BUTTONS[number][];
}

const REDRAW_MS = 250;
/** In a longer list a failure may be out of sight, so its reason is repeated below. */
const VISIBLE_ROWS = 5;

const QUEUED = "Waiting for a turn: someone else seems to be using the link. " +
  "Sending starts by itself if they leave or fall silent.";

const UNCONFIRMED: Summary = {
  badge: "warning",
  title: "Not confirmed",
  status: "The server stopped answering at the very end, so the upload could not be confirmed. " +
    "Ask the receiver whether it arrived.",
  buttons: [],
};

/** Runs a batch, and tells how it goes and how it ended. `drawList` is called whenever the items may have changed. */
export async function runWithProgress(batch: PageBatch, items: PageItem[], drawList: () => void): Promise<void> {
  const meter = speedMeter();

  function draw(): void {
    const counted = inState(items, "ready", "sending", "done");
    const pending = counted.filter(isPending);
    const size = totalSize(counted);
    const sent = counted.reduce((sum, item) => sum + item.sent, 0);
    const transferred = items.reduce((sum, item) => sum + item.transferred, 0);
    const speed = meter(transferred, Date.now());
    const problem = pending.find((item) => item.problem)?.problem;

    const lines = [progressText(sent, size, problem ? undefined : speed)];
    if (counted.length > 1) lines.push(`${counted.length - pending.length} of ${countFiles(counted)} done`);
    byId("pace").textContent = lines.join("\n");
    byId<HTMLProgressElement>("bar").value = sent / Math.max(size, 1);

    if (pending.length > 0 && pending.every((item) => item.unconfirmed)) {
      showSummary({ ...UNCONFIRMED, status: `${UNCONFIRMED.status} This page keeps checking.` });
    } else {
      const tabPrefix = `${percent(sent, size)} · `;
      showSummary({ title: "Sending", tabPrefix, status: sendingStatus(problem), buttons: ["cancel"] });
    }
    drawList();
  }

  function sendingStatus(problem: string | undefined): string {
    if (problem) return `${problem}. Trying again…`;
    if (batch.isQueued()) return QUEUED;
    return "Keep this page open. If the connection drops, it will resume.";
  }

  const running = batch.run();
  const timer = setInterval(draw, REDRAW_MS);
  addEventListener("beforeunload", confirmLeaving);
  draw();
  byId("title").focus();
  scrollTo(0, 0);

  await running;
  clearInterval(timer);
  const summary = finalSummary(items, batch.missing?.() ?? []);
  showSummary(batch.isLinkSpent() ? { ...summary, buttons: [] } : summary);
  drawList();
  const [failed] = inState(items, "failed");
  if (failed && items.length > VISIBLE_ROWS) byId("alert").textContent = printable(failed.problem);
  byId("title").focus();
}

function confirmLeaving(event: BeforeUnloadEvent): void {
  const isSending = !byId("total").hidden;
  if (isSending) event.preventDefault();
}

function finalSummary(items: PageItem[], missing: string[]): Summary {
  const done = inState(items, "done");
  const lacking = missing.length > 0 ? ` Still missing from before: ${printable(quotedList(missing))}.` : "";
  if (done.length === items.length && !lacking) {
    const advice = byId("results").hidden ? " You can close this page." : "";
    const status = `${countFiles(done)}, ${formatSize(totalSize(done))}.${advice}`;
    return { badge: "success", title: "Sent", status, buttons: ["more"] };
  }
  if (items.some((item) => item.state === "failed" && item.unconfirmed)) return UNCONFIRMED;
  const canRetry = inState(items, "failed", "cancelled").length > 0;
  const buttons: Summary["buttons"] = canRetry ? ["retry", "more"] : ["more"];
  if (done.length > 0) {
    const status = `${done.length} of ${countFiles(items)} arrived.${lacking}`;
    return { badge: "warning", title: "Partly sent", status, buttons };
  }
  const title = inState(items, "failed").length > 0 ? "Not sent" : "Cancelled";
  return { badge: "warning", title, status: "Nothing was saved.", buttons };
}

function showSummary({ badge = "", title, tabPrefix = "", status, buttons }: Summary): void {
  byId("top").className = `stack tight ${badge}`;
  byId("total").hidden = badge !== "";
  document.title = `${tabPrefix}${title} · pipedrop`;
  updateText(byId("title"), title);
  updateText(byId("status"), status);
  for (const id of BUTTONS) byId(id).hidden = !buttons.includes(id);
}

/** A screen reader reads out every assignment, also of the same text. */
function updateText(target: HTMLElement, text: string): void {
  if (target.textContent !== text) target.textContent = text;
}
