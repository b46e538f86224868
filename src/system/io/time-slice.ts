import { setImmediate } from "node:timers/promises";

const SLICE_MS = 8;

/** Shares the thread during a long run of synchronous work: `if (slice.isOver()) await slice.pause()`. */
export interface TimeSlice {
  isOver(): boolean;
  /** Yields to the event loop, and starts the next slice. */
  pause(): Promise<void>;
}

/** Starts a slice. Synchronous calls in slices are several times faster than a trip to the thread pool for each. */
export function timeSlice(): TimeSlice {
  let end = performance.now() + SLICE_MS;
  return {
    isOver: () => performance.now() > end,
    async pause() {
      await setImmediate();
      end = performance.now() + SLICE_MS;
    },
  };
}
