/** Bounds the memory of manifests. Any one that is within the limits has room, however large. */
import { type Held, lastOfLargest } from "../../lib/shares.ts";

export interface Sized extends Held {
  /** An estimate of the bytes that it takes in memory. */
  size: number;
}

/** What manifests may take beside the largest: once for those that have no answer yet, and once for those that have. */
const ROOM = 16 * 1024 * 1024;

/** The memory of a manifest that came as so many bytes. The first term is for its request. */
export function sizeOfManifest(bytes: number, entries: number): number {
  return 4096 + bytes + 128 * entries;
}

/** Whether some manifests take too much. */
export function overflow(manifests: Iterable<Sized>): boolean {
  let total = 0;
  let largest = 0;
  for (const { size } of manifests) {
    total += size;
    largest = Math.max(largest, size);
  }
  return total - largest > ROOM;
}

/** A manifest that is being read, or waits for a turn. */
export interface Unanswered extends Sized {
  refuse(): void;
}

const unanswered = new Set<Unanswered>();

/** Records a manifest's size. Where there is no room, the last to come from the network that has most is refused. */
export function grow(manifest: Unanswered, size: number): void {
  manifest.size = size;
  unanswered.add(manifest);
  while (overflow(unanswered)) {
    const last = lastOfLargest(unanswered, ({ size }) => size);
    unanswered.delete(last);
    last.refuse();
  }
}

export function onAnswered(manifest: Unanswered): void {
  unanswered.delete(manifest);
}
