import type { Client, Gate, Outcome, Turn } from "../gate/gate.ts";
import { type GateOptions, LocalGate } from "../gate/local-gate.ts";
import type { PageClaim, PageClient } from "../gate/page-claim.ts";
import { gateCapabilities } from "../gate/uses.ts";
import { randomHex } from "../lib/hex.ts";
import { disconnected } from "../lib/transfer-error.ts";
import { unavailable } from "../objects/retries.ts";
import type { ObjectNamespace, Socket } from "./bindings.ts";
import { callObject, fromWire } from "./durable-object.ts";
import { DEFAULT_LEASE, GateConnection, type GateMessage, type HolderMessage } from "./gate-connection.ts";

const TURN_ID_BYTES = 8;

/** Options of {@link durableGate}. */
export interface DurableGateOptions extends GateOptions {
  /** Milliseconds after which a silent holder loses its turn, even if its connection is open. Default: 30,000. */
  lease?: number;
}

/**
 * A gate that every isolate shares, kept by the `GateObject` of this name in a namespace. It does no I/O until it is
 * used, so make one for each request.
 */
export function durableGate(namespace: ObjectNamespace, name: string, options: DurableGateOptions = {}): Gate {
  const { count, jobs, queue, lease = DEFAULT_LEASE } = options;
  // A LocalGate is made only to validate the options, so that a mistake throws in the caller's code.
  const { strict, endless } = new LocalGate(options);
  if (!(lease > 0)) throw new RangeError("Cannot make a gate: lease must be above 0");

  function call(path: string, fields: object, init?: RequestInit): Promise<Response> {
    const query = new URLSearchParams();
    for (const [key, value] of Object.entries({ count, jobs, queue, strict, lease, ...fields })) {
      if (value !== undefined) query.set(key, String(value));
    }
    return callObject(namespace, name, `${path}?${query}`, init);
  }

  async function connect(fields: object, claim?: PageClaim): Promise<GateConnection> {
    const init = { headers: { upgrade: "websocket" } };
    const response = await call("enter", { ...fields, claim: JSON.stringify(claim) }, init);
    const { webSocket } = response as Response & { webSocket: Socket };
    return new GateConnection(webSocket, lease, claim?.onReplace);
  }

  async function enter({ address, signal, range, claim }: PageClient): Promise<Turn> {
    const id = randomHex(TURN_ID_BYTES);
    const connection = await connect({ address, id, range }, claim);
    const giveUp = () => connection.close();
    if (signal?.aborted) giveUp();
    signal?.addEventListener("abort", giveUp);
    const admission = await connection.admission;
    signal?.removeEventListener("abort", giveUp);
    if (!admission && signal?.aborted) throw disconnected();
    assertAccepted(admission);
    return new DurableTurn(connection, strict, () => connect({ address, id, range, again: true }));
  }

  async function spent({ address }: Client): Promise<boolean> {
    const response = await call("spent", { address });
    return await response.json();
  }

  return gateCapabilities.declare({ strict, endless, enter, spent }, { count: count ?? 1 });
}

/**
 * A turn lasts as long as its connection. A holder whose connection broke, as all do when the Durable Object restarts,
 * may finish only if it can take the turn again at once; so of two that both believe they hold it, one fails.
 */
class DurableTurn implements Turn {
  readonly #strict: boolean;
  readonly #reconnect: () => Promise<GateConnection>;
  #connection: GateConnection;
  #ended = false;

  constructor(connection: GateConnection, strict: boolean, reconnect: () => Promise<GateConnection>) {
    this.#connection = connection;
    this.#strict = strict;
    this.#reconnect = reconnect;
  }

  async confirm(): Promise<void> {
    // A strict turn was counted when it began, so nobody else can have had it since.
    if (this.#strict) return;
    const answer = await this.#connection.ask({ type: "confirm" });
    if (!answer) await this.#retake();
  }

  async leave({ whole, span, grace = 0, idleGrace = 0, guessGrace = 0 }: Outcome = {}): Promise<boolean> {
    if (this.#ended) return false;
    this.#ended = true;
    const outcome = { whole, span, grace: finite(grace), idleGrace: finite(idleGrace), guessGrace: finite(guessGrace) };
    const message: HolderMessage = { type: "leave", outcome };
    const answer = await this.#connection.ask(message);
    if (answer) return saysComplete(answer);

    // The connection broke, which matters only if the gate has something to record.
    if (this.#strict) return whole === true;
    if (!whole && !span) return false;
    try {
      return await this.#leaveAgain(message);
    } catch (error) {
      if (whole || span?.delivered) throw error;
      return false;
    }
  }

  rest(ms: number, onYield: () => void): () => void {
    const connection = this.#connection;
    connection.onYield = () => {
      this.#ended = true;
      onYield();
    };
    connection.send({ type: "rest", ms: finite(ms) });
    return () => {
      connection.onYield = undefined;
      connection.send({ type: "wake" });
    };
  }

  async #leaveAgain(message: HolderMessage): Promise<boolean> {
    const admission = await this.#retake();
    // The first message may have arrived, and only its answer been lost.
    if (admission.type !== "held") return saysComplete(admission);
    const answer = await this.#connection.ask(message);
    assertAccepted(answer);
    return saysComplete(answer);
  }

  async #retake(): Promise<GateMessage> {
    this.#connection = await this.#reconnect();
    const admission = await this.#connection.admission;
    assertAccepted(admission);
    return admission;
  }
}

function assertAccepted(answer: GateMessage | undefined): asserts answer is GateMessage {
  if (!answer) throw unavailable();
  if (answer.type === "refused") throw fromWire(answer.error);
}

function saysComplete(answer: GateMessage): boolean {
  return answer.type === "left" && answer.complete;
}

/** JSON has no Infinity. */
function finite(ms: number): number {
  return Math.min(ms, Number.MAX_SAFE_INTEGER);
}
