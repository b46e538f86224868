import { messageOf, type TransferError } from "../lib/transfer-error.ts";
import type { Exchange } from "./exchange.ts";

/** What `onEvent` is told. A request that is refused before its transfer starts gives only `failed`. */
export type TransferEvent =
  | { event: "start"; id: number; name: string; peer: string; size?: number }
  | { event: "progress"; id: number; bytes: number }
  | { event: "done"; id: number; name: string; bytes: number; path?: string; sha256?: string }
  | { event: "failed"; id: number; code: string; message: string };

const PROGRESS_INTERVAL = 100;
const reported = new WeakSet<TransferError>();
let lastId = 0;

/** Reports one transfer's events. */
export class Transfer {
  /** Bytes so far, those of earlier attempts included. */
  bytes: number;
  readonly name: string;
  readonly #id = ++lastId;
  #emit?: (event: TransferEvent) => void;
  #nextProgress = 0;

  constructor({ options, client }: Exchange, name: string, size?: number, offset = 0) {
    this.name = name;
    this.bytes = offset;
    this.#emit = options.onEvent;
    this.#emit?.({ event: "start", id: this.#id, name, peer: client.address, size });
    if (offset > 0) this.add(0);
  }

  add(bytes: number): void {
    this.bytes += bytes;
    if (!this.#emit || Date.now() < this.#nextProgress) return;
    this.#nextProgress = Date.now() + PROGRESS_INTERVAL;
    this.#emit({ event: "progress", id: this.#id, bytes: this.bytes });
  }

  done({ name = this.name, path, sha256 }: { name?: string; path?: string; sha256?: string } = {}): void {
    this.#emit?.({ event: "done", id: this.#id, name, bytes: this.bytes, path, sha256 });
    this.#emit = undefined;
  }

  fail(error: TransferError): void {
    this.#emit?.(failure(this.#id, error));
    this.#emit = undefined;
  }
}

/** Reports a refusal, unless a transfer has already failed with it. */
export function reportRefusal({ options }: Exchange, error: TransferError): void {
  if (!reported.has(error)) options.onEvent?.(failure(++lastId, error));
}

function failure(id: number, error: TransferError): TransferEvent {
  reported.add(error);
  // The operator may see the cause that is kept from the client.
  const detail = error.code === "internal" && error.cause ? ` (${messageOf(error.cause)})` : "";
  return { event: "failed", id, code: error.code, message: error.message + detail };
}
