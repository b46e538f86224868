/** Runs the attempts of a page that reads the link's content itself, from the press of a button to the receipt. */
import type { Sealer } from "../../http/download-steps.ts";
import { messageOf } from "../../lib/transfer-error.ts";
import type { SpentBy } from "../reader-page.ts";
import { ContentRequests, LinkOver, type RequestOptions } from "./content-request.ts";
import { byId } from "./dom.ts";
import { watchPage } from "./page-watch.ts";
import { LinkGone } from "./reach.ts";
import {
  type Button,
  type Offer,
  type Reading,
  type ReceiptState,
  type Trace,
  viewOf,
  type Way,
} from "./reader-states.ts";
import { prepareReceipts, type Receipts } from "./receipts.ts";
import type { Absence } from "./states.ts";
import { drawView } from "./view.ts";

/**
 * Fetches the content, and shows or saves it. It calls `goes` with the way that it has chosen, unless the person has
 * dismissed the picker. It gives true if the browser may fail to save the result, so that the person must confirm it.
 */
export type Work = (requests: ContentRequests, goes: (way: Way) => void) => Promise<boolean | void>;

/** A link whose content the page can read. */
export interface ReadableLink extends Pick<RequestOptions, "isSameLink"> {
  sealer: Sealer;
  /** By button, the main one first. */
  works: { show?: Work; download?: Work };
}

const form = document.forms[0]!;
const facts = form.dataset as { spentBy: SpentBy; left: string; note: string };
export const offer: Offer = {
  buttons: [],
  spentBy: facts.spentBy,
  left: facts.left ? Number(facts.left) : undefined,
  isEncrypted: facts.note !== "",
};
let reading: Reading | undefined;
let hasRetired = false;
let cancel = () => {};

function draw(next: Reading): void {
  if (hasRetired) return;
  reading = next;
  const view = viewOf(next, offer);
  const { buttons = [] } = view;
  drawView(view);
  for (const button of form.children) {
    button.classList.toggle("main", button.id === buttons[0] && button.id !== "cancel" && next.step !== "whole");
  }
  form.hidden = buttons.every((button) => button === "again");
  byId("shown").hidden = !(next.step === "whole" && next.way === "shown");
  document.querySelector("footer")!.hidden = !["ready", "failed", "unconfirmed"].includes(view.state);
}

function onPress(button: Button, act: () => void): void {
  byId(button).onclick = (event) => {
    event.preventDefault();
    act();
  };
}

/** Shows the link's buttons, and runs an attempt at each press. */
export function present(link: ReadableLink): void {
  offer.buttons = Object.keys(link.works) as Button[];
  for (const [button, work] of Object.entries(link.works)) onPress(button as Button, () => attempt(link, work));
  draw({ step: "ready", earlier: history.state?.trace });
}

export function refuse(error: unknown): void {
  draw({ step: "unusable", reason: sentence(error) });
}

/** Ends whatever is going on, and loads the page anew. */
export function reopen(): void {
  draw({ step: "opening" });
  hasRetired = true;
  cancel();
  location.reload();
}

async function attempt(link: ReadableLink, work: Work): Promise<void> {
  const job = new AbortController();
  const { signal } = job;
  const trace: Trace = {};
  function onStep(step: "starting" | "busy" | "moving" | Absence): void {
    if (!signal.aborted && step !== reading?.step) draw({ step });
  }
  function onTrace(news: Trace): void {
    // Nothing changes once the content has begun, and Safari limits how often a page may write its history.
    if (trace.content !== "begun") remember(Object.assign(trace, news));
  }
  const requests = new ContentRequests({ signal, isSameLink: link.isSameLink, onStep, onTrace });

  draw({ step: "starting" });
  onPress("cancel", cancel = () => job.abort());
  onPress("retry", () => attempt(link, work));
  const receipts = await prepareReceipts(link.sealer);
  const abandon = () => trace.content && offer.spentBy === "receipt" && receipts.abandon();
  addEventListener("beforeunload", (event) => trace.content && event.preventDefault(), { signal });
  // A browser may leave the request hanging when the network goes.
  addEventListener("offline", () => reading?.step === "moving" && onStep("offline"), { signal });
  const stopWatching = watchPage({
    onReturn: () => reading?.step === "offline" && navigator.onLine && onStep(trace.content ? "moving" : "starting"),
    onLeave() {
      job.abort();
      abandon();
    },
  });

  let isInDoubt: boolean | void;
  try {
    isInDoubt = await work(requests, (way) => onTrace({ way }));
  } catch (error) {
    const ending = signal.aborted ? { step: "cancelled" as const } : endingOf(error);
    job.abort();
    if (requests.wantsReceipt === false && offer.spentBy === "receipt") offer.spentBy = "delivery";
    if (ending.step !== "gone") await abandon();
    return draw({ ...ending, trace });
  } finally {
    job.abort();
    stopWatching();
  }

  const { way } = trace;
  if (!way) return draw({ step: "ready" });
  const finish = () => confirm(way, requests.wantsReceipt ? receipts : undefined);
  if (!isInDoubt || !requests.wantsReceipt) return finish();
  onPress("have", finish);
  draw({ step: "handed" });
}

/** The first try of the receipt goes out in the step that shows a text, so that closing the page cannot come between. */
async function confirm(way: Way, receipts?: Receipts): Promise<void> {
  const drawWhole = (receipt: ReceiptState) => draw({ step: "whole", way, receipt });
  remember(undefined);
  onPress("tell", () => confirm(way, receipts));
  drawWhole(receipts ? "sending" : "settled");
  byId("shown").querySelector("button")?.focus();
  if (receipts) drawWhole(await receipts.confirm(drawWhole) ? "settled" : "lost");
}

/** Keeps an unfinished attempt in the tab's history, which outlasts a reload and a crash. */
function remember(trace: Trace | undefined): void {
  if (!hasRetired) history.replaceState({ ...history.state, trace }, "");
}

function endingOf(error: unknown): { step: "failed" | "gone" | LinkOver["step"]; reason?: string } {
  if (error instanceof LinkOver) return { step: error.step };
  return error instanceof LinkGone ? { step: "gone" } : { step: "failed", reason: sentence(error) };
}

function sentence(error: unknown): string {
  return messageOf(error).replace(/\.?$/, ".");
}
