import process from "node:process";
import { type Chunks, toStream } from "../lib/chunks.ts";
import { ActionError, sending, type TransferError } from "../lib/transfer-error.ts";
import { ReadableChunks } from "../system/io/node-streams.ts";
import { Spool } from "../system/io/spool.ts";
import { systemError } from "../system/io/system-error.ts";
import { denoStdin } from "../system/runtime/deno.ts";
import type { Source } from "../transfer/source.ts";

/** How to send something that can be read only once. */
export interface StreamSourceOptions {
  /** The file name offered. Default: `stdin`, or a file's own. */
  name?: string;
  /** Read to the end before resolving, so that the size is known and ranges work. Default: false. */
  waitEof?: boolean;
  /** Keep what was read in a private temporary file, so that a second attempt gets all of it. Default: true. */
  spool?: boolean;
  /** Told if reading or spooling fails, after which no attempt can succeed. */
  onLost?(error: TransferError): void;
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
export async function streamSource(open: () => Chunks, options: StreamSourceOptions): Promise<Source> {
  const { name = "stdin", waitEof = false } = options;
  function lose(cause: unknown): never {
    const error = systemError({ verb: "read", fileName: name }, cause);
    options.onLost?.(error);
    throw error;
  }
  if (options.spool === false && !waitEof) return unrepeatable(name, open, lose);

  const spool = new Spool();
  async function fill(): Promise<void> {
    if (!waitEof) await spool.wanted();
    await spool.fill(open(), () => !waitEof);
    spool.end();
  }
  const filled = fill().catch(lose);
  if (waitEof) await filled;
  else filled.catch((error) => spool.end(error));

  const version = Date.now().toString(36);
  const now = (): Source => ({
    name,
    version,
    size: spool.complete ? spool.size : undefined,
    stream: (range) => toStream(spool.chunks(range)),
    refresh: () => Promise.resolve(now()),
  });
  return now();
}

function unrepeatable(name: string, open: () => Chunks, lose: (cause: unknown) => never): Source {
  let taken = false;
  return {
    name,
    stream() {
      if (taken) throw new ActionError(410, "spent", sending(name), "it could be read only once");
      taken = true;
      const input = open();
      return toStream({ read: () => input.read().catch(lose) });
    },
  };
}
