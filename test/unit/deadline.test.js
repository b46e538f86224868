import assert from "node:assert/strict";
import { it } from "node:test";
import { deadline, deferred } from "../../src/lib/timers.ts";
import { fakeClock } from "../support/clock.js";

function missed(ms) {
  const { promise, resolve } = deferred();
  return { promise, cancel: deadline(ms, resolve) };
}

it("a deadline falls on time in a process that is running", async (t) => {
  assert.equal((await fakeClock(t).until(missed(2000).promise, 9000)).seconds, 2);
});

it("a deadline that fell during sleep gets as much time again as it is late, and at most its own length", async (t) => {
  const clock = fakeClock(t);
  for (const [slept, extra] of [[2500, 0.5], [3_600_000, 2]]) {
    const { promise } = missed(2000);
    clock.sleep(slept);
    assert.equal((await clock.until(promise, 9000)).seconds, extra);
  }
});

it("a deadline is put off only once, and can still be cancelled then", async (t) => {
  const clock = fakeClock(t);
  const [kept, cancelled] = [missed(2000), missed(2000)];
  clock.sleep(60_000);
  cancelled.cancel();
  clock.sleep(60_000);
  assert.equal((await clock.until(kept.promise, 9000)).seconds, 0);
  assert.ok((await clock.until(cancelled.promise, 9000)).isPending);
});
