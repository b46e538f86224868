/**
 * The transfers that this process remembers. They are not a handler's own, since a server may make a new handler for
 * each request. Only the secrets that a transfer's client was given lead to it.
 */
import { randomHex } from "../../lib/hex.ts";
import { firstOfLargest } from "../../lib/shares.ts";
import { after } from "../../lib/timers.ts";
import { stalled } from "../../lib/transfer-error.ts";
import { expired } from "../unfinished.ts";
import type { ContentUpload } from "./content-upload.ts";
import { type Intake, noTicket, type Round } from "./intake.ts";
import { overflow } from "./manifest-room.ts";

/** Milliseconds without a request after which a transfer may lose its turn because its manifest has no room. */
const RESTING_AFTER = 5000;
/** Bytes of memory. A transfer with a smaller manifest keeps its turn: it may be a stream, which cannot be sent again. */
const SMALL_MANIFEST = 128 * 1024;

/** In the order of their last requests, each with the function that cancels its expiry. */
const intakes = new Map<Intake, () => void>();
/** By the first half of the ticket, which the ids of its uploads begin with too. */
const byTicket = new Map<string, Intake>();

/** Keeps a transfer until it has had no request for its time of expiry. */
export function remember(intake: Intake): void {
  intakes.get(intake)?.();
  intakes.delete(intake);
  const expire = () => {
    if (intake.isBusy) return remember(intake);
    forget(intake);
    intake.discard(expired()).catch(() => {});
  };
  intakes.set(intake, after(intake.options.expiry, expire, { background: true }));
  if (intake.round) byTicket.set(halfOf(intake.round.ticket), intake);
}

export function forget(intake: Intake): void {
  intakes.get(intake)?.();
  intakes.delete(intake);
  byTicket.delete(halfOf(intake.round?.ticket));
}

/** The transfers of an id, one at most for each destination. */
export function withId(id: string): Intake[] {
  return [...intakes.keys()].filter((intake) => intake.id === id);
}

/** The transfer and round that a ticket is for. */
export function withTicket(ticket: string): { intake: Intake; round: Round } {
  const intake = byTicket.get(halfOf(ticket));
  if (intake?.round?.ticket !== ticket) throw noTicket();
  remember(intake);
  return { intake, round: intake.round };
}

export function withUpload(id: string): { intake: Intake; round: Round; upload: ContentUpload } | undefined {
  const intake = byTicket.get(halfOf(id));
  const upload = intake?.uploads.get(id);
  return upload && intake!.round && { ...withTicket(intake!.round.ticket), upload };
}

export function newUploadId(ticket: string): string {
  return halfOf(ticket) + randomHex(8);
}

/**
 * Forgets the tickets that no longer hold, and the transfers that there is no room for: the longest idle of the network
 * that has most. A folder still has its record of one, and its client goes on by sending the manifest again.
 */
export function tidy(): void {
  for (const [half, { round }] of byTicket) if (halfOf(round?.ticket) !== half) byTicket.delete(half);
  const spare = new Set<Intake>();
  for (const intake of intakes.keys()) {
    const isResting = !intake.isBusy && (!intake.started || Date.now() - intake.idleSince >= RESTING_AFTER);
    if (intake.isIdle && !intake.round && !intake.tree.hasContent) forget(intake);
    else if (intake.isIdle || (isResting && intake.size > SMALL_MANIFEST)) spare.add(intake);
  }
  while (overflow(spare)) {
    const oldest = firstOfLargest(spare, ({ size }) => size)!;
    spare.delete(oldest);
    forget(oldest);
    oldest.giveWay(stalled()).catch(() => {});
  }
}

function halfOf(id = ""): string {
  return id.slice(0, 16);
}
