import type { Chunks } from "../lib/chunks.ts";
import { deadline } from "../lib/timers.ts";
import { DEFAULT_STALL_TIMEOUT } from "../transfer/connection.ts";

/**
 * The deadlines of one request that hold whatever its handler is: on each piece of the body that is asked for, and on
 * each piece of the reply that the client has to take. Time that the handler itself takes never counts.
 */
export class StallWatch {
  /** Milliseconds. */
  timeout: number = DEFAULT_STALL_TIMEOUT;
  readonly #onStall: () => void;
  /** Whether the handler times the body itself, and with it a reply that is sent while the body comes. */
  #isHandled = false;
  #isReceiving = false;
  /** Present while the client has something to take. */
  #cancel?: () => void;

  constructor(onStall: () => void) {
    this.#onStall = onStall;
  }

  /** As `Connection.limitStall`. */
  limit(timeout: number): void {
    this.timeout = timeout;
    this.#isHandled = true;
    if (this.#cancel) this.#awaitReader();
  }

  /** The stage for the request's body. */
  body(chunks: Chunks): Chunks {
    const read = async () => {
      const cancel = this.#isHandled ? undefined : deadline(this.timeout, this.#onStall);
      this.#isReceiving = true;
      let chunk: Uint8Array | undefined;
      try {
        return chunk = await chunks.read();
      } finally {
        cancel?.();
        if (!chunk) this.#isReceiving = false;
        // Many clients read nothing until they have sent everything.
        if (this.#cancel) this.#awaitReader();
      }
    };
    return { read, cancel: (reason) => chunks.cancel?.(reason) };
  }

  /** The stage for the reply's content, whose next chunk is asked for once the client has taken the last. */
  content(chunks: Chunks): Chunks {
    let isCancelled = false;
    return {
      read: async () => {
        this.stop();
        const chunk = await chunks.read();
        if (chunk && !isCancelled) this.#awaitReader();
        return chunk;
      },
      cancel: (reason) => {
        isCancelled = true;
        this.stop();
        return chunks.cancel?.(reason);
      },
    };
  }

  /** The rest of the reply is with the socket, until `stop`. */
  awaitFlush(): void {
    this.#isReceiving = false;
    this.#awaitReader();
  }

  stop(): void {
    this.#cancel?.();
    this.#cancel = undefined;
  }

  #awaitReader(): void {
    this.#cancel?.();
    this.#cancel = deadline(this.timeout, () => {
      if (this.#isHandled && this.#isReceiving) this.#awaitReader();
      else this.#onStall();
    }, { background: true });
  }
}
