import type { Client, Outcome, Turn } from "../gate/gate.ts";
import { emptyLedger, type Ledger } from "../gate/ledger.ts";
import { LocalGate } from "../gate/local-gate.ts";
import type { PageClaim, PageClient } from "../gate/page-claim.ts";
import { after } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { type ObjectState, type Socket, workerd } from "./bindings.ts";
import { errorResponse, readRecord, toWire } from "./durable-object.ts";
import { closeSocket, DEFAULT_LEASE, type GateMessage, type HolderMessage } from "./gate-connection.ts";

interface GateRecord {
  version: 1;
  ledger: Ledger;
  /** The ids of the latest turns that completed a transfer, so that one whose answer was lost is not counted twice. */
  completed: string[];
}

/** A Worker's request that has a turn or waits for one. */
interface Holder {
  id: string;
  address: string;
  range: Client["range"];
  socket: Socket;
  /** Milliseconds of silence after which it is dropped. */
  lease: number;
  gone: AbortController;
  turn?: Turn;
  /** Present while it is idle between requests. */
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
      const { 0: workerEnd, 1: socket } = new workerd.WebSocketPair();
      socket.accept();
      const id = query.get("id") ?? "";
      const lease = numberIn(query, "lease") ?? DEFAULT_LEASE;
      const range = (query.get("range") ?? undefined) as Client["range"];
      const holder = { id, address, range, socket, lease, gone: new AbortController() };
      this.#addHolder(holder);
      const onReplace = (from: number) => send(holder, { type: "replace", from });
      const claim = query.has("claim") ? { ...JSON.parse(query.get("claim")!), onReplace } : undefined;
      this.#enter(holder, { again: query.has("again"), claim });
      return new Response(null, { status: 101, webSocket: workerEnd } as ResponseInit);
    } catch (error) {
      return errorResponse(error);
    }
  }

  #load(query: URLSearchParams): void {
    const record = readRecord<GateRecord>(this.#state, KEY);
    const options = {
      count: numberIn(query, "count"),
      jobs: numberIn(query, "jobs"),
      queue: numberIn(query, "queue"),
      strict: query.get("strict") === "true",
    };
    this.#gate = new LocalGate(options, record?.ledger ?? emptyLedger());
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

  #addHolder(holder: Holder): void {
    const { id, address, socket } = holder;
    socket.addEventListener("close", () => this.#drop(holder));
    socket.addEventListener("error", () => this.#drop(holder));
    socket.addEventListener("message", ({ data }) => {
      if (!this.#holders.has(holder)) return;
      this.#renewLease(holder);
      this.#onMessage(holder, JSON.parse(data));
    });
    this.#renewLease(holder);
    for (const other of [...this.#holders]) {
      if (other.id === id) this.#drop(other);
      else if (other.wake && other.address === address) this.#rest(other, 0);
    }
    this.#holders.add(holder);
  }

  #renewLease(holder: Holder): void {
    holder.cancelLease?.();
    holder.cancelLease = after(holder.lease, () => this.#drop(holder));
  }

  /** Gets a holder its turn or refuses it. A holder that reconnects (`again`) gets it only if it need not wait. */
  async #enter(holder: Holder, { again, claim }: { again: boolean; claim?: PageClaim }): Promise<void> {
    const { id, address, range, gone } = holder;
    if (this.#completed.includes(id)) return this.#drop(holder, { type: "left", complete: true });
    try {
      const client: PageClient = { address, range, claim, signal: again ? AbortSignal.abort() : gone.signal };
      const turn = await this.#gate.enter(client);
      if (this.#gate.strict) this.#save();
      if (gone.signal.aborted) {
        turn.leave();
        return;
      }
      holder.turn = turn;
      send(holder, { type: "held" });
    } catch (error) {
      const isSpent = error instanceof TransferError && error.code === "spent";
      const reason = again && !isSpent ? turnLost() : error;
      this.#drop(holder, { type: "refused", error: toWire(reason) });
    }
  }

  #onMessage(holder: Holder, message: HolderMessage): void {
    if (!holder.turn) return;
    switch (message.type) {
      case "confirm":
        return send(holder, { type: "held" });
      case "rest":
        return this.#rest(holder, this.#isWaiting(holder.address) ? 0 : message.ms);
      case "wake":
        holder.wake?.();
        holder.wake = undefined;
        return;
      case "leave":
        return this.#leave(holder, holder.turn, message.outcome);
    }
  }

  #isWaiting(address: string): boolean {
    return [...this.#holders].some((holder) => !holder.turn && holder.address === address);
  }

  #leave(holder: Holder, turn: Turn, outcome: Outcome): void {
    // A LocalGate answers at once.
    const complete = turn.leave(outcome) as boolean;
    if (complete) this.#completed = [...this.#completed, holder.id].slice(-MAX_COMPLETED);
    if (complete || outcome.span) this.#save();
    this.#drop(holder, { type: "left", complete });
  }

  /** Marks a turn as idle. `ms` is 0 if its client's next request, which has a new handler, is waiting for it. */
  #rest(holder: Holder, ms: number): void {
    holder.wake = holder.turn?.rest?.(ms, () => this.#drop(holder, { type: "yielded" }));
  }

  #drop(holder: Holder, lastMessage?: GateMessage): void {
    if (!this.#holders.delete(holder)) return;
    holder.cancelLease?.();
    holder.gone.abort();
    holder.turn?.leave();
    // A grace period counts from the end of the last request, also of one that died.
    if (holder.turn && this.#gate.ledger.grace.length > 0) this.#save();
    if (lastMessage) send(holder, lastMessage);
    closeSocket(holder.socket);
  }
}

function numberIn(query: URLSearchParams, name: string): number | undefined {
  return query.has(name) ? Number(query.get(name)) : undefined;
}

function send({ socket }: Holder, message: GateMessage): void {
  try {
    socket.send(JSON.stringify(message));
  } catch {
    // The socket's close event frees the turn.
  }
}

function turnLost(): TransferError {
  return new TransferError(409, "turn_lost", "Cannot finish the transfer: another client has taken over the link");
}
