import { BoundedMap } from "../../lib/bounded-map.ts";
import { afterClosing, makeWay, REMEMBER_FOR, type TunnelClaim } from "../admission.ts";
import type { Channel } from "../channel.ts";
import { refusal, type RefusalKind } from "../refusals.ts";
import { CLOSE } from "../wire.ts";

/** Tunnels whose end is remembered. */
const MAX_ENDED = 16_384;

/** The tunnels of one relay, by name. */
export class Tunnels {
  readonly #max: number;
  readonly #open = new Map<string, { holder: string; channel: Channel }>();
  readonly #ended = new BoundedMap<string, { kind: RefusalKind; until: number }>(MAX_ENDED);

  constructor(max: number) {
    this.#max = max;
  }

  get size(): number {
    return this.#open.size;
  }

  /** The open tunnel of this name. Throws a refusal if there is none. */
  find(name: string | undefined): Channel {
    if (name === undefined) throw refusal("unknown");
    const held = this.#open.get(name);
    if (held) return held.channel;
    const ended = this.#ended.get(name);
    throw refusal(ended && ended.until > Date.now() ? ended.kind : "unknown");
  }

  /** Calls `accept` once the name is free, and keeps the tunnel that it gives. Throws a refusal otherwise. */
  async claim(claim: TunnelClaim, accept: () => Channel | undefined): Promise<void> {
    const { name, holder } = claim;
    // Another claim may win while this one waits.
    for (let held = this.#open.get(name); held?.channel.isOpen; held = this.#open.get(name)) await makeWay(held, claim);
    if (this.size >= this.#max && !this.#open.has(name)) throw refusal("full");
    const channel = accept();
    if (!channel) return;
    this.#open.set(name, { holder, channel });
    this.#ended.delete(name);
    channel.closed.then((closing) => {
      if (this.#open.get(name)?.channel !== channel) return;
      this.#open.delete(name);
      this.#ended.set(name, { kind: afterClosing(closing), until: Date.now() + REMEMBER_FOR });
    });
  }

  close(): void {
    for (const { channel } of this.#open.values()) channel.close(CLOSE.stopping, "the relay is stopping");
  }
}
