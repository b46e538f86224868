import { fstatSync } from "node:fs";
import process from "node:process";
import { fsync } from "../system/io/descriptors.ts";
import { FileWriter } from "../system/io/file-writer.ts";
import { writeTo } from "../system/io/node-streams.ts";
import { denoStdout } from "../system/runtime/deno.ts";
import type { Sink } from "../transfer/sink.ts";
import { type DirectOptions, directSink, type Output } from "./direct-sink.ts";

/** Options of {@link stdoutSink}. */
export interface StdoutOptions extends DirectOptions {
  /** Go on taking uploads after one has broken off. Default: false. */
  forgiving?: boolean;
}

/** A sink that writes one file of each transfer to stdout. */
export function stdoutSink(options: StdoutOptions = {}): Sink {
  const output = fstatSync(1).isFile() ? fileOutput : pipeOutput();
  return directSink(() => Promise.resolve(output()), options.forgiving ? undefined : options);
}

/** Runtimes write to a redirected stdout synchronously, and do not sync it. */
function fileOutput(): Output {
  const writer = new FileWriter(1);
  return {
    write: (chunk) => writer.write(chunk),
    close: () => writer.flush().then(() => fsync(1)).then(() => ({})),
    abort: () => writer.flush(),
  };
}

function pipeOutput(): () => Output {
  // Each write reports its own error.
  process.stdout.on("error", () => {});
  return () => ({
    write: denoStdout() ?? ((chunk) => writeTo(process.stdout, chunk)),
    close: () => Promise.resolve({}),
    abort: () => Promise.resolve(),
  });
}
