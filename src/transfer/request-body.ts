import { borrow, type NextChunk } from "../lib/lending.ts";
import { disconnected, stalled, TransferError } from "../lib/transfer-error.ts";
import { after } from "../lib/timers.ts";
import type { Exchange } from "./exchange.ts";

/** An upload dribbles once it has taken this many milliseconds, plus so many for each byte that it has brought. */
const HEAD_START = 5000, CREDIT_PER_BYTE = 2;
/** Milliseconds that an upload from the queue has to show what it brought, and between looks at one that dribbles. */
const LOOK_AGAIN = 250;

/** A request's body, read under the stall timeout. */
export interface RequestBody {
  /** The next chunk, valid until the one after is asked for. */
  next: NextChunk;
  /** Fails the read that is waiting, and every later one. */
  interrupt(error: TransferError): void;
}

/** The Content-Length of a request. */
export function declaredLength(request: Request): number | undefined {
  const header = request.headers.get("content-length");
  return header !== null && /^\d+$/.test(header) ? Number(header) : undefined;
}

/** Reads a body. The stream is never cancelled, since some runtimes would then drop our reply with the connection. */
export function requestBody({ request, stallTimeout, gate }: Exchange): RequestBody {
  const arrived = Date.now();
  /** When its first byte is due. Time in the queue uses up the head start, and no more than that. */
  let due: number | undefined;
  let cancelTimer = () => {};
  const length = declaredLength(request);
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let received = 0;
  let failure: TransferError | undefined;
  let failRead: ((error: TransferError) => void) | undefined;

  function interrupt(error: TransferError): void {
    failure ??= error;
    failRead?.(failure);
  }

  /** Gives up on a client that is silent until the deadline, or that dribbles while a crowd waits for its turn. */
  function watch(deadline: number, least: number): void {
    const now = Date.now();
    due ??= Math.max(arrived + HEAD_START, now + LOOK_AGAIN);
    const dribbles = due + received * CREDIT_PER_BYTE;
    cancelTimer = after(Math.min(deadline - now, Math.max(dribbles - now, least)), () => {
      if (Date.now() >= deadline || gate.crowded) interrupt(stalled());
      else watch(deadline, LOOK_AGAIN);
    });
  }

  const next: NextChunk = () =>
    new Promise((resolve, reject) => {
      if (failure) return reject(failure);
      if (!request.body) return resolve(undefined);
      if (stallTimeout !== Infinity) watch(Date.now() + stallTimeout, 0);
      failRead = (error) => {
        cancelTimer();
        reject(error);
      };
      (reader ??= borrow(request.body)).read().then(({ value }) => {
        // Some runtimes end the stream of a broken request as if it were whole.
        if (!value && received < (length ?? 0)) return interrupt(disconnected());
        cancelTimer();
        received += value?.length ?? 0;
        resolve(value?.length === 0 ? next() : value);
      }, (cause) => interrupt(cause instanceof TransferError ? cause : disconnected(cause)));
    });

  return { next, interrupt };
}
