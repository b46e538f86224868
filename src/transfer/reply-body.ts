/** The stages between some content and a reply's body. */
import { type Chunks, toStream } from "../lib/chunks.ts";
import { deadline } from "../lib/timers.ts";
import { asTransferError, disconnected, stalled, TransferError } from "../lib/transfer-error.ts";
import { deliveryError, shortcutsOf } from "./connection.ts";
import { type CheckedHeaders, type Exchange, isBehindProxy } from "./exchange.ts";
import { OpenRequest } from "./open-requests.ts";

/** How a reply's body is sent. */
export interface ReplyOptions {
  /** The length that the reply declares. Content of any other length breaks the connection. */
  length?: number;
  /** While this returns true, the stall timeout does not apply. */
  excused?(): boolean;
  /** Breaks the reply off, where there is no connection to do that. */
  signal?: AbortSignal;
  /** A stage that sees the bytes as the client is given them. */
  meter?(chunks: Chunks): Chunks;
  /** Called once: with nothing when the reply has been delivered, else with the reason why not. */
  onEnd(error?: TransferError): void | Promise<void>;
}

export interface ReplyHead {
  status: number;
  headers: CheckedHeaders;
}

/** Present on workerd only, which drops a streamed reply's Content-Length without it. */
const { FixedLengthStream } = globalThis as {
  FixedLengthStream?: new (length: number) => TransformStream<Uint8Array, Uint8Array>;
};

/** Makes content a reply's body: enforces its length and the stall timeout, and reports how it ended. */
export function replyBody(exchange: Exchange, content: Chunks, options: ReplyOptions): ReadableStream<Uint8Array> {
  const { length } = options;
  const body = toStream(throughStages(exchange, content, options));
  if (!FixedLengthStream || length === undefined) return body;
  const { readable, writable } = new FixedLengthStream(length);
  body.pipeTo(writable).catch(() => {});
  return readable;
}

/** A Response with a body as from {@link replyBody}. With an adapter's Shortcuts, no web stream is created. */
export function replyWith(exchange: Exchange, content: Chunks, options: ReplyOptions, head: ReplyHead): Response {
  const { status, headers } = head;
  const shortcuts = shortcutsOf(exchange.request);
  if (!shortcuts || headers instanceof Headers) return new Response(replyBody(exchange, content, options), head);
  return shortcuts.response({ status, headers, content: throughStages(exchange, content, options) });
}

function throughStages(exchange: Exchange, content: Chunks, options: ReplyOptions): Chunks {
  const { length, meter } = options;
  let chunks = content;
  // Without an adapter, reading the last byte spends the link; a runtime's first read should not.
  if (length !== undefined) chunks = exactLength(chunks, length, { lastByteApart: !exchange.connection });
  if (meter) chunks = meter(chunks);
  return untilDelivered(chunks, exchange, options);
}

/** Enforces a length. A client that has that many bytes assumes success, so the last ones wait for a clean end. */
function exactLength(content: Chunks, length: number, { lastByteApart }: { lastByteApart: boolean }): Chunks {
  let total = 0;
  let heldBack: Uint8Array[] | undefined;

  async function readCounted(): Promise<Uint8Array | undefined> {
    const chunk = await content.read();
    total += chunk?.length ?? 0;
    const fits = chunk ? total <= length : total === length;
    if (!fits) throw new TransferError(500, "source_changed", "Cannot send the file: its size changed");
    return chunk;
  }

  return {
    async read() {
      if (heldBack) return heldBack.shift();
      const chunk = await readCounted();
      if (!chunk || total < length) return chunk;
      const last = new Uint8Array(chunk);
      await readCounted();
      heldBack = lastByteApart && last.length > 1 ? [last.subarray(0, -1), last.subarray(-1)] : [last];
      return heldBack.shift();
    },
    cancel: (reason) => content.cancel?.(reason),
  };
}

/** Reports how a reply ends, and drops a client that reads nothing for the stall timeout. */
function untilDelivered(chunks: Chunks, exchange: Exchange, { length, excused, signal, onEnd }: ReplyOptions): Chunks {
  const { request, connection, stallTimeout } = exchange;
  let ending: { error?: TransferError } | undefined;
  let cancelTimer = () => {};
  let sent = 0;
  const open = OpenRequest.of(request);
  if (open) open.sent = 0;

  async function end(error?: TransferError): Promise<void> {
    if (ending) return;
    ending = { error };
    open?.close();
    cancelTimer();
    if (error) Promise.resolve(chunks.cancel?.(error)).catch(() => {});
    await onEnd(error);
  }

  function endUnawaited(error?: TransferError): void {
    end(error).catch(() => {});
  }

  function awaitClient(): void {
    cancelTimer = deadline(stallTimeout, () => {
      if (excused?.()) return awaitClient();
      endUnawaited(stalled());
      connection?.destroy();
    });
  }

  function checkUnbroken(): void {
    if (ending?.error) throw ending.error;
  }

  if (connection) deliveryError(connection).then(endUnawaited);
  else signal?.addEventListener("abort", () => endUnawaited(signal.reason));
  // workerd may end a request whose client has gone without cancelling its reply, and what was sent must be recorded.
  if (FixedLengthStream) request.signal.addEventListener("abort", () => endUnawaited(disconnected()));
  awaitClient();
  if (!connection && signal?.aborted) endUnawaited(signal.reason);
  return {
    async read() {
      cancelTimer();
      try {
        checkUnbroken();
        if (open) open.mayBeBuffered = isBehindProxy(exchange);
        const chunk = await chunks.read();
        checkUnbroken();
        sent += chunk?.length ?? 0;
        if (open) Object.assign(open, { sent, mayBeBuffered: false });
        if (!chunk) open?.close();
        // An edge runtime may stop us as soon as the client has its bytes, so the end is recorded before the last goes.
        if (!connection && (!chunk || sent === length)) await end();
        else if (chunk && !ending) awaitClient();
        return chunk;
      } catch (cause) {
        const error = asTransferError(cause, "Cannot send the file");
        await end(error);
        throw ending?.error ?? error;
      }
    },
    cancel: (reason) => end(disconnected(reason)),
  };
}
