import { borrow, type NextChunk } from "../http/lending.ts";
import { disconnected, stalled, TransferError } from "../http/transfer-error.ts";
import { after } from "../http/waiting.ts";
import type { Exchange } from "./exchange.ts";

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
export function requestBody({ request, stallTimeout }: Exchange): RequestBody {
  const length = declaredLength(request);
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let received = 0;
  let failure: TransferError | undefined;
  let failRead: ((error: TransferError) => void) | undefined;

  function interrupt(error: TransferError): void {
    failure ??= error;
    failRead?.(failure);
  }
  const onStall = () => interrupt(stalled());

  const next: NextChunk = () =>
    new Promise((resolve, reject) => {
      if (failure) return reject(failure);
      if (!request.body) return resolve(undefined);
      const cancelTimer = after(stallTimeout, onStall);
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
