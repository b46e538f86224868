/** Carries one request's bytes from a Worker to an upload's Durable Object. */
import type { ChunkWriter } from "../lib/chunks.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { unavailable } from "../objects/retries.ts";
import { workerd } from "./bindings.ts";
import { asUnavailable } from "./durable-object.ts";
import { isTransient, withRetries } from "./transient.ts";

/** Makes the request that takes a body, and gives the offset that it reached. */
export type Send = (body: BodyInit) => Promise<number>;

/** Bytes that are kept for resending. A call that never reaches the Durable Object fails early, so few are needed. */
const MAX_RESENT = 256 * 1024;

/**
 * Writes from an offset on. `claim` gets the right to write, and fails unless that is still the upload's offset, so
 * bytes are resent only if none was stored. Otherwise the client gets a 503, and must ask for the offset and resume.
 */
export async function uploadWriter(claim: () => Promise<Send>, start: number): Promise<ChunkWriter> {
  let writer = bodyWriter(await claim(), start);
  /** The chunks sent so far. Absent once they exceed `MAX_RESENT`. */
  let sent: Uint8Array[] | undefined = [];
  let length = 0;

  async function again(error: unknown, step: () => Promise<void>): Promise<void> {
    const chunks = sent;
    if (!chunks || !isTransient(error)) throw asUnavailable(error);
    let failed = true;
    await withRetries(async () => {
      // The try that has just failed counts as the first, so that a pause follows it.
      if (failed) {
        failed = false;
        throw error;
      }
      writer = bodyWriter(await claim(), start);
      for (const chunk of chunks) await writer.write(chunk);
      await step();
    }).catch((cause) => {
      const wasStored = cause instanceof TransferError && cause.code === "superseded";
      throw wasStored ? unavailable(error) : asUnavailable(cause);
    });
  }

  return {
    async write(chunk) {
      await writer.write(chunk).catch((error) => again(error, () => writer.write(chunk)));
      length += chunk.length;
      if (length > MAX_RESENT) sent = undefined;
      sent?.push(new Uint8Array(chunk));
    },
    close: () => writer.close().catch((error) => again(error, () => writer.close())),
    abort: (reason) => writer.abort(reason),
  };
}

/** Writes the body of a request to the Durable Object. */
function bodyWriter(send: Send, start: number): ChunkWriter {
  const { readable, writable } = new workerd.IdentityTransformStream();
  const writer = writable.getWriter();
  const storedOffset = send(readable);
  let offset = start;

  // An answer before the end is a failure. Nobody reads the body after it, so a write would wait for ever.
  const failure = storedOffset.then(() => unavailable(), (error: unknown) => error);
  let answered = false;
  let rejectWrite: ((error: unknown) => void) | undefined;
  failure.then((error) => {
    answered = true;
    rejectWrite?.(error);
  });

  return {
    async write(chunk) {
      if (answered) throw await failure;
      offset += chunk.length;
      await new Promise((resolve, reject) => {
        rejectWrite = reject;
        // The answer says why a write failed.
        writer.write(chunk).then(resolve, () => failure.then(reject));
      });
    },
    async close() {
      writer.close().catch(() => {});
      if (await storedOffset !== offset) throw unavailable();
    },
    async abort() {
      // Closed and not aborted, so that the bytes so far are stored.
      writer.close().catch(() => {});
      await failure;
    },
  };
}
