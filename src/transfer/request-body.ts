/** The stages between a request's body and the sink or store. */
import { checkDigest } from "../http/digest.ts";
import { declaredLength } from "../http/request.ts";
import { type Chunks, fromStream } from "../lib/chunks.ts";
import { toHex } from "../lib/hex.ts";
import { interruptible } from "../lib/stages.ts";
import { deadline } from "../lib/timers.ts";
import { disconnected, stalled, TransferError } from "../lib/transfer-error.ts";
import { createHasher, type Hasher, shortcutsOf } from "./connection.ts";
import type { Exchange } from "./exchange.ts";
import { OpenRequest } from "./open-requests.ts";

/** An upload is too slow once it has taken HEAD_START milliseconds, plus CREDIT_PER_BYTE for each byte received. */
const HEAD_START = 5000;
const CREDIT_PER_BYTE = 2;
/** Milliseconds between checks of a slow upload, and before the first check of one that has left the queue. */
const RECHECK_AFTER = 250;

/** A request's body. `cancel` fails the read that is waiting, and every later one, with its reason. */
export type RequestBody = Required<Chunks>;

/**
 * Reads a request's body. It fails if it is cut off, stalls, or does not match each SHA-256 in `digests`. The stream
 * itself is never cancelled, since some runtimes would then drop our reply with the connection.
 */
export function requestBody(exchange: Exchange, digests: string[] = []): RequestBody {
  const body = stallTimer(interruptible(wholeBody(exchange.request)), exchange);
  return digests.length > 0 ? verified(body, digests, exchange) : body;
}

function wholeBody(request: Request): Chunks {
  let missing = declaredLength(request) ?? 0;
  let body: Chunks | undefined;
  const open = OpenRequest.of(request);
  return {
    async read() {
      body ??= chunksOfBody(request);
      if (!body) return undefined;
      let chunk: Uint8Array | undefined;
      if (open) open.readingSince = Date.now();
      try {
        chunk = await body.read();
      } catch (cause) {
        throw cause instanceof TransferError ? cause : disconnected(cause);
      }
      if (open) open.readingSince = undefined;
      // Some runtimes end the stream of a broken request as if it were whole.
      if (!chunk && missing > 0) throw disconnected();
      missing -= chunk?.length ?? 0;
      return chunk;
    },
  };
}

function chunksOfBody(request: Request): Chunks | undefined {
  const shortcuts = shortcutsOf(request);
  if (shortcuts) return shortcuts.body();
  return request.body ? fromStream(request.body) : undefined;
}

/** Fails a client that is silent for the stall timeout, or that is too slow while the gate is crowded. */
function stallTimer(body: RequestBody, { stallTimeout, gate }: Exchange): RequestBody {
  if (stallTimeout === Infinity) return body;
  const arrived = Date.now();
  /** When the first byte is due. Time in the queue uses up the head start, and no more than that. */
  let firstDue: number | undefined;
  let received = 0;
  let cancelTimer = () => {};

  function watch(due: number, shortestWait: number): void {
    const now = Date.now();
    firstDue ??= Math.max(arrived + HEAD_START, now + RECHECK_AFTER);
    const untilTooSlow = Math.max(firstDue + received * CREDIT_PER_BYTE - now, shortestWait);
    cancelTimer = deadline(Math.min(due - now, untilTooSlow), () => {
      if (Date.now() >= due || gate.crowded) body.cancel(stalled());
      else watch(due, RECHECK_AFTER);
    });
  }

  return {
    async read() {
      watch(Date.now() + stallTimeout, 0);
      try {
        const chunk = await body.read();
        received += chunk?.length ?? 0;
        return chunk;
      } finally {
        cancelTimer();
      }
    },
    cancel: body.cancel,
  };
}

/** The stage that fails at the body's end unless the bytes have the declared hash. */
function verified(body: RequestBody, digests: string[], { connection }: Exchange): RequestBody {
  let hasher: Hasher | undefined;
  let actual: string | undefined;
  return {
    async read() {
      hasher ??= await createHasher(connection);
      const chunk = await body.read();
      if (chunk) {
        hasher.update(chunk);
        return chunk;
      }
      actual ??= toHex(hasher.digest());
      for (const declared of digests) checkDigest(declared, actual);
      return undefined;
    },
    cancel: body.cancel,
  };
}
