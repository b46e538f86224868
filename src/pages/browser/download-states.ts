/** The states of a page whose download the browser itself does. The page sees none of it, and goes by the link's word. */
import type { Fate } from "../../http/page-query.ts";
import { type Absence, ABSENT, BUSY, GONE, LOOK, SPENT, STARTING, type View } from "./states.ts";

export interface Facts {
  /** `gone` after a long silence; `spent` and `stopped` by the link's own word. */
  link: "open" | Absence | "gone" | "spent" | "stopped";
  /** Whether the link is telling the page what becomes of its downloads. */
  isWatched: boolean;
  /** After a tap: the page is `asking` the link, `holding` back while that is busy, or has `missed` it. */
  step?: "asking" | "holding" | "missed";
  /** Of the latest attempt. It is `handed` to the browser until the link has begun it, or has kept it waiting. */
  fate?: Fate | "handed";
  /** Of the attempt before that. */
  earlier?: Fate | "handed";
}

export type Button = "download" | "retry" | "again";

const BROKEN = "The download broke off.";

export function viewOf({ link, isWatched, step, fate, earlier }: Facts): View<Button> {
  const isOver = link === "spent" || link === "stopped";
  const gone = (button: Button): View<Button> => ({
    state: "gone",
    status: link === "spent" ? SPENT : GONE,
    buttons: link === "spent" ? [] : [button],
  });
  const again: Button[] = isOver ? [] : ["again"];

  if (isOver || link === "gone") {
    if (step) return gone("retry");
    if (!fate) return gone("download");
    // The attempt before may have used the link up while this one waited for it.
    if (isOver && fate !== "whole" && (earlier === "whole" || earlier === "sent")) fate = earlier;
  } else if (step && step !== "missed") {
    if (link !== "open") return { state: "offline", status: ABSENT[link] };
    return { state: "waiting", status: step === "holding" ? BUSY : STARTING };
  }

  if (!fate) return { state: "ready", buttons: ["download"] };
  if (fate === "whole") return { state: "done", status: `It has all arrived. ${LOOK}.`, buttons: again };
  if (fate === "broken" && isOver) return { ...gone("retry"), alert: BROKEN };
  if (fate === "broken" && link === "open") return { state: "failed", alert: BROKEN, buttons: ["retry"] };
  if (fate !== "sent" && (link === "offline" || link === "login")) return { state: "offline", status: ABSENT[link] };
  const answers = link === "open" || isOver;
  if (answers && isWatched && fate !== "sent") {
    const wait = fate === "handed" || earlier === "moving" ? STARTING : BUSY;
    const status = fate === "moving" ? "On its way. Your browser shows how far it has come." : wait;
    return { state: fate === "moving" ? "moving" : "waiting", status, buttons: again };
  }
  const why = answers ? "" : "The link no longer answers, so it was probably used or stopped. ";
  return { state: "unconfirmed", status: `${why}${LOOK} to see whether it has arrived.`, buttons: again };
}
