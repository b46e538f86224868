/** Puts a view on the page. */
import { printable } from "../../lib/file-name.ts";
import { DOUBLE_TAP, type State, type View } from "./states.ts";

/** Pixels between the taps of a double tap, at most. The buttons of two rows are further apart. */
const FINGER = 44;

/** The states whose icon is a tick or a warning. */
const ENDS: State[] = ["done", "failed", "gone", "unconfirmed"];

const { dataset } = document.body;
let lastTap: MouseEvent | undefined;
let hasStateChanged = false;

// The second tap of a double tap would land on whatever the first has put in the button's place.
addEventListener("click", (event) => {
  // A key or a script names its target.
  if (!event.detail) return;
  if (lastTap && isDoubleTap(lastTap, event) && (hasStateChanged || !(lastTap.target as Element).getClientRects()[0])) {
    event.preventDefault();
    event.stopPropagation();
  } else {
    lastTap = event;
    hasStateChanged = false;
  }
}, true);

function isDoubleTap(first: MouseEvent, second: MouseEvent): boolean {
  const distance = Math.hypot(second.screenX - first.screenX, second.screenY - first.screenY);
  return second.timeStamp - first.timeStamp <= DOUBLE_TAP && distance < FINGER;
}

/** Of the elements that have `data-button`, those that the view does not name are hidden. */
export function drawView({ state, status = "", alert = "", buttons = [] }: View): void {
  const focused = document.activeElement as HTMLElement;
  hasStateChanged ||= dataset.state !== state;
  dataset.state = state;
  if (ENDS.includes(state)) dataset.ended = state === "done" ? "well" : "badly";
  else delete dataset.ended;
  setText("status", status);
  setText("alert", alert);
  for (const button of document.querySelectorAll<HTMLElement>("[data-button]")) {
    button.hidden = !buttons.includes(button.id);
  }
  // Not to another button, since a key that is still held would press it.
  if (focused?.hidden) document.getElementById("title")?.focus();
}

/** Changes an element's text, if the page has it. A screen reader reads out every assignment, also of the same text. */
export function setText(id: string, text: string): void {
  const target = document.getElementById(id);
  const shown = printable(text);
  if (target && target.textContent !== shown) target.textContent = shown;
}
