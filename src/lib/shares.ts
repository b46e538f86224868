/**
 * Sharing something scarce among clients. No client has a fixed cap, since a proxy or a NAT is many people. Instead,
 * when there is no room, the client that holds most gives way.
 */

/** Whatever a client holds: a connection, a place in a queue, an unfinished upload. */
export interface Held {
  /** From {@link networkOf}. */
  readonly network: string;
}

/**
 * What an address counts as: itself, or for IPv6 its /64, all of which one subscriber owns. In `CLIENT via PEER` anyone
 * may have made the first part up, so it counts only where the peer is a proxy on this machine.
 */
export function networkOf(address = ""): string {
  const [, named, peer = address] = /^(.*) via (.*)$/.exec(address) ?? [];
  const own = named !== undefined && (peer === "127.0.0.1" || peer === "::1") ? named : peer;
  if (!own.includes(":") || own.includes(".")) return own;
  const [head = [], tail = []] = own.split("::").map((part) => part.split(":").filter(Boolean));
  const groups = [...head, ...Array(Math.max(0, 8 - head.length - tail.length)).fill("0"), ...tail];
  return `${groups.slice(0, 4).map((group) => parseInt(group, 16).toString(16)).join(":")}::/64`;
}

/** When a client last had to give way, in epoch milliseconds. */
let lastShortage = -Infinity;

export function noteShortage(): void {
  lastShortage = Date.now();
}

/** Whether a client has had to give way in the last `ms`. */
export function wasShortWithin(ms: number): boolean {
  return Date.now() - lastShortage < ms;
}

/** How much each network holds. */
export function sharesOf<T extends Held>(items: Iterable<T>, weigh = (_: T) => 1): Map<string, number> {
  const shares = new Map<string, number>();
  for (const item of items) shares.set(item.network, (shares.get(item.network) ?? 0) + weigh(item));
  return shares;
}

/** What gives way: the first item of the network that holds most. Of equal networks, it is the one that comes first. */
export function firstOfLargest<T extends Held>(items: T[] | Set<T>, weigh?: (item: T) => number): T | undefined {
  noteShortage();
  let largest: [network?: string, share?: number] = [];
  for (const entry of sharesOf(items, weigh)) if (entry[1] > (largest[1] ?? -1)) largest = entry;
  for (const item of items) if (item.network === largest[0]) return item;
}

/** Who leaves a queue that is too long: the last to come from the network that has most places in it. */
export function lastOfLargest<T extends Held>(queue: Iterable<T>, weigh?: (item: T) => number): T {
  return firstOfLargest([...queue].reverse(), weigh)!;
}
