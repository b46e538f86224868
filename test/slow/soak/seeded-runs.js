// What the long runs of `get` and `put` share.
import { rmSync } from "node:fs";
import { scratch, seeded } from "../../support/data.js";

/** Runs a round with clean-ups and two folders of its own, and names its seed if it fails. */
export async function round(seed, body) {
  const cleanUps = [];
  const [from, to] = [scratch(), scratch()];
  try {
    return await body({ after: (cleanUp) => cleanUps.push(cleanUp) }, seeded(seed), from, to);
  } catch (cause) {
    throw new Error(`seed ${seed}`, { cause });
  } finally {
    for (const cleanUp of cleanUps) await cleanUp();
    for (const folder of [from, to]) rmSync(folder, { recursive: true, force: true });
  }
}

/** Gives a function that counts outcomes. The counts are shown when the test ends. */
export function tallying(t) {
  const counts = {};
  t.after(() => t.diagnostic(JSON.stringify(counts)));
  return (outcome) => counts[outcome] = (counts[outcome] ?? 0) + 1;
}
