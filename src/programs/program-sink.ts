import { basename } from "node:path";
import process from "node:process";
import { toStream, toWritable } from "../lib/chunks.ts";
import { after, deferred } from "../lib/timers.ts";
import { TransferError } from "../lib/transfer-error.ts";
import { onWindows } from "../system/runtime/windows.ts";
import { replyHold } from "../transfer/duplex.ts";
import { FailureWithReply } from "../transfer/sink-reply.ts";
import type { Sink, SinkResult, Upload } from "../transfer/sink.ts";
import { KeptOutput } from "./kept-output.ts";
import { findProgram, Program, type Redirection } from "./program.ts";

/** Options of {@link programSink}. */
export interface ProgramOptions {
  /**
   * Answer with the program's output. With `true` the reply waits for the exit status, unless the client pauses while
   * output is ready for it. `buffer` always waits, and sends the output under a 500 too. `stream` answers at once.
   * Behind a proxy, no reply begins before the request has ended. Default: false.
   */
  reply?: boolean | "buffer" | "stream";
  /** The Content-Type of that reply. Default: `application/octet-stream`, as an attachment. */
  type?: string;
  /** More arguments for one upload. On Windows, a batch file or cmd.exe is not started with any. */
  args?(upload: Upload): string[];
  /** Where the program's output goes if it is not the reply, and where its stderr goes. Default: `inherit`. */
  stdout?: Redirection;
  stderr?: Redirection;
}

/** Milliseconds without input after which a client is taken to be waiting for output. */
const PAUSE = 250;
/** A failed write this small and this early is no error: the pipe would have held it had the program been slower. */
const PIPE_SIZE = 64 * 1024;
const RACE_TIME = 250;
/** Variables that are meant for pipedrop alone. */
const OWN_VARIABLES = ["PIPEDROP_PASSWORD", "PIPEDROP_RELAY_TOKEN", "LISTEN_FDS", "LISTEN_PID", "LISTEN_FDNAMES"];

/**
 * A sink that starts a program for each file and writes the file to its stdin. The environment has `PIPEDROP_NAME`,
 * `PIPEDROP_TYPE` and `PIPEDROP_SIZE`, which is empty where the client declared none. A non-zero exit is a 500.
 *
 * @throws where the program cannot be found.
 */
export function programSink(command: string[], options: ProgramOptions = {}): Sink {
  const file = findProgram(command[0] ?? "");
  const { reply = false, stdout = "inherit", stderr } = options;
  const env = inheritedEnvironment();

  return async (upload) => {
    const program = await Program.start({
      file,
      argv: command,
      clientArgs: options.args?.(upload),
      env: { ...env, PIPEDROP_NAME: upload.name, PIPEDROP_TYPE: upload.type, PIPEDROP_SIZE: String(upload.size ?? "") },
      stdout: reply ? "pipe" : stdout,
      stderr,
    });
    const started = Date.now();
    const output = new KeptOutput(upload.request ?? upload);
    const { spool } = output;
    const result = deferred<SinkResult>();
    const name = `${basename(upload.name)}.out`;
    let size = 0;
    let inputEnded = false;
    let answered = false;
    let cancelPause = () => {};

    /** Answers before the exit status is known. A failure can then only break the connection. */
    function answerNow(): void {
      const close = () => {
        output.close();
        program.interrupt();
      };
      const stream = () => {
        answered = true;
        spool.replay = inputEnded;
        return toStream(output.readOnce());
      };
      result.resolve({ reply: { name, type: options.type, stream, close } });
    }
    function awaitPause(): void {
      cancelPause = after(PAUSE, () => spool.size > 0 && !replyHold(upload.request) ? answerNow() : awaitPause());
    }
    async function abort(reason: unknown): Promise<void> {
      cancelPause();
      spool.end(reason);
      await program.interrupt();
      if (!answered) output.close();
    }
    async function fail(error: TransferError): Promise<never> {
      if (reply === "buffer" && error.code === "program_failed") {
        await copied.catch(() => {});
        await program.interrupt();
        spool.end();
        throw new FailureWithReply(error, output.asSource("output", options.type));
      }
      await abort(error);
      throw error;
    }

    const copied = reply ? spool.fill(program.output!, () => answered && inputEnded) : Promise.resolve();
    // Without a reader for its output the program would block, and the upload with it.
    copied.catch(() => program.interrupt());
    if (reply === "stream") answerNow();

    const writable = toWritable({
      async write(chunk) {
        cancelPause();
        size += chunk.length;
        const early = size <= PIPE_SIZE && Date.now() - started < RACE_TIME;
        if (!await program.write(chunk) && !early) {
          const unread = new TransferError(500, "program_failed", "The program ended before it had read the upload");
          await copied.catch(fail);
          const failure = await program.exited;
          await fail(failure ?? unread);
        }
        if (reply === true) awaitPause();
      },
      async close() {
        cancelPause();
        inputEnded = true;
        program.endInput();
        await copied.catch(fail);
        const failure = await program.exited;
        if (failure) await fail(failure);
        program.release();
        if (!reply) return result.resolve({});
        await output.complete().catch(fail);
        result.resolve({ reply: output.asSource(name, options.type) });
      },
      abort,
    });
    return { writable, result: result.promise };
  };
}

function inheritedEnvironment(): Record<string, string | undefined> {
  // Windows finds a variable in whichever case it was set.
  const isOurs = (name: string) => OWN_VARIABLES.includes(onWindows ? name.toUpperCase() : name);
  return Object.fromEntries(Object.entries(process.env).filter(([name]) => !isOurs(name)));
}
