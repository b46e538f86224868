/** The states of a page that reads the link's content itself, and what it says in each. */
import type { SpentBy } from "../reader-page.ts";
import { type Absence, ABSENT, BUSY, GONE, LOOK, OPENING, SPENT, STARTING, type View } from "./states.ts";

export type Button = "show" | "download" | "cancel" | "retry" | "tell" | "have" | "again";

/** What holds for the page in every state. */
export interface Offer {
  /** The buttons that begin an attempt. */
  buttons: Button[];
  spentBy: SpentBy;
  /** The transfers that the link had left when the page was loaded, if that is known. */
  left?: number;
  isEncrypted?: boolean;
  /** What to know before pressing a button. */
  caution?: string;
}

/** Where the content goes: onto the page, into a picked file, or to the browser's downloads in one of two ways. */
export type Way = "shown" | "picked" | "streamed" | "blob";

/** How far an attempt has come. */
export interface Trace {
  way?: Way;
  /** Whether the content has been asked for, and whether it has begun to come. */
  content?: "asked" | "begun";
}

/** What has become of the receipt. It is `settled` once the link has answered it, or if the link takes none. */
export type ReceiptState = "sending" | Absence | "settled" | "lost";

export type Reading =
  /** The page has yet to check its key, or cannot work with this link. */
  | { step: "opening" }
  | { step: "unusable"; reason: string }
  /** `earlier` is an attempt that was cut short by a reload or a crash. */
  | { step: "ready"; earlier?: Trace }
  | { step: "starting" | "busy" | "moving" | Absence }
  /** The link is `replaced` if its address now belongs to another. */
  | { step: "cancelled" | "failed" | "gone" | "spent" | "replaced"; trace: Trace; reason?: string }
  /** The browser has been handed a Blob that it may well fail to save. */
  | { step: "handed" }
  | { step: "whole"; way: Way; receipt: ReceiptState };

export function viewOf(reading: Reading, offer: Offer): View<Button> {
  const { buttons, caution } = offer;
  const verified = offer.isEncrypted && "Decrypted and verified.";
  switch (reading.step) {
    case "opening":
      return { state: "waiting", status: OPENING };
    case "unusable":
      return { state: "gone", alert: reading.reason };
    case "ready": {
      if (buttons.length === 0) return { state: "failed", alert: caution, status: "The link has not been used." };
      const { earlier } = reading;
      const status = earlier && sentences(
        "The last try did not finish. The link still works.",
        earlier.way === "picked" && "The file that you chose may be empty.",
      );
      return { state: "ready", alert: caution, status, buttons };
    }
    case "starting":
      return { state: "waiting", status: STARTING, buttons: ["cancel"] };
    case "busy":
      return { state: "waiting", status: BUSY, buttons: ["cancel"] };
    case "moving":
      return { state: "moving", status: "Keep this page open.", buttons: ["cancel"] };
    case "offline":
    case "login":
    case "unreachable":
      return { state: "offline", status: ABSENT[reading.step], buttons: ["cancel"] };
    case "cancelled":
    case "failed":
      return brokenOff(reading, offer);
    case "gone":
      return { state: "gone", alert: GONE, status: lossOf(reading.trace), buttons: ["retry"] };
    case "spent":
      return { state: "gone", alert: SPENT, status: lossOf(reading.trace) };
    case "replaced": {
      const next = offer.isEncrypted ? "Open the new link, or ask for it." : "Reload the page to see it.";
      const alert = `This link has ended, and a new one has its address. ${next}`;
      return { state: "gone", alert, status: lossOf(reading.trace) };
    }
    case "handed": {
      const status = sentences(verified, `${LOOK}.`, "The link keeps working until you say that the file is there.");
      return { state: "unconfirmed", status, buttons: ["have", "again"] };
    }
    case "whole": {
      const { way, receipt } = reading;
      const saved = way === "picked" ? "Decrypted, verified and saved." : sentences(verified, `${LOOK}.`);
      const has = way === "shown" ? copyAdvice(offer) : saved;
      const again: Button[] = way === "blob" ? ["again"] : [];
      if (receipt === "settled") {
        return {
          state: "done",
          status: sentences(has, way === "picked" && "You can close this page."),
          buttons: again,
        };
      }
      if (receipt === "lost") {
        const status = sentences(has, "The sender may not know that you have it, so the link may still work.");
        return { state: "done", status, buttons: ["tell", ...again] };
      }
      const why = receipt === "sending" ? "Telling the sender…" : `The sender may not know yet. ${ABSENT[receipt]}`;
      return { state: receipt === "sending" ? "waiting" : "offline", status: sentences(has, why), buttons: again };
    }
  }
}

/** An attempt that was cancelled, or has failed for a `reason`. */
function brokenOff({ trace, reason }: { trace: Trace; reason?: string }, offer: Offer): View<Button> {
  const { spentBy, left, buttons } = offer;
  const statusWith = (fate: string) => sentences(!reason && "Cancelled.", lossOf(trace), fate);
  if (spentBy === "start" && trace.content === "begun" && left === 1) {
    return { state: "gone", alert: reason, status: statusWith("This try has used the link up. Ask for a new one.") };
  }
  const isUnused = spentBy === "receipt" || !trace.content || left === Infinity;
  const fate = isUnused
    ? "The link was not used up, so you can try again."
    : "This try may have used the link up. If so, ask for a new one.";
  return { state: reason ? "failed" : "ready", alert: reason, status: statusWith(fate), buttons };
}

/** The picker empties a file as soon as it is chosen. */
function lossOf({ way }: Trace): string {
  if (way === "picked") return "Nothing was saved, and if you chose to replace a file, its old content is gone.";
  return way && way !== "shown" ? "Nothing was saved." : "";
}

function copyAdvice({ left }: Offer): string {
  if (left === Infinity) return "";
  return `This link works ${
    left === 1 ? "once" : "only a limited number of times"
  }, so copy the text before you leave.`;
}

function sentences(...all: (string | false | undefined)[]): string {
  return all.filter(Boolean).join(" ");
}
