import { after, type Deferred, deferred } from "../lib/timers.ts";
import type { Socket } from "./bindings.ts";
import type { GateMessage, HolderMessage } from "./gate-messages.ts";

/**
 * A Worker's WebSocket to a gate's Durable Object. The runtime closes it when the request dies, which frees the turn at
 * once, and its heartbeats cost no subrequests.
 */
export class GateLine {
  /** The gate's first answer; nothing where the line broke before it. */
  readonly greeting: Promise<GateMessage | undefined>;
  /** Called when the gate takes back a resting turn. */
  onYield?: () => void;
  readonly #socket: Socket;
  readonly #lease: number;
  readonly #asked: Deferred<GateMessage | undefined>[] = [deferred()];
  #closed = false;
  #cancelBeat = () => {};

  constructor(socket: Socket, lease: number) {
    this.greeting = this.#asked[0]!.promise;
    this.#socket = socket;
    this.#lease = lease;
    for (const event of ["close", "error"]) socket.addEventListener(event, () => this.close());
    socket.addEventListener("message", ({ data }) => {
      const message: GateMessage = JSON.parse(data);
      if (message.type === "yielded") this.onYield?.();
      else this.#asked.shift()?.resolve(message);
      if (message.type !== "held") this.close();
    });
    socket.accept();
    this.#beat();
  }

  send(message: HolderMessage): void {
    try {
      if (!this.#closed) this.#socket.send(JSON.stringify(message));
    } catch {
      this.close();
    }
  }

  /** Sends a message and gives the answer; nothing where the line is broken or stays silent for a lease. */
  async ask(message: HolderMessage): Promise<GateMessage | undefined> {
    if (this.#closed) return undefined;
    const answer = deferred<GateMessage | undefined>();
    this.#asked.push(answer);
    this.send(message);
    return await answer.promise.finally(after(this.#lease, () => this.close()));
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#cancelBeat();
    for (const answer of this.#asked.splice(0)) answer.resolve(undefined);
    try {
      this.#socket.close(1000);
    } catch {
      // The other end closed first.
    }
  }

  #beat(): void {
    this.#cancelBeat = after(this.#lease / 3, () => {
      this.#beat();
      this.send({ type: "beat" });
    });
  }
}
