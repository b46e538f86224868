// Download managers split and break off their requests differently in each run.
import { noise, scratchFile } from "../../support/data.js";
import { assertToolFetches } from "../../support/download-tools.js";
import { lacks } from "../../support/needs.js";
import { start } from "../../support/pipedrop.js";
import { anywhere } from "../../support/runtimes.js";
import { OPTIONS, scaled, SEED } from "./scale.js";

const RUNS = scaled(20, 2);
/** Most of a run is the wait for the grace period's end. */
const AT_ONCE = scaled(4, 2);
const CONTENT = noise(20_000_000, SEED);
const file = scratchFile("data.bin", CONTENT);

for (const name of ["axel", "aria2c"]) {
  anywhere(`${name} with 8 connections gets the right bytes ${RUNS} times`, async (t, runtime) => {
    if (lacks(t, name)) return;
    const fetchOnce = () => assertToolFetches(name, () => start(t, runtime, ["send", file]), CONTENT);
    for (let done = 0; done < RUNS; done += AT_ONCE) await Promise.all(Array.from({ length: AT_ONCE }, fetchOnce));
  }, OPTIONS);
}
