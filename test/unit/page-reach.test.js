// How long a page goes on trying a link that does not answer.
import assert from "node:assert/strict";
import { it } from "node:test";
import { keepTrying, LinkAbsent, LinkGone } from "../../src/pages/browser/reach.ts";
import { fakeClock } from "../support/clock.js";

const window = new EventTarget();
globalThis.addEventListener = window.addEventListener.bind(window);
globalThis.removeEventListener = window.removeEventListener.bind(window);

const HOUR = 3_600_000;

/** Work that meets what `absenceAt(seconds)` gives, and succeeds where that is nothing. */
function tryLink(absenceAt, signal) {
  const work = () => {
    const absence = absenceAt(Date.now() / 1000);
    return absence ? Promise.reject(new LinkAbsent(absence)) : Promise.resolve("answered");
  };
  return keepTrying(work, () => {}, signal);
}

it("a link that is unreachable has gone after 30 s, and is then left alone", async (t) => {
  const clock = fakeClock(t);
  let tries = 0;
  const { error, seconds } = await clock.until(tryLink(() => ++tries && "unreachable"), HOUR);
  assert.deepEqual([error instanceof LinkGone, seconds], [true, 30]);
  const before = tries;
  await clock.pass(60_000, 500);
  assert.equal(tries, before);
});

for (const absence of ["offline", "login"]) {
  it(`ten minutes ${absence} do not count, and the 30 s begin anew after them`, async (t) => {
    const absenceAt = (seconds) => seconds >= 20 && seconds < 620 ? absence : "unreachable";
    const { error, seconds } = await fakeClock(t).until(tryLink(absenceAt), HOUR, 250);
    assert.ok(error instanceof LinkGone && seconds >= 650 && seconds <= 655, `${seconds} s`);
  });
}

it("a page tries at once when the network is back, and stops at once when it is cancelled", async (t) => {
  const clock = fakeClock(t);
  const stop = new AbortController();
  let absence = "offline";
  const [answered, cancelled] = [tryLink(() => absence), tryLink(() => "offline", stop.signal)];
  await clock.pass(60_000, 500);
  absence = undefined;
  window.dispatchEvent(new Event("online"));
  assert.deepEqual(await clock.until(answered, HOUR), { isPending: false, seconds: 0, value: "answered" });
  stop.abort("cancelled");
  assert.deepEqual(await clock.until(cancelled, HOUR), { isPending: false, seconds: 0, error: "cancelled" });
});
