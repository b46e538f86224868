import type { Chunks } from "../lib/chunks.ts";
import { pipe } from "../lib/stages.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { type Frame, type FrameType, MAX_DATA, numberBytes, ProtocolError, readNumber } from "./frames.ts";
import { Inflow } from "./inflow.ts";
import { BASE_WINDOW, type Budget, FRAME_COST, MAX_WINDOW, Window } from "./window.ts";
import type { Wire } from "./wire.ts";

/** How a request ended, indexed by the byte in its close frame. The command only ever sends `broken`. */
const OUTCOMES = ["delivered", "broken", "stalled", "presumed"] as const;
export type StreamOutcome = typeof OUTCOMES[number];

/** Which end of the tunnel we are. */
export type Side = "relay" | "command";

const NOTHING = new Uint8Array(0);

/** One request in a tunnel, with a body in each direction. */
export class Stream {
  /** The other end's body. */
  readonly inflow: Inflow;
  /** Given the reply's head. Where there is nobody to take one, it is an error. */
  onReply?: (payload: Uint8Array) => void;
  /** Told that the request waits for a turn. Where nobody listens, that is an error. */
  onWait?: () => void;
  /** Told that the other end no longer wants its body delivered, though it has sent all of it. */
  onAbandon?: () => void;
  /** Told if the other end closes the request, or the tunnel is `lost`. */
  onClose?: (outcome: StreamOutcome | "lost") => void;
  readonly #id: number;
  readonly #wire: Wire;
  readonly #window: Window;
  readonly #forget: () => void;
  #credit: number;
  #outgoing?: Chunks;
  #closed = false;
  #sentEnd = false;
  #gotEnd = false;
  /** Present while our body has to wait. */
  #wake?: () => void;

  /** A reply may start at once. A request's body waits until it is read, so that one that is refused is never sent. */
  constructor(id: number, side: Side, wire: Wire, budget: Budget, forget: () => void) {
    this.#id = id;
    this.#wire = wire;
    this.#forget = forget;
    this.#credit = side === "command" ? BASE_WINDOW : 0;
    this.#window = new Window(budget, side === "relay", (bytes) => this.send("credit", numberBytes(bytes)));
    this.inflow = new Inflow(this.#window, (chunk) => wire.free?.(chunk));
  }

  send(type: FrameType, payload: Uint8Array = NOTHING): void {
    if (!this.#closed) this.#wire.send({ type, id: this.#id, payload });
  }

  /** Sends our body, and says whether it was whole. One that fails is sent as far as it goes, and marked as cut. */
  async sendBody(chunks: Required<Chunks>): Promise<boolean> {
    this.#outgoing = chunks;
    try {
      // Reading is what makes a server say 100 Continue.
      while (!this.#maySend()) await this.#change();
      await pipe(chunks, { write: (chunk) => this.#write(chunk) });
      this.send("end");
      this.#sentEnd = true;
      return !this.#closed;
    } catch (error) {
      this.send("cut");
      chunks.cancel(error);
      return false;
    }
  }

  /** Leaves it to the other end to break off a body that it has all of. False if it does not have all. */
  abandon(): boolean {
    if (this.#sentEnd) this.send("cut");
    return this.#sentEnd;
  }

  /** Ends the request. */
  close(outcome: StreamOutcome): void {
    this.send("close", Uint8Array.of(OUTCOMES.indexOf(outcome)));
    this.#finish();
  }

  receive({ type, payload }: Frame): void {
    switch (type) {
      case "data":
        return this.inflow.push(payload);
      case "end":
        this.#gotEnd = true;
        return this.inflow.end("whole");
      case "cut":
        return this.#gotEnd ? this.onAbandon?.() : this.inflow.end("cut");
      case "credit":
        this.#credit += readNumber(payload);
        if (this.#credit > MAX_WINDOW) throw new ProtocolError("credit exceeds the largest window");
        return this.#wake?.();
      case "close":
        return this.lose(OUTCOMES[payload[0]!] ?? "broken");
    }
    if (type === "wait" && this.onWait) return this.onWait();
    const { onReply } = this;
    if (type !== "reply" || !onReply) throw new ProtocolError(`a ${type} frame is out of place`);
    this.onReply = undefined;
    onReply(payload);
  }

  /** The other end has closed the request, or the tunnel is lost. */
  lose(outcome: StreamOutcome | "lost"): void {
    if (this.#closed) return;
    this.#finish();
    this.onClose?.(outcome);
  }

  #finish(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#forget();
    this.inflow.end("cut");
    this.#window.close();
    this.#outgoing?.cancel?.(disconnected());
    this.#outgoing = undefined;
    this.#wake?.();
  }

  /** Bodies wait here, not in the socket's queue, so that they interleave and a closed one leaves nothing queued. */
  #maySend(): boolean {
    if (this.#closed) throw disconnected();
    return this.#credit > FRAME_COST && (this.#wire.hasRoom?.(() => this.#wake?.()) ?? true);
  }

  #change(): Promise<void> {
    return new Promise((resolve) => this.#wake = resolve);
  }

  async #write(chunk: Uint8Array): Promise<void> {
    for (let sent = 0; sent < chunk.length;) {
      while (!this.#maySend()) await this.#change();
      const part = chunk.subarray(sent, sent + Math.min(MAX_DATA, this.#credit - FRAME_COST));
      sent += part.length;
      this.#credit -= part.length + FRAME_COST;
      this.send("data", part);
    }
  }
}
