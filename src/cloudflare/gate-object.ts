import type { Turn } from "../gate/gate.ts";
import { emptyLedger, type Ledger } from "../gate/ledger.ts";
import { LocalGate } from "../gate/local-gate.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { after } from "../lib/timers.ts";
import { type ObjectState, type Socket, workerd } from "./bindings.ts";
import { DEFAULT_LEASE, type GateMessage, type HolderMessage } from "./gate-messages.ts";
import { refusal, toWire } from "./object-call.ts";
import { readRecord } from "./stored-record.ts";

interface GateRecord {
  version: 1;
  ledger: Ledger;
  /** The latest turns that completed a transfer, so that one whose answer was lost is not counted twice. */
  completed: string[];
}

/** A Worker's request that has a turn or waits for one. */
interface Holder {
  id: string;
  address: string;
  socket: Socket;
  gone: AbortController;
  turn?: Turn;
  /** Present while it rests. */
  wake?: () => void;
  cancelLease?: () => void;
}

const KEY = "gate";
const MAX_COMPLETED = 64;

/**
 * The Durable Object behind `durableGate`; one instance is one link. Export it from the Worker and bind it as a SQLite
 * class. It sets no alarm and uses only the key `gate`, so a subclass may keep state of its own.
 */
export class GateObject {
  readonly #state: ObjectState;
  readonly #holders = new Set<Holder>();
  #gate!: LocalGate;
  #completed: string[] = [];
  #spent = false;

  constructor(state: ObjectState) {
    this.#state = state;
  }

  /** Called when the link becomes spent. What it stores without awaiting is committed together with the ledger. */
  protected onSpent(): void {}

  /** Answers `durableGate`, at the paths `/spent` and `/enter`. */
  fetch(request: Request): Response | Promise<Response> {
    const { pathname, searchParams: query } = new URL(request.url);
    try {
      // The settings come with each call, and a change takes effect once nobody is at the gate.
      if (this.#holders.size === 0) this.#load(query);
      const address = query.get("address") ?? "";
      if (pathname === "/spent") return Response.json(this.#gate.spent({ address }));
      const { 0: theirs, 1: socket } = new workerd.WebSocketPair();
      socket.accept();
      this.#attend({ id: query.get("id") ?? "", address, socket, gone: new AbortController() }, query);
      return new Response(null, { status: 101, webSocket: theirs } as ResponseInit);
    } catch (error) {
      return refusal(error);
    }
  }

  #load(query: URLSearchParams): void {
    const record = readRecord<GateRecord>(this.#state, KEY);
    const [count, jobs, queue] = ["count", "jobs", "queue"].map((name) =>
      query.has(name) ? Number(query.get(name)) : undefined
    );
    const strict = query.get("strict") === "true";
    this.#gate = new LocalGate({ count, jobs, queue, strict }, record?.ledger ?? emptyLedger());
    this.#completed = record?.completed ?? [];
    this.#spent = this.#gate.left <= 0;
  }

  /** The runtime holds back every later message until this write is durable. */
  #save(): void {
    const record: GateRecord = { version: 1, ledger: this.#gate.ledger, completed: this.#completed };
    this.#state.storage.kv.put(KEY, record);
    if (this.#spent || this.#gate.left > 0) return;
    this.#spent = true;
    this.onSpent();
  }

  #attend(holder: Holder, query: URLSearchParams): void {
    const { id, address, socket, gone } = holder;
    const lease = Number(query.get("lease") ?? DEFAULT_LEASE);
    const renew = () => {
      holder.cancelLease?.();
      holder.cancelLease = after(lease, () => this.#dismiss(holder));
    };
    for (const event of ["close", "error"]) socket.addEventListener(event, () => this.#dismiss(holder));
    socket.addEventListener("message", ({ data }) => {
      if (!this.#holders.has(holder)) return;
      renew();
      this.#hear(holder, JSON.parse(data));
    });
    renew();
    for (const other of [...this.#holders]) {
      if (other.id === id) this.#dismiss(other);
      else if (other.wake && other.address === address) this.#rest(other, 0);
    }
    this.#holders.add(holder);
    if (this.#completed.includes(id)) return this.#dismiss(holder, { type: "left", complete: true });

    // A holder that lost its turn may take it again, but not wait for it behind another.
    const again = query.has("again");
    this.#gate.enter({ address, signal: again ? AbortSignal.abort() : gone.signal }).then((turn) => {
      if (this.#gate.strict) this.#save();
      if (gone.signal.aborted) return void turn.leave();
      holder.turn = turn;
      tell(holder, { type: "held" });
    }).catch((error) => {
      const reason = again && error.code !== "spent" ? turnLost() : error;
      this.#dismiss(holder, { type: "refused", error: toWire(reason) });
    });
  }

  #hear(holder: Holder, message: HolderMessage): void {
    if (!holder.turn) return;
    if (message.type === "confirm") tell(holder, { type: "held" });
    if (message.type === "wake") {
      holder.wake?.();
      holder.wake = undefined;
    }
    if (message.type === "rest") {
      const isBack = [...this.#holders].some(({ turn, address }) => !turn && address === holder.address);
      this.#rest(holder, isBack ? 0 : message.ms);
    }
    if (message.type === "leave") {
      const complete = holder.turn.leave(message.outcome) as boolean;
      if (complete) this.#completed = [...this.#completed.slice(1 - MAX_COMPLETED), holder.id];
      if (complete || message.outcome.span) this.#save();
      this.#dismiss(holder, { type: "left", complete });
    }
  }

  /** A client's next request reaches a new handler, which must not wait for the turn that its last one left resting. */
  #rest(holder: Holder, ms: number): void {
    holder.wake = holder.turn?.rest?.(ms, () => this.#dismiss(holder, { type: "yielded" }));
  }

  #dismiss(holder: Holder, last?: GateMessage): void {
    if (!this.#holders.delete(holder)) return;
    holder.cancelLease?.();
    holder.gone.abort();
    holder.turn?.leave();
    if (last) tell(holder, last);
    try {
      holder.socket.close(1000);
    } catch {
      // The other end closed first.
    }
  }
}

function tell({ socket }: Holder, message: GateMessage): void {
  try {
    socket.send(JSON.stringify(message));
  } catch {
    // The socket's close event frees the turn.
  }
}

function turnLost(): TransferError {
  return new TransferError(409, "turn_lost", "Cannot finish the transfer: another client has taken over the link");
}
