import { pause } from "../../lib/timers.ts";

/** Takes some of a chunk, and says how much. */
export interface DenoWriter {
  write(chunk: Uint8Array): Promise<number>;
}

/** A file that Deno has opened. */
export interface DenoFile extends DenoWriter {
  statSync(): { ino: number | null; dev: number };
  close(): void;
}

interface DenoApi {
  lstatSync(path: string): Record<"mode" | "size" | "uid" | "ino", number> & Record<"mtime" | "ctime", Date | null>;
  open(path: string, options: { append: true }): Promise<DenoFile>;
  permissions: { querySync(descriptor: { name: "read" }): { state: string } };
  stdin: { read(buffer: Uint8Array): Promise<number | null> };
  stdout: DenoWriter;
}

/** Deno's own API, for where its `node:` modules are slow, block or waste memory. Absent on other runtimes. */
export const { Deno } = globalThis as { Deno?: DenoApi };

/** Milliseconds between tries on a descriptor that another program has left non-blocking. */
const RETRY_AFTER = 5;

/** Repeats a read or write until its descriptor is ready. */
export async function whenReady<T>(call: () => Promise<T>): Promise<T> {
  for (;; await pause(RETRY_AFTER)) {
    try {
      return await call();
    } catch (error) {
      if ((error as Error).name !== "WouldBlock") throw error;
    }
  }
}

/** Writes all of a chunk. */
export async function writeFully(writer: DenoWriter, chunk: Uint8Array): Promise<void> {
  while (chunk.length > 0) chunk = chunk.subarray(await whenReady(() => writer.write(chunk)));
}
