/** The states of the upload page, and what it says in each. */
import { formatSize, quotedList } from "../../lib/format.ts";
import { countFiles, inState, isPending, type PageItem, totalSize } from "./item.ts";
import { type Absence, ABSENT, GONE, SPENT, type View } from "./states.ts";

/** What the page has found out about its link. */
export interface LinkFacts {
  /** Set while the link does not answer. It has `gone` once that has lasted. */
  absence?: Absence | "gone";
  /** Why a request is being tried again. */
  problem?: string;
  /** Requests in a row that have had no answer. */
  losses?: number;
  /** Whether a request for a turn has had no answer for a while. */
  isQueued?: boolean;
  /** Whether the server has said that the link takes no more. */
  isLinkSpent?: boolean;
}

export interface UploadFacts {
  phase: "choosing" | "sending" | "ended";
  items: PageItem[];
  link: LinkFacts;
  /** Whether the receiver answers each file with a result. */
  replies?: boolean;
  /** Whether the page shows results. */
  hasResults?: boolean;
  /** Whether an upload from before a reload can be resumed. */
  isUnfinished?: boolean;
  /** The paths of files that were picked before a reload, and have not arrived. */
  missing?: string[];
  /** Why the last pick or press did not do what it should. */
  warning?: string;
}

export interface UploadView extends View<"send" | "retry" | "cancel" | "more"> {
  /** Default: the page's own. */
  title?: string;
}

const NOT_CONFIRMED = "Not confirmed";
/** Fewer lost answers in a row are a hiccup, which need not alarm anybody. */
const LOSSES_BEFORE_DOUBT = 4;
const KEEPS_CHECKING = "This page keeps checking.";

export function uploadView(facts: UploadFacts): UploadView {
  const { phase, isUnfinished, warning: alert = "" } = facts;
  if (phase === "sending") return whileSending(facts);
  if (phase === "ended") {
    const view = atEnd(facts);
    return view.status!.includes(alert) ? view : { ...view, alert };
  }
  const status = isUnfinished ? "An earlier upload was not finished. Send the same files again to resume it." : "";
  return { state: "ready", status, alert, buttons: ["send"] };
}

function whileSending(facts: UploadFacts): UploadView {
  const { items, link, replies } = facts;
  const { absence, problem, losses = 0, isQueued } = link;
  const pending = items.filter(isPending);
  const isAllOut = pending.every(({ mayBeStored, sent, blob }) => mayBeStored && sent >= blob.size);
  const isGone = absence === "gone";
  const buttons: UploadView["buttons"] = isGone ? ["retry", "cancel"] : ["cancel"];
  const sending = { title: "Sending", buttons };
  if (pending.length === 0) {
    if (inState(items, "cancelled").length > 0) return { state: "waiting", title: "Cancelling" };
    // Only the receipt is outstanding.
    if (isGone && items.every(({ state }) => state === "done")) return { ...atEnd(facts), buttons: [] };
    buttons.pop();
  }
  if (inDoubt(items) && (isGone || (isAllOut && (absence || losses >= LOSSES_BEFORE_DOUBT)))) {
    const next = absence === "offline" || absence === "login" ? ABSENT[absence] : KEEPS_CHECKING;
    return { state: "unconfirmed", title: NOT_CONFIRMED, status: `${doubtText(items)} ${next}`, buttons };
  }
  if (isGone) return { state: "gone", ...shortfall(items, `${GONE} ${KEEPS_CHECKING}`), buttons };
  if (absence) return { state: "offline", title: "Paused", status: ABSENT[absence], buttons };
  if (isQueued) {
    const status =
      "Waiting for a turn. If another upload is using the link, yours starts when that ends or falls silent.";
    return { ...sending, state: "waiting", status };
  }
  if (problem) return { ...sending, state: "offline", status: `${problem}. Trying again…` };
  if (!isAllOut) {
    return { ...sending, state: "moving", status: "Keep this page open. If the connection drops, it will resume." };
  }
  const title = replies ? "Waiting for the result" : "Sending";
  const status = `All has gone out. Keep this page open until the receiver ${replies ? "answers" : "confirms it"}.`;
  return { state: "waiting", title, status, buttons };
}

function atEnd({ items, link: { isLinkSpent }, hasResults, missing = [] }: UploadFacts): UploadView {
  const done = inState(items, "done");
  const buttons: UploadView["buttons"] = [];
  if (!isLinkSpent && inState(items, "failed", "cancelled").length > 0) buttons.push("retry");
  if (!isLinkSpent) buttons.push("more");

  if (done.length === items.length && missing.length === 0) {
    const status = `${countFiles(done)}, ${formatSize(totalSize(done))}.${
      hasResults ? "" : " You can close this page."
    }`;
    return { state: "done", title: "Sent", status, buttons };
  }
  if (inDoubt(items)) {
    const isRisky = !isLinkSpent && items.some((item) => item.isForgotten && item.state !== "done");
    const status = doubtText(items) + (isRisky ? " Trying again may save it twice." : "");
    return { state: "unconfirmed", title: NOT_CONFIRMED, status, buttons };
  }
  const lacking = missing.length > 0 ? `Still missing from before: ${quotedList(missing)}.` : "";
  const [failed] = inState(items, "failed");
  const end = failed ? `${failed.problem}. Ask for a new link.` : SPENT;
  const view = shortfall(items, isLinkSpent ? `${lacking} ${end}`.trim() : lacking);
  if (done.length === 0 && !failed) view.title = "Cancelled";
  return { state: isLinkSpent ? "gone" : "failed", ...view, buttons };
}

function inDoubt(items: PageItem[]): boolean {
  return items.some((item) => item.mayBeStored && item.state !== "done");
}

function doubtText(items: PageItem[]): string {
  const what = inState(items, "done").length > 0 ? `${arrived(items)} More` : "The upload";
  return `${what} may have been saved, but that is not confirmed. Ask the receiver whether it arrived.`;
}

function arrived(items: PageItem[]): string {
  return `${inState(items, "done").length} of ${countFiles(items)} arrived.`;
}

/** The words for a transfer that is known not to be whole. */
function shortfall(items: PageItem[], more: string): Pick<UploadView, "title" | "status"> {
  const hasAny = inState(items, "done").length > 0;
  const status = `${hasAny ? arrived(items) : "Nothing was saved."} ${more}`.trim();
  return { title: hasAny ? "Partly sent" : "Not sent", status };
}
