/** Keeps Node's heap near the size of what is alive in it. It acts on the whole process, so only the command uses it. */
import process from "node:process";
import { after } from "../../lib/timers.ts";

/** Bytes of the young generation, which Node 24 would let grow to 128 MiB. */
const MAX_YOUNG = 16 * 1024 * 1024;
/** How far the old generation may grow between full collections. V8 allows 300% on a machine with much memory. */
const GROWTH_PERCENT = 30;
/** V8 complains on stderr of a flag that it does not know, so later releases are left alone until they are tested. */
const LAST_TESTED_NODE = 24;
/** Milliseconds, so that the two modules are loaded after start-up. */
const DELAY = 100;

/**
 * The limits on the heap's size are fixed when Node starts, but the rates at which it grows are read each time. Nothing
 * is changed for a process whose heap stays small.
 */
export function restrainHeap(): void {
  const { deno, bun, node } = process.versions;
  if (!deno && !bun && parseInt(node) <= LAST_TESTED_NODE) after(DELAY, watchHeap, { background: true });
}

function watchHeap(): void {
  const v8 = process.getBuiltinModule("node:v8");
  const { PerformanceObserver } = process.getBuiltinModule("node:perf_hooks");
  let wasFull = false;
  new PerformanceObserver(() => {
    const isFull = v8.getHeapSpaceStatistics().some((space) => {
      return space.space_name === "new_space" && space.space_size >= MAX_YOUNG;
    });
    if (isFull === wasFull) return;
    wasFull = isFull;
    v8.setFlagsFromString(`--semi-space-growth-factor=${isFull ? 1 : 2} --heap-growing-percent=${GROWTH_PERCENT}`);
  }).observe({ entryTypes: ["gc"] });
}
