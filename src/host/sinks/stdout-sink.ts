import { fstatSync } from "node:fs";
import process from "node:process";
import type { Writable } from "node:stream";
import type { Sink } from "../../transfer/sink.ts";
import { Deno, writeFully } from "../runtime/deno.ts";
import { type DirectOptions, directSink, type Outlet } from "./direct-sink.ts";
import { fsync } from "../io/descriptors.ts";
import { FileWriter } from "../io/file-writer.ts";

/** Options of {@link stdoutSink}. */
export interface StdoutOptions extends DirectOptions {
  /** Go on taking uploads after one has broken off. Default: false. */
  forgiving?: boolean;
}

/** Resolves once a stream is done with a chunk. */
export function writeTo(stream: Writable, chunk: Uint8Array | string): Promise<void> {
  return new Promise((resolve, reject) => stream.write(chunk, (error) => error ? reject(error) : resolve()));
}

/** A sink that writes one file of each transfer to stdout. */
export function stdoutSink(options: StdoutOptions = {}): Sink {
  const outlet = fstatSync(1).isFile() ? fileOutlet : pipeOutlet();
  return directSink(() => Promise.resolve(outlet()), options.forgiving ? undefined : options);
}

/** Runtimes write to a redirected stdout synchronously, and do not sync it. */
function fileOutlet(): Outlet {
  const writer = new FileWriter(1);
  return {
    write: (chunk) => writer.write(chunk),
    close: () => writer.flush().then(() => fsync(1)).then(() => ({})),
    abort: () => writer.flush(),
  };
}

function pipeOutlet(): () => Outlet {
  // Each write reports its own error.
  process.stdout.on("error", () => {});
  return () => ({
    // Deno's `process.stdout` holds up everything else while the pipe is full.
    write: (chunk) => Deno ? writeFully(Deno.stdout, chunk) : writeTo(process.stdout, chunk),
    close: () => Promise.resolve({}),
    abort: () => Promise.resolve(),
  });
}
