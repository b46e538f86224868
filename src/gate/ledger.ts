import type { Outcome, Span } from "./gate.ts";

type Interval = [start: number, end: number];

/** The bytes of a download that one address has received. */
interface Coverage {
  address: string;
  version: string;
  /** Intervals that are known to have arrived. */
  held: Interval[];
  /** For each reply that broke: its start, and the last offset at which another request could resume it. */
  unsure: Interval[];
  /** Intervals that are assumed to have arrived, since the client asked for everything after them. */
  guessed?: Interval[];
  /** Whether the client has had several replies at once, as a download manager does. */
  parallel?: boolean;
}

/** An address that may repeat its transfer. */
interface Grace {
  address: string;
  /** Epoch milliseconds. */
  until: number;
  /** Milliseconds by which each further request extends the grace period. */
  idle?: number;
}

/** A gate's record of a link's transfers, ranges and grace periods. Plain data, so that it can be stored. */
export interface Ledger {
  /** Transfers counted against the link. */
  used: number;
  progress: Coverage[];
  grace: Grace[];
}

const MAX_ADDRESSES = 256;
const MAX_INTERVALS = 256;

export function emptyLedger(): Ledger {
  return { used: 0, progress: [], grace: [] };
}

/** Whether an address may repeat its transfer now. */
export function inGrace(ledger: Ledger, address: string): boolean {
  return ledger.grace.some((entry) => entry.address === address && entry.until > Date.now());
}

/** Extends an address's idle grace period, because the address is active. */
export function renewGrace(ledger: Ledger, address: string): void {
  for (const entry of ledger.grace) {
    if (entry.address === address && entry.idle) entry.until = Math.max(entry.until, Date.now() + entry.idle);
  }
}

/** Milliseconds until the last grace period is over. */
export function graceLeft(ledger: Ledger): number {
  return Math.max(0, ...ledger.grace.map(({ until }) => until - Date.now()));
}

/** Records a request's end, and says whether it completed a transfer. `shared`: other requests shared its turn. */
export function recordOutcome(ledger: Ledger, address: string, outcome: Outcome, shared: boolean): boolean {
  const { whole, span, grace = 0, idleGrace = 0, guessGrace = 0 } = outcome;
  let idle = idleGrace;
  if (!whole) {
    if (!span) return false;
    const progress = progressOf(ledger, address, span.version);
    // A proxy may read a whole reply that its client abandons. A second request for the same bytes reveals that.
    const askedAgain = progress.held.some(([start, end]) => start < span.end && span.start < end);
    if (shared) progress.parallel = true;
    addSpan(progress, span);
    if (!covers(bestGuess(progress), span.size)) return false;
    const isCertain = covers(progress.held, span.size) && !askedAgain;
    if (!isCertain) idle = Math.max(idle, guessGrace);
  }
  ledger.used++;
  ledger.progress = ledger.progress.filter((entry) => entry.address !== address);
  ledger.grace = ledger.grace.filter((entry) => entry.until > Date.now());
  if (grace || idle) ledger.grace.push({ address, until: Date.now() + Math.max(grace, idle), idle });
  return true;
}

/** An address's coverage of one version. It replaces the address's coverage of any other version. */
function progressOf(ledger: Ledger, address: string, version: string): Coverage {
  const earlier = ledger.progress.find((entry) => entry.address === address && entry.version === version);
  const progress = earlier ?? { address, version, held: [], unsure: [] };
  const others = ledger.progress.filter((entry) => entry.address !== address);
  ledger.progress = [...others, progress].slice(-MAX_ADDRESSES);
  return progress;
}

function addSpan(progress: Coverage, span: Span): void {
  const { size, start, end, askedEnd = span.delivered ? end : size } = span;
  // A client that resumes asks for all that it lacks. A range that stops short shows nothing about what lies before it.
  if (askedEnd === size) {
    for (const broken of progress.unsure) {
      if (takesUp(start, broken)) progress.guessed = union(progress.guessed ?? [], [broken[0], start]);
    }
  }
  if (span.delivered) progress.held = union(progress.held, [start, end]);
  else progress.unsure.push([start, Math.min(end, askedEnd - 1)]);
  progress.unsure = progress.unsure.slice(-MAX_INTERVALS);
}

/**
 * The intervals that an address probably has. A download manager splits a running reply: it asks for the second half on
 * another connection, and breaks the first off when it gets there. The two may begin and end in either order.
 */
function bestGuess({ held, unsure, guessed = [], parallel }: Coverage): Interval[] {
  let sum = guessed.reduce(union, held);
  if (!parallel) return sum;
  const starts = [...held, ...unsure].map(([start]) => start);
  for (const broken of unsure) {
    const splits = starts.filter((start) => takesUp(start, broken));
    if (splits.length > 0) sum = union(sum, [broken[0], Math.max(...splits)]);
  }
  return sum;
}

function takesUp(position: number, [start, last]: Interval): boolean {
  return start < position && position <= last;
}

function covers(intervals: Interval[], size: number): boolean {
  return intervals.some(([start, end]) => start === 0 && end === size);
}

function union(intervals: Interval[], [start, end]: Interval): Interval[] {
  const touches = ([otherStart, otherEnd]: Interval) => otherEnd >= start && otherStart <= end;
  const bounds = intervals.filter(touches).flat();
  const merged: Interval = [Math.min(start, ...bounds), Math.max(end, ...bounds)];
  const apart = intervals.filter((other) => !touches(other));
  return [...apart, merged].slice(-MAX_INTERVALS);
}
