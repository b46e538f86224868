import { messageOf, type TransferError } from "../lib/transfer-error.ts";

/** The events that `onEvent` receives. A request that is refused before its transfer starts gives only `failed`. */
export type TransferEvent =
  | { event: "start"; id: number; name: string; peer: string; size?: number }
  | { event: "progress"; id: number; bytes: number }
  | {
    event: "done";
    id: number;
    name: string;
    bytes: number;
    path?: string;
    sha256?: string;
    /** The paths of what was left out of a folder, if anything was. */
    skipped?: string[];
    /** For a download: true if the receiver has said that it is stored; on an encrypted link, false if it has not. */
    confirmed?: boolean;
  }
  | { event: "failed"; id: number; code: string; message: string };

const reported = new WeakSet<TransferError>();
let lastId = 0;

/** An id that no event of this process has had. */
export function newEventId(): number {
  return ++lastId;
}

/** The `failed` event for an error, which is marked as reported. */
export function failedEvent(id: number, error: TransferError): TransferEvent {
  reported.add(error);
  // The operator may see the cause that is kept from the client.
  const detail = error.code === "internal" && error.cause ? ` (${messageOf(error.cause)})` : "";
  return { event: "failed", id, code: error.code, message: error.message + detail };
}

/** Emits a `failed` event for an error, unless it has been reported already. */
export function reportRefusal(options: { onEvent?(event: TransferEvent): void }, error: TransferError): void {
  if (!reported.has(error)) options.onEvent?.(failedEvent(newEventId(), error));
}
