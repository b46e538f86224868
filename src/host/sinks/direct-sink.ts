import type { Sink, SinkResult, Upload } from "../../transfer/sink.ts";
import { borrowingWritable } from "../../lib/lending.ts";
import { messageOf, TransferError } from "../../lib/transfer-error.ts";
import { deferred } from "../../lib/timers.ts";
import { systemError } from "../io/system-error.ts";

/** A destination that is written as the bytes come. */
export interface Outlet {
  /** Done with the chunk when it resolves. */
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
 * A sink with one destination, which uploads use one after another. With `final` set, a failed upload that has written
 * a byte ruins it for good.
 */
export function directSink(open: (upload: Upload) => Promise<Outlet>, final: DirectOptions | undefined): Sink {
  let line: Promise<void> = Promise.resolve();
  let ruin: TransferError | undefined;

  const sink: Sink = async (upload) => {
    const action = `Cannot save "${upload.name}"`;
    const before = line;
    const turn = deferred();
    line = turn.promise;
    await before;
    let outlet: Outlet;
    try {
      if (ruin) throw ruin;
      outlet = await open(upload);
    } catch (error) {
      turn.resolve();
      throw systemError(action, error);
    }
    let touched = false;
    const result = deferred<SinkResult>();

    async function abort(cause: unknown): Promise<void> {
      await outlet.abort().catch(() => {});
      if (touched && final) {
        ruin = new TransferError(500, "output_broken", `The output is incomplete. ${messageOf(cause)}`, { cause });
        final.onLost?.(ruin);
      }
      turn.resolve();
    }
    async function fail(cause: unknown): Promise<never> {
      const error = systemError(action, cause);
      await abort(error);
      throw error;
    }

    const writable = borrowingWritable({
      write(chunk) {
        touched = true;
        return outlet.write(chunk).catch(fail);
      },
      async close() {
        result.resolve(await outlet.close().catch(fail));
        turn.resolve();
      },
      abort,
    });
    return { writable, result: result.promise };
  };
  return Object.assign(sink, { single: true });
}
