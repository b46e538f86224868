import type { Chunks } from "../lib/chunks.ts";
import { deadline } from "../lib/timers.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { ProtocolError } from "./frames.ts";
import { FRAME_COST, type Window } from "./window.ts";

/** A body that comes out of a tunnel. */
export class Inflow implements Chunks {
  readonly #window: Window;
  readonly #free: (chunk: Uint8Array) => void;
  readonly #queue: Uint8Array[] = [];
  /** The cost of what is in the queue. */
  #queued = 0;
  #lastGiven?: Uint8Array;
  #started = false;
  /** How the sender has ended it. */
  #ending?: "whole" | "cut";
  #cancelled = false;
  /** Present while a read is waiting. */
  #wake?: () => void;
  #stall?: { timeout: number; onStall(): void };
  #cancelTimer?: () => void;

  /** `free` is given each chunk that nothing uses any more. */
  constructor(window: Window, free: (chunk: Uint8Array) => void) {
    this.#window = window;
    this.#free = free;
  }

  async read(): Promise<Uint8Array | undefined> {
    const previous = this.#lastGiven;
    this.#lastGiven = undefined;
    if (!this.#ending && !this.#cancelled) {
      if (previous) this.#window.pass(costOf(previous), this.#queued);
      else if (!this.#started) this.#window.start();
    }
    this.#started = true;
    if (previous) this.#free(previous);
    while (this.#queue.length === 0 && !this.#ending && !this.#cancelled) {
      await new Promise<void>((resolve) => this.#wake = resolve);
    }
    const chunk = this.#lastGiven = this.#queue.shift();
    if (this.#ending) this.#watchReader();
    if (!chunk && (this.#ending === "cut" || this.#cancelled)) throw disconnected();
    if (chunk) this.#queued -= costOf(chunk);
    return chunk;
  }

  /**
   * Calls `onStall` if the reader takes nothing for `timeout` ms after the body has ended. Until then the sender
   * notices a stall by itself, since it gets no credit.
   */
  limitStall(timeout: number, onStall: () => void): void {
    this.#stall = { timeout, onStall };
    this.#watchReader();
  }

  /** The sender gets no more credit, and what it still sends is thrown away. */
  cancel(): void {
    this.#cancelled = true;
    this.#queue.length = 0;
    this.#watchReader();
    this.#wake?.();
  }

  push(chunk: Uint8Array): void {
    if (this.#ending) throw new ProtocolError("data follows the end of a body");
    if (!this.#window.admit(costOf(chunk))) throw new ProtocolError("a body overruns its window");
    if (this.#cancelled) return;
    this.#queue.push(chunk);
    this.#queued += costOf(chunk);
    this.#wake?.();
  }

  /** What has come before can still be read. The first ending stands. */
  end(ending: "whole" | "cut"): void {
    if (this.#ending) return;
    this.#ending = ending;
    this.#watchReader();
    this.#wake?.();
  }

  /** Starts the stall timer anew, or stops it where no ended body waits for its reader. */
  #watchReader(): void {
    this.#cancelTimer?.();
    const isUnread = this.#queue.length > 0 || this.#lastGiven !== undefined;
    if (!this.#stall || !this.#ending || this.#cancelled || !isUnread) return;
    this.#cancelTimer = deadline(this.#stall.timeout, this.#stall.onStall);
  }
}

function costOf(chunk: Uint8Array): number {
  return chunk.length + FRAME_COST;
}
