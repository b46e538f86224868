import { after } from "../lib/timers.ts";
import type { Client } from "./gate.ts";
import type { LocalGate, TurnHolder } from "./local-gate.ts";

/** A client that has to wait for its turn. */
export interface Wait {
  address: string;
  /** The address that it waits for. Of several idle holders, the one that will lose its turn first. */
  holder: string;
  /** How many other clients have a turn. */
  others: number;
  /** Where that holder is idle: milliseconds until it loses its turn, unless it comes back. */
  atMost?: number;
}

/** What is known of a client in the queue. */
interface Waiter {
  seen: number;
  reported?: "busy" | "idle";
}

/** Milliseconds that a wait, or a holder's pause, must last to be reported. */
const NOTICEABLE = 1000;
const LOOK_EVERY = 250;

/**
 * Reports each client that waits noticeably long at a gate, and once more if its holder then goes idle. One timer looks
 * at the whole queue, so a crowd that moves quickly costs nothing for each client.
 */
export function reportLongWaits(gate: LocalGate, report: (wait: Wait) => void): void {
  let waiters = new Map<Client, Waiter>();
  let looking = false;

  function lookSoon(): void {
    if (!looking) after(LOOK_EVERY, look, { background: true });
    looking = true;
  }

  function look(): void {
    const now = Date.now();
    waiters = new Map(gate.waiting.map((client) => [client, waiters.get(client) ?? { seen: now }]));
    looking = false;
    if (waiters.size === 0) return;
    lookSoon();

    const { holders } = gate;
    const idle = firstToYield(holders, now);
    const holder = idle ?? holders[0];
    if (!holder) return;
    const state = idle ? "idle" : "busy";
    const atMost = idle?.idle && Math.max(0, idle.idle.until - now);
    for (const [{ address, range }, waiter] of waiters) {
      if (now - waiter.seen < NOTICEABLE || waiter.reported === state || waiter.reported === "idle") continue;
      // A download manager's extra connections wait for its own turn, which delays nobody.
      if (range && address === holder.address) continue;
      waiter.reported = state;
      report({ address, holder: holder.address, others: holders.length - 1, atMost });
    }
  }

  gate.onWait = lookSoon;
  lookSoon();
}

/** Of the holders that have been idle noticeably long, the one that loses its turn first. */
function firstToYield(holders: TurnHolder[], now: number): TurnHolder | undefined {
  const resting = holders.filter(({ idle }) => idle && now - idle.since >= NOTICEABLE);
  return resting.sort((a, b) => a.idle!.until - b.idle!.until)[0];
}
