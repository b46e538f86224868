import type { Outcome, Span } from "./gate.ts";

type Interval = [start: number, end: number];

/** What one address has of a download. */
interface Coverage {
  address: string;
  version: string;
  /** Known to have arrived. */
  held: Interval[];
  /** For each reply that broke: its start, and the last place at which another request could take it up. */
  unsure: Interval[];
  /** Taken to have arrived, since the client asked for all that follows. */
  guessed?: Interval[];
  /** Whether the client has had several replies at once, as a download manager does. */
  parallel?: boolean;
}

/** An address that may repeat its transfer. */
interface Grace {
  address: string;
  /** Epoch milliseconds. */
  until: number;
  /** Milliseconds for which the grace outlasts each of its requests. */
  idle?: number;
}

/** The use that a link has had. Plain data, so that it can be stored. */
export interface Ledger {
  /** Transfers counted against the link. */
  used: number;
  progress: Coverage[];
  grace: Grace[];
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

/** Notes that an address is not idle. */
export function renewGrace(ledger: Ledger, address: string): void {
  for (const entry of ledger.grace) {
    if (entry.address === address && entry.idle) entry.until = Math.max(entry.until, Date.now() + entry.idle);
  }
}

/** Milliseconds until the last grace period is over. */
export function graceLeft(ledger: Ledger): number {
  return Math.max(0, ...ledger.grace.map(({ until }) => until - Date.now()));
}

/** Records the end of a request, and says whether it completed a transfer. `shared` is whether others had its turn too. */
export function recordOutcome(ledger: Ledger, address: string, outcome: Outcome, shared: boolean): boolean {
  const { whole, span, grace = 0, idleGrace = 0, guessGrace = 0 } = outcome;
  let idle = idleGrace;
  if (!whole) {
    if (!span) return false;
    const progress = progressOf(ledger, address, span.version);
    // A proxy takes all of a reply that its client only glances at. Asking again for some of it gives that away.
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

/** What an address has of a version. It replaces what the address had of any other. */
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
 * All that an address seems to have. A download manager splits a running reply: it asks for the second half on another
 * connection, and breaks the first off when it gets there. The two may begin and end in either order.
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
