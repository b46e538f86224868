import { after, type Deferred, deferred, within } from "../lib/timers.ts";
import { type Frame, parseFrame, ProtocolError } from "./frames.ts";
import { encodeHead } from "./heads.ts";
import { MAX_SLOTS, MAX_WAITING, Slots } from "./slots.ts";
import { type Side, Stream } from "./stream.ts";
import { Budget, TUNNEL_BUDGET } from "./window.ts";
import { CLOSE, PING, PONG, type Wire } from "./wire.ts";

/** Why a tunnel's WebSocket has ended. */
export interface Closing {
  code: number;
  reason: string;
}

export interface ChannelOptions {
  side: Side;
  /** A budget shared with other tunnels, which limits the windows as well as the tunnel's own budget. */
  budget?: Budget;
  /** Takes the frames that no open request has: `hello` and `request`. Where it is absent they are errors. */
  onOpening?(frame: Frame): void;
  /** Have no timer while there is no request, which lets a Durable Object sleep. */
  sleeps?: boolean;
  /** At the relay: how many requests the tunnel works on at once. */
  slots?: number;
}

/** Milliseconds between pings, which also keep proxies from closing an idle tunnel. */
const PING_EVERY = 15_000;
/** How many pings may go out with nothing received before the tunnel is closed. */
const MAX_SILENCE = 3;

/** One end of a tunnel: sorts a WebSocket's messages into requests, and notices when the other end is gone. */
export class Channel {
  readonly slots: Slots;
  readonly #wire: Wire;
  readonly #options: ChannelOptions;
  readonly #budget: Budget;
  readonly #streams = new Map<number, Stream>();
  readonly #closed = deferred<Closing>();
  #open = true;
  #silence = 0;
  #cancelTimer?: () => void;
  #probe?: Deferred<boolean>;

  constructor(wire: Wire, options: ChannelOptions) {
    this.slots = new Slots(options.slots);
    this.#wire = wire;
    this.#options = options;
    this.#budget = new Budget(TUNNEL_BUDGET, options.budget);
    this.#updatePings();
  }

  get isOpen(): boolean {
    return this.#open;
  }

  get closed(): Promise<Closing> {
    return this.#closed.promise;
  }

  /** The number of open requests. */
  get size(): number {
    return this.#streams.size;
  }

  has(id: number): boolean {
    return this.#streams.has(id);
  }

  /** Sends the relay's first frame. */
  greet(url?: string): void {
    this.#wire.send({ type: "hello", id: 0, payload: encodeHead({ url, queues: true })! });
  }

  openStream(id: number): Stream {
    if (this.has(id)) throw new ProtocolError("a request has the id of an open one");
    if (this.size >= MAX_SLOTS + MAX_WAITING) throw new ProtocolError("too many requests are open");
    const stream = new Stream(id, this.#options.side, this.#wire, this.#budget, () => {
      this.#streams.delete(id);
      this.#updatePings();
    });
    this.#streams.set(id, stream);
    this.#updatePings();
    return stream;
  }

  /** Takes a message from the socket. One that breaks the protocol closes it. */
  receive(message: Uint8Array | string): void {
    if (!this.#open) return;
    this.#silence = 0;
    this.#probe?.resolve(true);
    try {
      if (typeof message === "string") this.#onText(message);
      else this.#onFrame(parseFrame(message));
    } catch (error) {
      if (!(error instanceof ProtocolError)) throw error;
      this.close(CLOSE.protocol, error.message);
    }
  }

  /** Whether the other end shows within `ms` that it is still there. */
  async answers(ms: number): Promise<boolean> {
    if (!this.#open) return false;
    this.#probe ??= deferred();
    this.#wire.sendText(PING);
    const answered = await within(ms, this.#probe.promise);
    this.#probe = undefined;
    return answered === true;
  }

  close(code: number, reason: string): void {
    if (this.#open) this.#wire.close(code, reason);
    this.lose({ code, reason });
  }

  /** The socket has ended. */
  lose(closing: Closing): void {
    if (!this.#open) return;
    this.#open = false;
    for (const stream of this.#streams.values()) stream.lose("lost");
    this.#updatePings();
    this.#closed.resolve(closing);
    this.#probe?.resolve(false);
  }

  #onText(text: string): void {
    if (text === PING) this.#wire.sendText(PONG);
    else if (text !== PONG) throw new ProtocolError("a text message is neither ping nor pong");
  }

  #onFrame(frame: Frame): void {
    const { onOpening } = this.#options;
    const opens = frame.type === "hello" || frame.type === "request";
    // Frames may still be on their way to a request that this end has closed.
    if (!opens) return this.#streams.get(frame.id)?.receive(frame);
    if (!onOpening) throw new ProtocolError(`a ${frame.type} frame is out of place`);
    onOpening(frame);
  }

  /** Starts or stops the pings. They go out even while data does, since its sender may receive nothing for long. */
  #updatePings(): void {
    const wanted = this.#open && (this.size > 0 || !this.#options.sleeps);
    if (wanted) {
      this.#cancelTimer ??= after(PING_EVERY, () => this.#ping());
      return;
    }
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
  }

  #ping(): void {
    this.#cancelTimer = undefined;
    if (this.#silence++ >= MAX_SILENCE) return this.close(CLOSE.dropped, "nothing was heard for too long");
    this.#wire.sendText(PING);
    this.#updatePings();
  }
}
