import { toWritable } from "../lib/chunks.ts";
import { Lock } from "../lib/lock.ts";
import { deferred } from "../lib/timers.ts";
import { messageOf, saving, TransferError } from "../lib/transfer-error.ts";
import { systemError } from "../system/io/system-error.ts";
import type { Sink, SinkResult, Upload } from "../transfer/sink.ts";

/** A destination that is written as the bytes come. */
export interface Output {
  /** The chunk may be reused once this resolves. */
  write(chunk: Uint8Array): Promise<void>;
  close(): Promise<SinkResult>;
  abort(): Promise<void>;
}

/** For a destination where bytes cannot be taken back. */
export interface DirectOptions {
  /** Told when an upload has failed after some of it was written. The sink refuses every later upload. */
  onLost?(error: TransferError): void;
}

/**
 * A sink with one destination, which uploads use one after another. With `irreversible` set, a failed upload that has
 * written a byte breaks it for good.
 */
export function directSink(open: (upload: Upload) => Promise<Output>, irreversible: DirectOptions | undefined): Sink {
  const lock = new Lock();
  let broken: TransferError | undefined;

  const sink: Sink = async (upload) => {
    const action = saving(upload.name);
    const unlock = await lock.acquire();
    let output: Output;
    try {
      if (broken) throw broken;
      output = await open(upload);
    } catch (error) {
      unlock();
      throw systemError(action, error);
    }
    let written = false;
    const result = deferred<SinkResult>();

    async function abort(cause: unknown): Promise<void> {
      await output.abort().catch(() => {});
      if (written && irreversible) {
        broken = new TransferError(500, "output_broken", `The output is incomplete. ${messageOf(cause)}`, { cause });
        irreversible.onLost?.(broken);
      }
      unlock();
    }
    async function fail(cause: unknown): Promise<never> {
      const error = systemError(action, cause);
      await abort(error);
      throw error;
    }

    const writable = toWritable({
      write(chunk) {
        written = true;
        return output.write(chunk).catch(fail);
      },
      async close() {
        result.resolve(await output.close().catch(fail));
        unlock();
      },
      abort,
    });
    return { writable, result: result.promise };
  };
  return Object.assign(sink, { single: true });
}
