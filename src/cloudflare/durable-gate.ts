import type { Client, Gate, Outcome, Turn } from "../gate/gate.ts";
import { type GateOptions, LocalGate } from "../gate/local-gate.ts";
import { randomHex } from "../lib/hex.ts";
import { disconnected } from "../lib/transfer-error.ts";
import type { ObjectNamespace, Socket } from "./bindings.ts";
import { GateLine } from "./gate-line.ts";
import { DEFAULT_LEASE, type GateMessage } from "./gate-messages.ts";
import { callObject, fromWire, unavailable } from "./object-call.ts";

/** Options of {@link durableGate}. */
export interface DurableGateOptions extends GateOptions {
  /** Milliseconds after which a holder that has gone silent, without its connection closing, loses its turn. Default: 30,000. */
  lease?: number;
}

/**
 * A gate that every isolate shares, kept by the `GateObject` of this name in a namespace. It does no I/O until it is
 * used, so make one for each request.
 */
export function durableGate(namespace: ObjectNamespace, name: string, options: DurableGateOptions = {}): Gate {
  const { count, jobs, queue, lease = DEFAULT_LEASE } = options;
  // Made only to check the options here, where the mistake is.
  const { strict } = new LocalGate(options);
  if (!(lease > 0)) throw new RangeError("Cannot make a gate: lease must be above 0");

  function call(path: string, fields: object, init?: RequestInit): Promise<Response> {
    const given = Object.entries({ count, jobs, queue, strict, lease, ...fields }).filter(([, it]) => it !== undefined);
    const query = new URLSearchParams(given.map(([key, value]) => [key, String(value)]));
    return callObject(namespace, name, `${path}?${query}`, init);
  }

  async function connect(fields: object): Promise<GateLine> {
    const response = await call("enter", fields, { headers: { upgrade: "websocket" } });
    return new GateLine((response as Response & { webSocket: Socket }).webSocket, lease);
  }

  async function enter({ address, signal }: Client): Promise<Turn> {
    const id = randomHex(8);
    const line = await connect({ address, id });
    const giveUp = () => line.close();
    if (signal?.aborted) giveUp();
    signal?.addEventListener("abort", giveUp);
    const greeting = await line.greeting;
    signal?.removeEventListener("abort", giveUp);
    if (!greeting && signal?.aborted) throw disconnected();
    accepted(greeting);
    return new DurableTurn(line, strict, () => connect({ address, id, again: true }));
  }

  return { strict, enter, spent: async ({ address }) => await (await call("spent", { address })).json() };
}

/**
 * A turn lasts as long as its line. A holder whose line broke, as all do when the Durable Object restarts, may finish
 * only if it can take the turn again at once; so of two that both believe they hold it, one fails.
 */
class DurableTurn implements Turn {
  readonly #strict: boolean;
  readonly #reconnect: () => Promise<GateLine>;
  #line: GateLine;
  #ended = false;

  constructor(line: GateLine, strict: boolean, reconnect: () => Promise<GateLine>) {
    this.#line = line;
    this.#strict = strict;
    this.#reconnect = reconnect;
  }

  async confirm(): Promise<void> {
    // A strict turn was counted when it began, so nobody else can have had it since.
    if (!this.#strict && !await this.#line.ask({ type: "confirm" })) await this.#retake();
  }

  async leave({ whole, span, grace }: Outcome = {}): Promise<boolean> {
    if (this.#ended) return false;
    this.#ended = true;
    const leave = () => this.#line.ask({ type: "leave", outcome: { whole, span, grace: grace && finite(grace) } });
    let answer = await leave();
    if (!answer && (this.#strict || !whole && !span)) return whole === true;
    try {
      answer ??= await this.#retake();
      if (answer.type === "held") answer = accepted(await leave());
    } catch (error) {
      if (whole || span?.delivered) throw error;
    }
    return answer?.type === "left" && answer.complete;
  }

  rest(ms: number, onYield: () => void): () => void {
    const line = this.#line;
    line.onYield = () => {
      this.#ended = true;
      onYield();
    };
    line.send({ type: "rest", ms: finite(ms) });
    return () => {
      line.onYield = undefined;
      line.send({ type: "wake" });
    };
  }

  async #retake(): Promise<GateMessage> {
    this.#line = await this.#reconnect();
    return accepted(await this.#line.greeting);
  }
}

function accepted(answer: GateMessage | undefined): GateMessage {
  if (!answer) throw unavailable();
  if (answer.type === "refused") throw fromWire(answer.error);
  return answer;
}

/** JSON has no Infinity. */
function finite(ms: number): number {
  return Math.min(ms, Number.MAX_SAFE_INTEGER);
}
