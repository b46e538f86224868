/** Keeps the heap near the size of what is alive in it. It acts on the whole process, so only the command uses it. */
import process from "node:process";
import { wasShortWithin } from "../../lib/shares.ts";
import { after } from "../../lib/timers.ts";

/** Bytes of the young generation, which Node 24 would let grow to 128 MiB. */
const MAX_YOUNG = 8 * 1024 * 1024;
/** How far the old generation may grow between full collections. V8 allows 300% on a machine with much memory. */
const GROWTH_PERCENT = 30;
/** V8 complains on stderr of a flag that it does not know, so later releases are left alone until they are tested. */
const LAST_TESTED_NODE = 24;
/** Milliseconds, so that the two modules are loaded after start-up. */
const DELAY = 100;
/** On Deno and Bun: the bytes of memory below which garbage is left alone, and the growth after which it is not. */
const SMALL_PROCESS = 96 * 1024 * 1024;
const COLLECT_AFTER = 1.05;
/** The bytes of memory from which Bun is also made to give freed memory back, at the cost of its compiled code. */
const LARGE_PROCESS = 115 * 1024 * 1024;
/** Collecting adds half to the CPU time of a busy Deno, so it is done only this long after a limit was reached. */
const AFTER_SHORTAGE = 5 * 60_000;
/** Milliseconds between looks at the memory. */
const LOOK_EVERY = 100;

let collect: ((size: number) => void) | undefined;

/** Nothing is changed for a process that stays small. */
export function restrainHeap(): void {
  const { deno, bun, node } = process.versions;
  if (deno || bun) watchMemory(0);
  else if (parseInt(node) <= LAST_TESTED_NODE) after(DELAY, watchHeap, { background: true });
}

/** The limits on the heap's size are fixed when Node starts, but the rates at which it grows are read each time. */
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

/** Deno and Bun take no such settings once they run. `least` is the least memory since the last collection. */
function watchMemory(least: number): void {
  after(LOOK_EVERY, () => {
    if (process.versions.deno && !wasShortWithin(AFTER_SHORTAGE)) return watchMemory(0);
    const size = residentSize() ?? least;
    if (size < Math.max(SMALL_PROCESS, least * COLLECT_AFTER)) return watchMemory(Math.min(least, size));
    collect ??= collector();
    collect(size);
    watchMemory(size);
  }, { background: true });
}

function residentSize(): number | undefined {
  try {
    return process.memoryUsage.rss();
  } catch {
    // It reads a file, for which there may be no descriptor just now.
    return undefined;
  }
}

function collector(): (size: number) => void {
  const { Bun } = globalThis as { Bun?: { gc(now: boolean): void; shrink?(): void } };
  if (Bun) {
    return (size) => {
      Bun.gc(true);
      if (size >= LARGE_PROCESS && wasShortWithin(AFTER_SHORTAGE)) Bun.shrink?.();
    };
  }
  process.getBuiltinModule("node:v8").setFlagsFromString("--expose-gc");
  const gc: (() => void) | undefined = process.getBuiltinModule("node:vm").runInNewContext("globalThis.gc");
  return () => gc?.();
}
