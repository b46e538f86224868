/** Puts a view on the page. */
import { printable } from "../../lib/file-name.ts";
import type { State, View } from "./states.ts";

/** Milliseconds between the taps of a double tap, at most. */
const DOUBLE_TAP = 500;

/** The states whose icon is a tick or a warning. */
const ENDS: State[] = ["done", "failed", "gone", "unconfirmed"];

const { dataset } = document.body;
let lastTap = { time: -Infinity, state: dataset.state };

// The second tap of a double tap would land on whatever the first has put in the button's place.
addEventListener("click", (event) => {
  if (!event.isTrusted) return;
  if (event.timeStamp - lastTap.time > DOUBLE_TAP || lastTap.state === dataset.state) {
    lastTap = { time: event.timeStamp, state: dataset.state };
    return;
  }
  event.preventDefault();
  event.stopPropagation();
}, true);

/** Of the elements that have `data-button`, those that the view does not name are hidden. */
export function drawView({ state, status = "", alert = "", buttons = [] }: View): void {
  const focused = document.activeElement as HTMLElement;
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
