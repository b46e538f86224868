import { deliveryError } from "./connection.ts";
import { borrow, pullStream } from "../lib/lending.ts";
import { asTransferError, disconnected, stalled, TransferError } from "../lib/transfer-error.ts";
import { after } from "../lib/timers.ts";
import type { Exchange } from "./exchange.ts";

/** How to watch a reply's body. */
export interface Watch {
  /** The length that the reply declares. Content of any other length breaks the connection. */
  length?: number;
  /** While this holds, a client that does not read is not stalling. */
  excused?(): boolean;
  onChunk?(chunk: Uint8Array): void;
  /** Called once: with nothing when the reply has been delivered, else with the reason why not. */
  onEnd?(error?: TransferError): void | Promise<void>;
}

/** Present on workerd only. */
const { FixedLengthStream } = globalThis as {
  FixedLengthStream?: new (length: number) => TransformStream<Uint8Array, Uint8Array>;
};

/** Wraps a reply's content: enforces its length and the stall timeout, and reports how it ended. */
export function outgoing(
  { request, connection, stallTimeout }: Exchange,
  content: ReadableStream<Uint8Array>,
  { length, excused, onChunk, onEnd }: Watch,
): ReadableStream<Uint8Array> {
  let reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  let cancelTimer = () => {};
  let failure: TransferError | undefined;
  let ended = false;
  let total = 0;
  /** Pieces of the last chunk, once the content is known to end there. */
  let tail: Uint8Array[] | undefined;

  async function end(error?: TransferError): Promise<void> {
    if (ended) return;
    ended = true;
    failure = error;
    cancelTimer();
    if (error) (reader ?? content).cancel(error).catch(() => {});
    await onEnd?.(error);
  }

  const endNow = (error?: TransferError) => end(error).catch(() => {});

  function awaitClient(): void {
    cancelTimer = after(stallTimeout, () => {
      if (excused?.()) return awaitClient();
      endNow(stalled());
      connection?.destroy();
    });
  }

  async function read(lent: boolean): Promise<Uint8Array | undefined> {
    reader ??= lent ? borrow(content) : content.getReader();
    for (;;) {
      const { value } = await reader.read();
      if (value?.length === 0) continue;
      total += value?.length ?? 0;
      if (length !== undefined && (value ? total > length : total < length)) {
        throw new TransferError(500, "source_changed", "Cannot send the file: its size changed");
      }
      return value;
    }
  }

  async function next(lent: boolean): Promise<Uint8Array | undefined> {
    if (!tail) {
      const chunk = await read(lent);
      if (!chunk || total !== length) return chunk;
      // A client takes the declared length for the whole, so the last bytes wait until the content has ended well.
      const last = new Uint8Array(chunk);
      await read(lent);
      // Without an adapter, reading the last byte spends the link; a runtime's first read should not.
      tail = connection || last.length === 1 ? [last] : [last.subarray(0, -1), last.slice(-1)];
    }
    return tail.shift();
  }

  if (connection) deliveryError(connection).then(endNow);
  // workerd may end a request whose client has gone without cancelling its reply, and what was sent must be booked.
  if (FixedLengthStream) request.signal.addEventListener("abort", () => endNow(disconnected()));
  awaitClient();
  return pullStream({
    async next(lent) {
      cancelTimer();
      try {
        const chunk = failure ? undefined : await next(lent);
        if (failure) throw failure;
        if (chunk) onChunk?.(chunk);
        // An edge runtime may stop us as soon as the client has its bytes, so the end is booked before the last goes.
        if (!connection && (!chunk || tail?.length === 0)) await end();
        else if (chunk && !ended) awaitClient();
        return chunk;
      } catch (cause) {
        const error = asTransferError(cause, "Cannot send the file");
        await end(error);
        throw error;
      }
    },
    cancel: (reason) => end(disconnected(reason)),
  });
}

/** Keeps a streamed reply's Content-Length on workerd, which otherwise drops it. */
export function withLength(body: ReadableStream<Uint8Array>, length: number | undefined): ReadableStream<Uint8Array> {
  if (!FixedLengthStream || length === undefined) return body;
  const { readable, writable } = new FixedLengthStream(length);
  body.pipeTo(writable).catch(() => {});
  return readable;
}
