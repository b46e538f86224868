/** The WebSocket that stands for a turn at a `GateObject`: its messages, and the Worker's end of it. */
import type { Outcome } from "../gate/gate.ts";
import { after, type Deferred, deferred } from "../lib/timers.ts";
import type { Socket } from "./bindings.ts";
import type { WireError } from "./durable-object.ts";

/** What the holder of a turn tells the gate. */
export type HolderMessage =
  | { type: "beat" | "confirm" | "wake" }
  | { type: "rest"; ms: number }
  | { type: "leave"; outcome: Omit<Outcome, "heard"> };

/** What the gate tells a holder. Only `held` and `replace` leave the socket open. */
export type GateMessage =
  | { type: "held" | "yielded" }
  | { type: "replace"; from: number }
  | { type: "left"; complete: boolean }
  | { type: "refused"; error: WireError };

/** Milliseconds of silence after which a holder is taken to be gone. */
export const DEFAULT_LEASE = 30_000;
const HEARTBEATS_PER_LEASE = 3;
const NORMAL_CLOSURE = 1000;

/**
 * A Worker's WebSocket to a gate's Durable Object. The runtime closes it when the request dies, which frees the turn at
 * once, and its heartbeats cost no subrequests.
 */
export class GateConnection {
  /** The gate's answer to the request for a turn; nothing where the connection broke before it. */
  readonly admission: Promise<GateMessage | undefined>;
  /** Called when the gate takes back an idle turn. */
  onYield?: () => void;
  readonly #onReplace?: (from: number) => void;
  readonly #socket: Socket;
  readonly #lease: number;
  /** The gate answers in order. */
  readonly #pendingAnswers: Deferred<GateMessage | undefined>[] = [];
  #closed = false;
  #cancelHeartbeat = () => {};

  constructor(socket: Socket, lease: number, onReplace?: (from: number) => void) {
    this.#onReplace = onReplace;
    this.#socket = socket;
    this.#lease = lease;
    this.admission = this.#nextAnswer();
    socket.addEventListener("close", () => this.close());
    socket.addEventListener("error", () => this.close());
    socket.addEventListener("message", ({ data }) => this.#onMessage(JSON.parse(data)));
    socket.accept();
    this.#scheduleHeartbeat();
  }

  send(message: HolderMessage): void {
    if (this.#closed) return;
    try {
      this.#socket.send(JSON.stringify(message));
    } catch {
      this.close();
    }
  }

  /** Sends a message and gives the answer; nothing where the connection is broken or stays silent for a lease. */
  async ask(message: HolderMessage): Promise<GateMessage | undefined> {
    if (this.#closed) return undefined;
    const answer = this.#nextAnswer();
    this.send(message);
    const cancelTimeout = after(this.#lease, () => this.close());
    return await answer.finally(cancelTimeout);
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelHeartbeat();
    for (const answer of this.#pendingAnswers.splice(0)) answer.resolve(undefined);
    closeSocket(this.#socket);
  }

  #nextAnswer(): Promise<GateMessage | undefined> {
    const answer = deferred<GateMessage | undefined>();
    this.#pendingAnswers.push(answer);
    return answer.promise;
  }

  #onMessage(message: GateMessage): void {
    if (message.type === "replace") return this.#onReplace?.(message.from);
    if (message.type === "yielded") this.onYield?.();
    else this.#pendingAnswers.shift()?.resolve(message);
    if (message.type !== "held") this.close();
  }

  #scheduleHeartbeat(): void {
    this.#cancelHeartbeat = after(this.#lease / HEARTBEATS_PER_LEASE, () => {
      // Scheduled before the send, so that a send that fails cancels the next heartbeat.
      this.#scheduleHeartbeat();
      this.send({ type: "beat" });
    });
  }
}

/** Closes either end of a socket, and never throws. */
export function closeSocket(socket: Socket): void {
  try {
    socket.close(NORMAL_CLOSURE);
  } catch {
    // The other end closed first.
  }
}
