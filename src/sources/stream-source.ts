import process from "node:process";
import { type Chunks, toStream } from "../lib/chunks.ts";
import { deferred } from "../lib/timers.ts";
import { ActionError, sending, type TransferError } from "../lib/transfer-error.ts";
import { ReadableChunks } from "../system/io/node-streams.ts";
import { Spool } from "../system/io/spool.ts";
import { systemError } from "../system/io/system-error.ts";
import { denoStdin } from "../system/runtime/deno.ts";
import type { ByteRange, Source } from "../transfer/source.ts";

/** How to send something that can be read only once. */
export interface StreamSourceOptions {
  /** The file name offered. Default: `stdin`, or a file's own. */
  name?: string;
  /** Read to the end before resolving, so that the size is known and ranges work. Default: false. */
  waitEof?: boolean;
  /**
   * Keep what was read in a private temporary file, so that a second attempt gets all of it. If that file cannot be
   * written, the attempt under way goes on without it. Default: true.
   */
  spool?: boolean;
  /** Told if reading fails, or an attempt does that cannot be repeated. No later attempt can succeed. */
  onLost?(error: TransferError): void;
}

/** An option that only the command uses. */
export interface WarningOptions {
  onWarning?(text: string): void;
}

/** Stdin as a Source. It is read only as fast as a client takes it. */
export function stdinSource(options: StreamSourceOptions = {}): Promise<Source> {
  return streamSource(stdinChunks, options);
}

/** The bytes of stdin, for one reader. */
export function stdinChunks(): Chunks {
  return denoStdin() ?? new ReadableChunks(process.stdin);
}

/** A stream as a Source. It is opened when its first byte is wanted. */
export async function streamSource(open: () => Chunks, options: StreamSourceOptions & WarningOptions): Promise<Source> {
  const { name = "stdin", waitEof = false } = options;
  function lose(cause: unknown): never {
    const error = systemError({ verb: "read", fileName: name }, cause);
    options.onLost?.(error);
    throw error;
  }
  if (options.spool === false && !waitEof) return unrepeatable(name, open, lose);

  const spool = new Spool();
  const overflowed = deferred();
  spool.onOverflow = ({ message }) => {
    options.onWarning?.(`${message}. "${name}" is sent all the same, but a second attempt will not be possible`);
    overflowed.resolve();
  };
  async function fill(): Promise<void> {
    if (!waitEof) await spool.wanted();
    await spool.fill(open(), () => !waitEof);
    spool.end();
  }
  const filled = fill().catch(lose);
  filled.catch((error) => spool.end(error));
  if (waitEof) await Promise.race([filled, overflowed.promise]);

  function stream(range?: ByteRange): ReadableStream<Uint8Array> {
    if (spool.loss) lose(readOnlyOnce(name));
    const chunks = spool.chunks(range);
    function cancel(reason: unknown): void {
      chunks.cancel!(reason);
      if (spool.loss) options.onLost?.(readOnlyOnce(name));
    }
    return toStream({ read: chunks.read, cancel });
  }

  const version = Date.now().toString(36);
  const now = (): Source => ({
    name,
    version,
    size: spool.complete ? spool.size : undefined,
    stream,
    refresh: () => Promise.resolve(now()),
  });
  return now();
}

function readOnlyOnce(name: string): TransferError {
  return new ActionError(410, "spent", sending(name), "it could be read only once");
}

function unrepeatable(name: string, open: () => Chunks, lose: (cause: unknown) => never): Source {
  let taken = false;
  return {
    name,
    stream() {
      if (taken) throw readOnlyOnce(name);
      taken = true;
      const input = open();
      return toStream({ read: () => input.read().catch(lose) });
    },
  };
}
