import { setImmediate } from "node:timers/promises";

/** Fakes a test's timers and clocks, which begin at 0. */
export function fakeClock(t) {
  t.mock.timers.reset();
  t.mock.timers.enable({ apis: ["setTimeout", "setInterval", "Date"] });
  t.mock.method(performance, "now", () => Date.now());
  const clock = {
    /** Lets time pass in steps, so that timers fire on time and what they start can run. */
    async pass(ms, step = 25) {
      await setImmediate();
      for (let left = ms; left > 0; left -= step) {
        t.mock.timers.tick(Math.min(step, left));
        await setImmediate();
      }
    },
    /** Lets time pass as it does for a suspended process: every timer that was due fires at the end, late. */
    sleep: (ms) => t.mock.timers.tick(ms),
    /** Lets time pass until a promise settles, for at most `limit`. Gives the seconds, and its value or error. */
    async until(promise, limit, step) {
      const began = Date.now();
      let outcome;
      promise.then((value) => outcome = { value }, (error) => outcome = { error });
      for (await setImmediate(); !outcome && Date.now() - began < limit;) await clock.pass(step ?? 25, step);
      return { isPending: !outcome, seconds: (Date.now() - began) / 1000, ...outcome };
    },
  };
  return clock;
}
