/** Prints what a server answers an upload with. */
import process from "node:process";
import { isatty } from "node:tty";
import { printable } from "../../lib/file-name.ts";
import { writeTo } from "../../system/io/node-streams.ts";
import { systemError } from "../../system/io/system-error.ts";
import { denoStdout } from "../../system/runtime/deno.ts";
import { write } from "./stdio.ts";

interface ReplyOutput {
  print(chunk: Uint8Array): Promise<void>;
  end(): void;
}

/** A line without an end is shown once it is this long. */
const MAX_LINE = 16 * 1024;
const TAB_SPACES = "    ";

/**
 * A pipe or a file gets the bytes as they are. A terminal gets lines without control characters, printed through
 * `aboveBars` if progress bars may be on it too.
 */
export function replyOutput(aboveBars?: (line: string) => void): ReplyOutput {
  if (!isatty(1)) return bytesOutput();
  return linesOutput(aboveBars && isatty(2) ? aboveBars : (line) => write("stdout", `${line}\n`));
}

function bytesOutput(): ReplyOutput {
  // Each write reports its own error.
  process.stdout.on("error", () => {});
  const writeChunk = denoStdout() ?? ((chunk: Uint8Array) => writeTo(process.stdout, chunk));
  return {
    print: (chunk) => writeChunk(chunk).catch((error) => Promise.reject(systemError("Cannot write to stdout", error))),
    end() {},
  };
}

function linesOutput(show: (line: string) => void): ReplyOutput {
  const decoder = new TextDecoder();
  let rest = "";
  const showSafely = (line: string) => show(printable(line.replaceAll("\t", TAB_SPACES)));

  function end(): void {
    if (rest) showSafely(rest);
    rest = "";
  }

  function print(chunk: Uint8Array): Promise<void> {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split("\n");
    rest = lines.pop()!;
    for (const line of lines) showSafely(line);
    if (rest.length > MAX_LINE) end();
    return Promise.resolve();
  }

  return { print, end };
}
