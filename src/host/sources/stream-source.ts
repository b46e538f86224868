import process from "node:process";
import type { Source } from "../../transfer/source.ts";
import { type Producer, pullStream } from "../../lib/lending.ts";
import { TransferError } from "../../lib/transfer-error.ts";
import { Deno, whenReady } from "../runtime/deno.ts";
import { fromReadable } from "../io/readable.ts";
import { Spool } from "../io/spool.ts";
import { systemError } from "../io/system-error.ts";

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
  return streamSource(readStdin, options);
}

/** Deno's `process.stdin` leaves a buffer to the collector for each chunk. */
function readStdin(): Producer {
  if (!Deno) return fromReadable(process.stdin);
  const { stdin } = Deno;
  const buffer = new Uint8Array(256 * 1024);
  return {
    async next(lent) {
      const length = await whenReady(() => stdin.read(buffer));
      return length === null ? undefined : lent ? buffer.subarray(0, length) : buffer.slice(0, length);
    },
  };
}

/** A stream as a Source. It is opened when its first byte is wanted. */
export async function streamSource(open: () => Producer, options: StreamSourceOptions): Promise<Source> {
  const { name = "stdin", waitEof = false } = options;
  const lose = (cause: unknown) => {
    const error = systemError(`Cannot read "${name}"`, cause);
    options.onLost?.(error);
    return error;
  };
  if (options.spool === false && !waitEof) {
    let taken = false;
    return {
      name,
      stream() {
        if (taken) throw new TransferError(410, "spent", `Cannot send "${name}": it could be read only once`);
        taken = true;
        const input = open();
        return pullStream({ next: (lent) => input.next(lent).catch((error) => Promise.reject(lose(error))) });
      },
    };
  }

  const spool = new Spool();
  const fill = async () => {
    if (!waitEof) await spool.wanted();
    const input = open();
    for (let chunk; (chunk = await input.next(true));) {
      await spool.write(chunk);
      if (!waitEof) await spool.wanted();
    }
    spool.end();
  };
  if (waitEof) await fill().catch((error) => Promise.reject(lose(error)));
  else fill().catch((error) => spool.end(lose(error)));

  const version = Date.now().toString(36);
  const now = (): Source => ({
    name,
    version,
    size: spool.complete ? spool.size : undefined,
    stream: (range) => spool.stream(range),
    refresh: () => Promise.resolve(now()),
  });
  return now();
}
