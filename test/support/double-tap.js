// A page ignores a tap that comes within half a second of one that changed its state. A test is faster than a person.
import { setTimeout } from "node:timers/promises";

const DOUBLE_TAP = 520;
const lastTaps = new WeakMap();

export const noteTap = (page) => lastTaps.set(page, performance.now());

/** Waits until the next tap on this page or tab counts by itself. */
export async function afterLastTap(page) {
  const left = (lastTaps.get(page) ?? -Infinity) + DOUBLE_TAP - performance.now();
  if (left > 0) await setTimeout(left);
}
