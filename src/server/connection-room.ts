/** Which connection is closed when there are too many. Descriptors and memory are the process's, so listeners share it. */
import { firstOfLargest, type Held, lastOfLargest } from "../lib/shares.ts";
import { descriptorLimit } from "../system/io/descriptor-limit.ts";

/** An open connection. */
export interface Occupant extends Held {
  /** How many plain connections it counts as while it is idle. */
  readonly weight: number;
  /** The bytes that it holds of requests' bodies that nothing has begun to read. */
  unread(): number;
  /** Closes it to make room. */
  evict(): void;
}

export interface RoomLimits {
  open: number;
  idle: number;
}

const MAX_OPEN = 16_384;
const MAX_IDLE = 4096;
/** Half of the smallest limit on descriptors that is common. */
const MAX_IDLE_UNKNOWN = 512;
/** Bytes. A runtime reads the start of a body together with the head, even if the request then waits in a queue. */
const MAX_UNREAD = 64 * 1024 * 1024;
/** The part of the descriptors that connections may take. Transfers need the rest for files and programs. */
const FOR_CONNECTIONS = 3 / 4;
/** What a runtime has open for itself. */
const RUNTIME_DESCRIPTORS = 32;
/** The part of a full room that is left to idle connections, since every client is idle until its request has come. */
const FOR_IDLE = 1 / 16;

function systemLimits(): RoomLimits {
  const descriptors = descriptorLimit();
  if (!descriptors) return { open: MAX_OPEN, idle: MAX_IDLE_UNKNOWN };
  const open = Math.max(Math.floor(descriptors * FOR_CONNECTIONS) - RUNTIME_DESCRIPTORS, 1);
  return { open: Math.min(MAX_OPEN, open), idle: MAX_IDLE };
}

/** A connection is idle while no request of it is being answered: before its first, between two, and as it closes. */
export class ConnectionRoom {
  #limits?: RoomLimits;
  /** In the order in which they came. */
  readonly #open = new Set<Occupant>();
  /** In the order in which they became idle. */
  readonly #idle = new Set<Occupant>();
  /** Never closed to make room. */
  readonly #kept = new Set<Occupant>();
  #idleWeight = 0;
  /** At least the sum of `unread()`. */
  #unread = 0;

  constructor(limits?: RoomLimits) {
    this.#limits = limits;
  }

  /** Adds a connection, which is idle. If there is no room, that or another one is evicted. */
  enter(occupant: Occupant): void {
    const { open } = this.#limits ??= systemLimits();
    this.#open.add(occupant);
    this.rest(occupant);
    if (this.#open.size + this.#kept.size <= open) return;
    if (this.#idle.size > open * FOR_IDLE) return this.#evictIdle();
    const last = lastOfLargest(this.#open);
    this.#evict([...this.#idle].find(({ network }) => network === last.network) ?? last);
  }

  /** Says that a connection is idle from now on. */
  rest(occupant: Occupant): void {
    if (!this.#open.has(occupant) || this.#idle.has(occupant)) return;
    this.#idle.add(occupant);
    this.#idleWeight += occupant.weight;
    while (this.#idleWeight > this.#limits!.idle) this.#evictIdle();
  }

  /** Says that a connection has brought a request. */
  work(occupant: Occupant): void {
    if (this.#idle.delete(occupant)) this.#idleWeight -= occupant.weight;
  }

  /** Says that a connection's `unread()` has grown. */
  onUnread(bytes: number): void {
    if ((this.#unread += bytes) <= MAX_UNREAD) return;
    const holders = [...this.#open].filter((occupant) => occupant.unread() > 0);
    this.#unread = holders.reduce((sum, occupant) => sum + occupant.unread(), 0);
    if (this.#unread > MAX_UNREAD) this.#evict(lastOfLargest(holders, (occupant) => occupant.unread()));
  }

  /** Says that a connection has shown a right to stay, as a tunnel does with its token. */
  keep(occupant: Occupant): void {
    this.work(occupant);
    if (this.#open.delete(occupant)) this.#kept.add(occupant);
  }

  leave(occupant: Occupant): void {
    this.work(occupant);
    this.#open.delete(occupant);
    this.#kept.delete(occupant);
  }

  #evictIdle(): void {
    this.#evict(firstOfLargest(this.#idle)!);
  }

  #evict(occupant: Occupant): void {
    this.leave(occupant);
    occupant.evict();
  }
}
