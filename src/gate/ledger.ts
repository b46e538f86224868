import type { Outcome, Span } from "./gate.ts";

type Interval = [start: number, end: number];

/** What one address has of a download. */
interface Progress {
  address: string;
  version: string;
  /** Known to have arrived. */
  held: Interval[];
  /** Sent by responses that broke. A later request from within one shows how much of it arrived. */
  unsure: Interval[];
}

/** The use that a link has had. Plain data, so that it can be stored. */
export interface Ledger {
  /** Transfers counted against the link. */
  used: number;
  progress: Progress[];
  /** Addresses that may repeat their transfer, each until a time in epoch milliseconds. */
  grace: { address: string; until: number }[];
}

const MAX_ADDRESSES = 256;
const MAX_INTERVALS = 256;

/** The ledger of a new link. */
export function emptyLedger(): Ledger {
  return { used: 0, progress: [], grace: [] };
}

/** Whether an address may repeat its transfer now. */
export function inGrace(ledger: Ledger, address: string): boolean {
  return ledger.grace.some((entry) => entry.address === address && entry.until > Date.now());
}

/** Records the end of a turn, and says whether it completed a transfer. */
export function recordOutcome(ledger: Ledger, address: string, { whole, span, grace }: Outcome): boolean {
  if (!whole) {
    if (!span) return false;
    const { held } = addSpan(ledger, address, span);
    const holdsAll = held.some(([start, end]) => start === 0 && end === span.size);
    if (!span.delivered || !holdsAll) return false;
  }
  ledger.used++;
  ledger.progress = ledger.progress.filter((entry) => entry.address !== address);
  ledger.grace = ledger.grace.filter((entry) => entry.until > Date.now());
  if (grace) ledger.grace.push({ address, until: Date.now() + grace });
  return true;
}

/** Milliseconds until the last grace period is over. */
export function graceLeft(ledger: Ledger): number {
  return Math.max(0, ...ledger.grace.map(({ until }) => until - Date.now()));
}

/** Adds a span to what an address has, and gives the sum. */
function addSpan(ledger: Ledger, address: string, span: Span): Progress {
  const earlier = ledger.progress.find((entry) => entry.address === address && entry.version === span.version);
  let { held, unsure } = earlier ?? { held: [], unsure: [] };
  const resumed = unsure.find(([start, end]) => start < span.start && span.start <= end);
  if (resumed) held = union(held, [resumed[0], span.start]);
  if (span.delivered) held = union(held, [span.start, span.end]);
  else unsure = union(unsure, [span.start, span.end]);

  const progress = { address, version: span.version, held, unsure };
  const others = ledger.progress.filter((entry) => entry.address !== address);
  ledger.progress = [...others, progress].slice(-MAX_ADDRESSES);
  return progress;
}

function union(intervals: Interval[], [start, end]: Interval): Interval[] {
  const touches = ([otherStart, otherEnd]: Interval) => otherEnd >= start && otherStart <= end;
  const bounds = intervals.filter(touches).flat();
  const merged: Interval = [Math.min(start, ...bounds), Math.max(end, ...bounds)];
  const apart = intervals.filter((other) => !touches(other));
  return [...apart, merged].slice(-MAX_INTERVALS);
}
